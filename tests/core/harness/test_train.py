import shutil
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pytest
import yaml

import ecgbio
from ecgbio import EcgbioError
from ecgbio._pipeline.pipeline import spec_of
from ecgbio._plugins.weights import person_id
from ecgbio._sameness.landmarks import landmarks

DATA = "simulated:people=12,days=2,records=1,seconds=8"


@dataclass
class Centred(ecgbio.Extractor, ecgbio.Trainable):
    """The mean beat, less the training people's."""

    after_s: float = 0.4
    given: ClassVar[list] = []

    def train(self, training):
        self.given.append(training)
        self.mean_ = np.mean(training.map(self._beat), axis=0)

    def _beat(self, recording):
        return recording.beats(0.2, self.after_s, fs=50).values.mean(axis=0)

    def extract(self, recording):
        return ecgbio.Features([self._beat(recording) - self.mean_], [[0, recording.seconds]])


@dataclass
class Shift(ecgbio.Projection, ecgbio.Trainable):
    learned: dict = field(default_factory=dict)
    given: ClassVar[list] = []

    def train(self, training):
        self.given.append(training)
        self.mean_ = training.values.mean(axis=0)
        vars(self).update(self.learned)

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values - self.mean_


CENTRED = {"name": "centred", "preprocess": ["bandpass"], "extract": Centred, "classify": "cosine"}


def on_beats(*project, classify="cosine"):
    return {"extract": "beat", "project": list(project), "classify": classify}


def scores(pipeline, simulate):
    pipeline.fit([simulate(0), simulate(1)], ["a", "b"])
    return pipeline.score(simulate(1, day=1)).total


def test_a_saved_pipeline_scores_as_the_trained_one_after_a_move(tmp_path, simulate):
    in_memory = ecgbio.train(CENTRED, DATA)
    ecgbio.train(CENTRED, DATA, out=tmp_path / "first")
    shutil.move(tmp_path / "first", tmp_path / "second")
    for path in (tmp_path / "second/spec.yaml", tmp_path / "second"):
        moved = ecgbio.Pipeline(path)
        assert moved.name == "second"
        assert (
            moved.spec["training"]["thresholds"] == in_memory.spec["training"]["thresholds"] != []
        )
        np.testing.assert_array_equal(scores(moved, simulate), scores(in_memory, simulate))
    np.testing.assert_array_equal(
        scores(ecgbio.Pipeline(moved.spec), simulate), scores(in_memory, simulate)
    )


def test_a_stage_gets_each_rows_person_and_visit():
    listed = ecgbio.entries("simulated:people=2,days=2,records=2,seconds=8")
    listed[1] = ecgbio.Entry(**vars(listed[1]) | {"attributes": {"condition": "exercise"}})
    ecgbio.train(CENTRED | {"project": [Shift]}, listed)
    for training in Centred.given[-1], Shift.given[-1]:
        assert training.labels.people.tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
        assert training.labels.visits.tolist() == [0, 1, 2, 2, 3, 3, 4, 4]
        assert (training.labels.days - training.labels.days[0]).tolist() == [0, 0, 30, 30] * 2
    assert Centred.given[-1][0].peaks_s is not None
    assert Centred.given[-1][0].name == ""
    np.testing.assert_allclose(Shift.given[-1].values.mean(axis=0), 0, atol=1e-12)


def test_held_out_people_set_the_thresholds_and_count_as_seen():
    spec = spec_of(ecgbio.train(CENTRED, DATA))
    assert len(set(Centred.given[-1].labels.people)) == 8
    assert (spec.training.people, spec.training.held_out) == (12, 4)
    [seen] = spec.seen()
    for entry in ecgbio.entries(DATA):
        assert seen.has_person(person_id("simulated", entry.subject))
        copy = entry.load().crop(1, 8)
        assert seen.has_signal(landmarks(3 * copy.signal + 1, copy.fs))
    for entry in ecgbio.entries(DATA + ",cohort=1"):
        assert not seen.has_person(person_id("simulated", entry.subject))
        assert not seen.has_signal(landmarks(entry.load().signal, entry.load().fs))


def test_thresholds_hold_on_new_people():
    trained = ecgbio.train(CENTRED, "simulated:people=100,days=1,records=1,seconds=6")
    threshold = dict(trained.spec["training"]["thresholds"])[0.1]
    others = ecgbio.entries("simulated:people=60,days=1,records=1,seconds=6,cohort=1")
    templates = [trained.extract(entry.load()) for entry in others]
    trained.fit(templates[:30], [entry.subject for entry in others[:30]])
    accepted = np.mean([trained.score(probe).total >= threshold for probe in templates[30:]])
    assert 0.04 < accepted < 0.15


