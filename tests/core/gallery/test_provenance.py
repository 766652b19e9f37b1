import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError, Features, Gallery, Pipeline
from ecgbio._gallery import matcher
from ecgbio._plugins.discovery import catalog

FIXTURES = Path(__file__).parents[2] / "fixtures"


def mean_beat(recording, weights=1):
    beat = recording.beats(0.2, 0.4, fs=50).values.mean(axis=0)
    return Features([beat * weights], [[0, recording.seconds]])


@dataclass
class ByPath(ecgbio.Extractor):
    weights: Path = Path("weights.npy")

    def extract(self, recording):
        return mean_beat(recording, np.load(self.weights))


@dataclass
class ByText(ByPath):
    weights: str = "weights.npy"


@dataclass
class WithModel(ecgbio.Extractor):
    model: Any = None

    def extract(self, recording):
        return mean_beat(recording)


@dataclass
class Logging(ecgbio.Extractor):
    log: Path = Path("calls.txt")

    def extract(self, recording):
        self.log.write_text(self.log.read_text() + "called\n")
        return mean_beat(recording)


@dataclass
class Centre(ecgbio.Projection, ecgbio.Trainable):
    def train(self, training):
        self.mean_ = training.values.mean(axis=0)

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values - self.mean_


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a weights file in it."""
    monkeypatch.chdir(tmp_path)
    np.save("weights.npy", np.linspace(1, 2, 30))
    return tmp_path


@pytest.mark.parametrize("stage", [ByPath, ByText])
def test_a_relative_default_works_from_any_folder(stage, folder, simulate, monkeypatch):
    Gallery("g.db", stage).enroll("a", simulate())
    expected = Gallery("g.db", stage).verify("a", simulate(0, 1), threshold=0).score
    monkeypatch.chdir(folder.parent)
    assert Gallery(folder / "g.db").verify("a", simulate(0, 1), threshold=0).score == expected


@pytest.mark.parametrize("stage", [ByPath, ByText])
def test_changed_weights_are_an_error_and_not_a_rejection(stage, folder, simulate):
    running = Gallery("g.db", stage)
    running.enroll("a", simulate())
    np.save("weights.npy", np.linspace(2, 1, 30, dtype=np.float32))
    for gallery in (running, Gallery("g.db")):
        with pytest.raises(EcgbioError, match=r"weights\.npy has changed"):
            gallery.verify("a", simulate(), threshold=0)
        with pytest.raises(EcgbioError, match=r"weights\.npy has changed"):
            gallery.enroll("b", simulate(1))
    Path("weights.npy").unlink()
    with pytest.raises(EcgbioError, match=r"weights\.npy is missing"):
        Gallery("g.db").verify("a", simulate(), threshold=0)
    assert Gallery("g.db").subjects() == {"a": 1}
    np.save("weights.npy", np.linspace(1, 2, 30))
    assert Gallery("g.db").verify("a", simulate(), threshold=0)


def test_a_file_that_a_stage_writes_is_not_taken_for_weights(folder, simulate):
    Path("calls.txt").write_text("start\n")
    for name in "ab":
        Gallery("g.db", Logging).enroll(name, simulate())
    assert len(Gallery("g.db").subjects()) == 2


def test_an_object_is_refused_before_anything_is_written(tmp_path, simulate):
    loaded_later = WithModel()
    loaded_later.weights = np.ones(3)
    for stage, fault in [(WithModel(object()), "as its `model`"), (loaded_later, "holds more")]:
        with pytest.raises(EcgbioError, match=f"cannot store this pipeline.*{fault}"):
            Gallery(tmp_path / "g.db", stage).enroll("a", simulate())
    assert not list(tmp_path.iterdir())


def test_a_trained_pipeline_outlives_its_folder_and_brings_its_thresholds(folder, simulate):
    spec = {"extract": ByPath, "project": [Centre], "classify": "cosine"}
    ecgbio.train(spec, "simulated:people=12,days=1,records=1,seconds=8,cohort=1", out="model")
    trained = Pipeline("model").fit([simulate()], ["a"])
    expected = trained.score(simulate(0, 1)).total[0]
    running = Gallery("g.db", "model/spec.yaml")
    running.enroll("a", simulate())

    shutil.move("model", "moved")
    assert Gallery("g.db", "moved").subjects() == {"a": 1}
    ecgbio.train(spec, "simulated:people=3,days=1,records=1,seconds=8,cohort=2", out="moved")
    with pytest.raises(EcgbioError, match="differs"):
        Gallery("g.db", "moved")
    shutil.rmtree("moved")
    Path("weights.npy").unlink()
    for gallery in (running, Gallery("g.db")):
        found = gallery.verify("a", simulate(0, 1), fmr=0.1)
        assert found.score == expected
        assert found.threshold == dict(trained.spec["training"]["thresholds"])[0.1]

    # A rarer rate than training measured takes the gallery's own people.
    with pytest.raises(EcgbioError, match="999 impostor comparisons"):
        running.verify("a", simulate(), fmr=0.001)
    rows = np.random.default_rng(0).normal(size=(40, 1, 30))
    running.enroll_many((str(n), (Features(row, [[0, 1]]),)) for n, row in enumerate(rows))
    assert running.verify("a", simulate(), fmr=0.001).threshold >= found.threshold


def test_a_plugin_that_ships_other_weights_is_noticed(folder, simulate):
    class Shipping(Centre):
        shipped_weights = None

    spec = {"extract": "beat", "project": [Shipping], "classify": "cosine"}
    for cohort in "12":
        ecgbio.train(spec, f"simulated:people=2,days=1,records=1,cohort={cohort}", out=cohort)
    [Shipping.shipped_weights] = folder.glob("1/*.safetensors")
    Gallery("g.db", spec).enroll("a", simulate())
    [Shipping.shipped_weights] = folder.glob("2/*.safetensors")
    with pytest.raises(EcgbioError, match="weights that come with the projection 'shipping'"):
        Gallery("g.db").verify("a", simulate(), threshold=0)


def test_an_untrained_pipeline_says_how_to_train_it(folder, simulate):
    spec = {"extract": "beat", "project": [Centre], "classify": "cosine"}
    with pytest.raises(EcgbioError, match="ecgbio train"):
        Gallery("g.db", spec).enroll("a", simulate())
    assert not Path("g.db").exists()


@pytest.mark.parametrize("made_by", ["format 1", "format 2"])
def test_a_gallery_keeps_a_published_pipeline_that_changes(
    made_by, tmp_path, simulate, monkeypatch, caplog
):
    path = tmp_path / "g.db"
    if made_by == "format 1":
        shutil.copy(FIXTURES / "gallery-1-embedding.db", path)
    else:
        Gallery(path).enroll("simulated-001", simulate())
    before = Gallery(path).verify("simulated-001", simulate(0, 1))
    (tmp_path / "new.yaml").write_text("name: embedding\nextract: ac-dct\nclassify: cosine\n")
    monkeypatch.setattr(catalog().names["pipeline"]["embedding"], "target", tmp_path / "new.yaml")

    Gallery(path, "embedding").enroll("new", simulate(4))
    after = Gallery(path, "embedding").verify("simulated-001", simulate(0, 1))
    assert (after.score, after.threshold) == pytest.approx((before.score, before.threshold))
    assert not caplog.text
    Gallery(path, Pipeline())
    assert "`gallery.pipeline`" in caplog.text
    with pytest.raises(EcgbioError, match="differs"):
        Gallery(path, {"name": "embedding", "extract": "ac-dct", "classify": "nearest"})


def test_a_users_own_spec_does_not_pass_for_the_published_one_of_its_name(tmp_path, simulate):
    namesake = {"name": "embedding", "extract": "ac-dct", "classify": "cosine"}
    Gallery(tmp_path / "g.db", namesake).enroll("a", simulate())
    with pytest.raises(EcgbioError, match="differs"):
        Gallery(tmp_path / "g.db", "embedding")


def test_a_stored_fit_is_not_revived_under_another_scikit_learn(tmp_path, simulate, monkeypatch):
    fits = []

    class Counted(ecgbio.Projection):
        def fit(self, values, labels):
            fits.append(len(values))

        def transform(self, values):
            return values

    spec = {"extract": "ac-dct", "project": [Counted], "classify": "cosine"}
    Gallery(tmp_path / "g.db", spec).enroll("a", simulate())
    counts = []
    for release in ("1.5.0", "1.5.0", "1.6.0"):
        monkeypatch.setattr(matcher, "version", {"scikit-learn": release}.get)
        Gallery(tmp_path / "g.db").identify(simulate(), threshold=0)
        counts.append(len(fits))
    assert counts == [1, 1, 2]
