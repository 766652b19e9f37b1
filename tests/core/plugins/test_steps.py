import threading
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import ecgbio
from ecgbio import EcgbioError, Pipeline
from ecgbio._pipeline.pipeline import spec_of

SMALL = "simulated:people=4,days=2,records=1"


@dataclass
class LoadedItem(ecgbio.Extractor):
    """Of no use until its weights are loaded."""

    def __post_init__(self):
        self.weights = np.zeros(60)

    def extract(self, recording):
        beats = recording.beats(0.2, 0.4, fs=100)
        return beats.with_values(beats.values * self.weights)


def loaded(gain=1.0):
    stage = LoadedItem()
    stage.weights[:] = gain
    return stage


def test_weights_loaded_after_construction_are_used_and_not_mixed_up_by_the_cache():
    ranks = [
        ecgbio.compare(stage, SMALL).rank1[0] for stage in (LoadedItem(), loaded(), LoadedItem())
    ]
    assert ranks == [0, 1, 0]


def test_two_instances_of_one_class_in_a_spec_stay_apart(simulate):
    branches = [{"extract": loaded(gain), "classify": "nearest"} for gain in (1.0, 2.0)]
    once, twice = Pipeline({"fuse": "sum", "branches": branches}).extract(simulate())
    np.testing.assert_array_equal(twice.values, 2 * once.values)


def test_what_would_lose_an_instances_state_is_refused():
    with pytest.raises(EcgbioError, match="was a Python object"):
        Pipeline(Pipeline(loaded()).spec)
    [step] = spec_of(loaded()).root.row_steps()
    with pytest.raises(EcgbioError, match="was built by your program"):
        step.with_parameter("gain", 2)


def test_an_instance_that_only_computed_something_is_still_plain():
    @dataclass
    class Lazy(LoadedItem):
        @cached_property
        def table(self):
            return np.arange(3.0)

    stage = Lazy()
    assert stage.table.sum() == 3
    assert Pipeline(stage).spec["extract"] == "lazy"
    stage.table[0] = 9
    assert Pipeline(stage).spec["extract"] == {"lazy": {"given as an object": True}}


class Memory:
    def __init__(self):
        self.rows, self.labels = [], []


@dataclass
class Remembering(ecgbio.Classifier):
    memory: object = field(default_factory=Memory)

    def fit(self, values, labels):
        self.memory.rows += list(values)
        self.memory.labels += list(labels)

    def score(self, values):
        distances, labels = cdist(values, self.memory.rows), np.array(self.memory.labels)
        return -np.column_stack([distances[:, labels == k].min(axis=1) for k in np.unique(labels)])


@pytest.mark.parametrize("given", [False, True])
def test_no_fit_learns_from_anothers_data(given, simulate):
    memory = Memory()
    pipeline = Pipeline(
        {"extract": "beat", "classify": Remembering(memory) if given else Remembering}
    )
    pipeline.fit([simulate(0), simulate(1)], ["a", "b"])
    pipeline.fit([simulate(2), simulate(3)], ["a", "b"])
    assert pipeline.score(simulate(0)).total.max() < 0  # a remembered row would be at distance 0
    assert memory.rows == []


def test_an_object_that_cannot_be_copied_is_refused_only_where_it_could_learn(simulate):
    @dataclass
    class Locked(LoadedItem):
        lock: object = None

    assert len(Pipeline(Locked(threading.Lock())).extract(simulate())[0]) > 5
    with pytest.raises(EcgbioError, match="its `memory` cannot be copied"):
        Pipeline({"extract": "beat", "classify": Remembering(threading.Lock())})


def test_a_relative_default_path_is_taken_from_the_working_folder(tmp_path, monkeypatch):
    @dataclass
    class FromFile(LoadedItem):
        file: Path = Path("weights.npy")

    monkeypatch.chdir(tmp_path)
    spec = Pipeline(FromFile).spec
    assert spec["extract"] == {"from-file": {"file": str(tmp_path / "weights.npy")}}
    assert Pipeline(spec).spec == spec


def test_a_released_plugins_own_train_method_is_left_alone():
    class Helper(Remembering):
        def fit(self, values, labels):
            self.train(values, labels)

        def train(self, values, labels):
            super().fit(values, labels)

    assert not spec_of(Helper).trainable
    assert ecgbio.compare(Helper, SMALL).rank1[0] == 1
