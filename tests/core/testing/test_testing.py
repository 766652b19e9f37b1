import os
from dataclasses import dataclass

import numpy as np
import pytest

import ecgbio
from ecgbio._plugins.discovery import catalog
from ecgbio.testing import check_plugin, check_stage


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


FAULTS = [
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


@pytest.fixture(autouse=True)
def send_this_module_by_value():
    import sys

    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.mark.parametrize(("stage", "check"), FAULTS)
def test_each_fault_fails_its_check_with_a_remedy(stage, check):
    with pytest.raises(AssertionError, match=f"fails '{check}': .* To mend it: "):
        check_stage(stage)


def test_a_sound_stage_passes():
    assert check_stage(Sound()) is None


@pytest.mark.parametrize("name", [p.name for p in catalog().plugins if p.package == "ecgbio"])
def test_our_own_plugins_pass(name):
    assert check_plugin(name) is None