def test_a_projection_before_a_trained_stage_is_frozen_and_one_after_it_is_not(simulate):
    trained = ecgbio.train(on_beats({"pca": {"components": 3}}, Shift, "scale"), DATA)
    before, _, after = spec_of(trained).root.project
    assert before.frozen and not after.frozen
    assert trained.spec["training"]["thresholds"] == []  # `scale` depends on who is enrolled
    fixed = ecgbio.train(on_beats({"pca": {"components": 3}}, Shift), DATA)
    alone = fixed.fit([simulate(0)], ["a"]).score(simulate(1, day=1)).total
    assert scores(fixed, simulate)[0] == pytest.approx(alone[0])
    assert fixed.spec["training"]["thresholds"] != []


def test_stages_are_trained_in_branches_and_behind_a_fusion_of_features(simulate):
    branches = [{"extract": Centred}, {"extract": "beat", "project": [{"pca": {"components": 2}}]}]
    joined = {"fuse": "concat", "branches": branches, "project": [Shift], "classify": "cosine"}
    trained = ecgbio.train({"fuse": "sum", "branches": [joined, "beat-pca"]}, DATA)
    assert Shift.given[-1].values.shape == (24, 30 + 2)
    assert [step.name for step in spec_of(trained).steps() if step.trained] == [
        "shift",
        "centred",
        "pca",
    ]
    assert scores(trained, simulate).argmax() == 1


def test_an_untrained_pipeline_says_how_to_train_it(simulate):
    with pytest.raises(EcgbioError, match=r"ecgbio train centred --data .* --folds"):
        ecgbio.Pipeline(CENTRED).fit([simulate(0)], ["a"])


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        ("beat-pca", DATA, "nothing to train in beat-pca"),
        (CENTRED, "simulated:people=1", "at least 2 people"),
        (on_beats(Shift({"scale_": np.nan})), DATA, "learned NaN in `scale_`"),
        (on_beats(Shift({"scale": 2})), DATA, "call it `scale_`"),
        (on_beats("sklearn", Shift), DATA, "`model_` holds a StandardScaler"),
    ],
)
def test_what_cannot_be_trained_is_explained_and_leaves_nothing(spec, data, message, tmp_path):
    with pytest.raises(EcgbioError, match=message):
        ecgbio.train(spec, data, out=tmp_path / "model")
    assert list(tmp_path.iterdir()) == []


def test_an_extractor_that_hides_what_it_learned_is_refused():
    class Hiding(Centred):
        _gain = 1

        def train(self, training):
            super().train(training)
            self._gain = 2

        def _beat(self, recording):
            return self._gain * super()._beat(recording)

    with pytest.raises(EcgbioError, match="other rows once it is saved"):
        ecgbio.train(Hiding, DATA)


def test_an_interrupted_training_leaves_the_earlier_model_whole(tmp_path, monkeypatch, simulate):
    expected = scores(ecgbio.train(CENTRED, DATA, out=tmp_path), simulate)
    synced = []

    def interrupt_the_second_file(handle):
        synced.append(handle)
        if len(synced) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", interrupt_the_second_file)
        with pytest.raises(KeyboardInterrupt):
            ecgbio.train(CENTRED, DATA, out=tmp_path, seed=1)
    np.testing.assert_array_equal(scores(ecgbio.Pipeline(tmp_path), simulate), expected)
    ecgbio.train(CENTRED, DATA, out=tmp_path, seed=1)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".safetensors", ".yaml"]


def test_a_users_own_spec_is_not_overwritten(tmp_path):
    (tmp_path / "spec.yaml").write_text("extract: beat\n")
    with pytest.raises(EcgbioError, match="was not written by training"):
        ecgbio.train(CENTRED, DATA, out=tmp_path)


def test_edits_after_training_are_noticed(tmp_path, caplog):
    ecgbio.train(CENTRED, DATA, out=tmp_path)
    file, [weights] = tmp_path / "spec.yaml", tmp_path.glob("*.safetensors")
    text = file.read_text()

    file.write_text(text.replace("after_s: 0.4", "after_s: 0.3"))
    with pytest.raises(EcgbioError, match=r"centred.after_s = 0.4, not 0.3"):
        ecgbio.Pipeline(file)

    file.write_text(yaml.safe_dump(yaml.safe_load(text) | {"preprocess": ["notch"]}))
    assert ecgbio.Pipeline(file).spec["training"]["thresholds"] == []
    assert "not those that it was trained behind" in caplog.text

    file.write_text(text)
    content = bytearray(weights.read_bytes())
    content[-1] ^= 1
    weights.write_bytes(content)
    with pytest.raises(EcgbioError, match="is damaged"):
        ecgbio.Pipeline(file)


def test_the_command_takes_several_sets(cli, tmp_path):
    ecgbio.register(Centred)
    ran = cli("train", "centred", "--data", DATA, DATA + ",cohort=1", "--out", "model")
    assert ran.code == 0
    assert "on 24 people" in ran.out
    assert (tmp_path / "model/spec.yaml").is_file()


def test_two_lists_of_entries_are_two_sets():
    lists = [ecgbio.entries(f"simulated:people=2,days=1,records=1,cohort={n}") for n in (1, 2)]
    ecgbio.train(CENTRED, lists)
    assert Centred.given[-1].labels.sets.tolist() == [0, 0, 1, 1]
