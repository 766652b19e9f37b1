import importlib
import os
import re
import sys
from dataclasses import dataclass
from typing import ClassVar

import cloudpickle
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import ecgbio
from ecgbio.testing import check_stage
from ecgbio.testing._running import check_steps, step_of, steps_of_plugin


@dataclass
class Sound(ecgbio.Extractor):
    def extract(self, recording):
        return recording.beats(0.2, 0.4, fs=100)


class Bare(Sound):
    def extract(self, recording):
        return super().extract(recording).values


class Logarithm(Sound):
    def extract(self, recording):
        beats = super().extract(recording)
        return beats.with_values(np.log(beats.values))


class Jittery(Sound):
    def extract(self, recording):
        beats = super().extract(recording)
        return beats.with_values(beats.values + np.random.default_rng().random())


class InPlace(Sound):
    def extract(self, recording):
        recording.signal[:] *= 2
        return super().extract(recording)


class FollowsRate(Sound):
    def extract(self, recording):
        return recording.beats(0.2, 0.4)


class CountsSamples(Sound):
    def extract(self, recording):
        return recording.beats(25 / recording.fs, 100 / recording.fs)


class DividesBySpread(Sound):
    def extract(self, recording):
        windows = recording.windows(2)
        return windows.with_values(
            (windows.values / windows.values.std()).max(axis=1, keepdims=True)
        )


class ProcessBound(Sound):
    def extract(self, recording):
        beats = super().extract(recording)
        return beats.with_values(beats.values + os.getpid())


class ReadsName(Sound):
    def extract(self, recording):
        beats = super().extract(recording)
        return beats.with_values(beats.values + sum(map(ord, recording.name)))


class CountsProbes(ecgbio.Classifier):
    def fit(self, values, labels):
        self.eye_, self.seen_ = np.eye(labels.max() + 1), 0

    def score(self, values):
        self.seen_ += 1
        return np.tile(self.eye_[self.seen_ - 1], (len(values), 1))


class CentresInPlace(CountsProbes):
    def fit(self, values, labels):
        values -= values.mean(axis=0)
        super().fit(values, labels)


class Means(ecgbio.Classifier):
    def fit(self, values, labels):
        self.means_ = np.array([values[labels == k].mean(axis=0) for k in range(labels.max() + 1)])

    def score(self, values):
        return -np.linalg.norm(values[:, None] - self.means_, axis=2)


class Distances(Means):
    def score(self, values):
        return -super().score(values)


class Constant(Means):
    def score(self, values):
        return 0 * super().score(values)


class RemembersInClass(ecgbio.Classifier):
    rows: ClassVar[dict] = {}

    def fit(self, values, labels):
        for row, label in zip(values, labels, strict=True):
            self.rows.setdefault(label, []).append(row.copy())

    def score(self, values):
        return -np.column_stack(
            [cdist(values, enrolled).min(axis=1) for enrolled in self.rows.values()]
        )


class OverwritesClass(Means):
    def fit(self, values, labels):
        super().fit(values, labels)
        type(self).means_ = vars(self).pop("means_")


class NeedsModule(Sound):
    def extract(self, recording):
        return importlib.import_module("absent_wavelets").transform(recording)


class Trained(Means, ecgbio.Trainable):
    def train(self, training):
        self.spread_ = training.values.std()

    def score(self, values):
        return super().score(values) / self.spread_


class TrainsAtRandom(Trained):
    def train(self, training):
        self.spread_ = np.random.default_rng().random()


FAULTS = [
    (Distances, "higher means more alike"),
    (Constant, "higher means more alike"),
    (RemembersInClass, "separate fits"),
    (OverwritesClass, "separate fits"),
    (NeedsModule, "imports"),
    (TrainsAtRandom, "trains"),
    (Bare, "shapes"),
    (Logarithm, "finite values"),
    (Jittery, "determinism"),
    (InPlace, "input unchanged"),
    (CentresInPlace, "input unchanged"),
    (FollowsRate, "sampling rates"),
    (CountsSamples, "sampling rates"),
    (DividesBySpread, "short and flat signals"),
    (ProcessBound, "worker process"),
    (ReadsName, "no use of labels"),
    (CountsProbes, "no use of labels"),
]


@pytest.fixture(scope="module")
def failures():
    """Check all the faulty stages in one go, so that they share their workers."""
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    outcomes = check_steps([step_of(stage) for stage, _ in FAULTS])
    pairs = zip(FAULTS, outcomes, strict=True)
    return {stage: [str(o) for o in checks if o.problem] for (stage, _), checks in pairs}


def test_each_fault_fails_its_check_with_a_remedy(failures):
    for stage, check in FAULTS:
        pattern = f"fails '{check}': .* To mend it: "
        assert any(re.search(pattern, text) for text in failures[stage]), (stage, failures[stage])


def test_check_stage_passes_a_sound_stage_and_raises_for_another():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    assert check_stage(Trained()) is None
    with pytest.raises(AssertionError, match="install absent_wavelets"):
        check_stage(NeedsModule)


def test_one_broken_stage_does_not_stop_the_checks_of_a_file(cli, tmp_path):
    (tmp_path / "ideas.py").write_text(
        "import ecgbio\n"
        "class Typo(ecgbio.Extractor):\n"
        "    def extrct(self, recording): ...\n"
        "class Empty(ecgbio.Extractor):\n"
        "    width_s: float = 1.0\n"
        "    def extract(self, recording): ...\n"
    )
    ran = cli("plugins", "check", "ideas.py")
    assert ran.code == 2
    assert "needs a method `extract`; is `extrct` misspelt?" in ran.out
    assert "empty fails 'shapes'" in ran.out
    with pytest.raises(ecgbio.EcgbioError, match="write `@dataclass` above `class Empty`"):
        ecgbio.Pipeline({"extract": {"empty": {"width_s": 2}}, "classify": "nearest"})


@pytest.mark.slow
def test_our_own_plugins_pass():
    steps, loaded = steps_of_plugin("ecgbio")
    outcomes = [*loaded, *(outcome for checks in check_steps(steps) for outcome in checks)]
    assert len(outcomes) > len(steps) > 40
    assert [str(outcome) for outcome in outcomes if outcome.problem] == []
