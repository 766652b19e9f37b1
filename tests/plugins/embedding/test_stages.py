import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio import EcgbioError, Gallery, Pipeline, Recording
from ecgbio_plugins import embedding
from ecgbio_plugins.embedding.model import shipped_file
from ecgbio_plugins.embedding.stages import CosineSize, Embedding, with_size
from ecgbio_plugins.signal.filters import resample


def scores_of(folder, name):
    scores = pd.read_csv(folder / f"scores/{name}.csv")
    return scores.score, scores.probe_subject_id == scores.bio_ref_subject_id


def test_each_model_is_under_five_megabytes():
    sizes = [file.stat().st_size for file in Path(embedding.__file__).parent.glob("*.safetensors")]
    assert len(sizes) == 4
    assert max(sizes) < 5e6


@pytest.mark.parametrize(("number", "digest"), [(1, "a80836a45ade"), (2, "cfcce198ba84")])
def test_shipped_weights_never_change_as_galleries_record_their_digest(number, digest):
    assert hashlib.sha256(shipped_file(number).read_bytes()).hexdigest()[:12] == digest
    assert Embedding(model=number).version == digest


def test_the_pipeline_means_model_2_and_a_spec_of_ones_own_keeps_model_1():
    def model_of(spec):
        return Pipeline(spec).spec["extract"]["embedding"]["model"]

    assert model_of("embedding") == 2
    assert model_of("embedding-1") == 1
    assert model_of({"extract": "embedding", "classify": "cosine-size"}) == 1


def test_model_1_gives_the_scores_of_the_first_release(simulate):
    pipeline = Pipeline("embedding-1").fit([simulate(0), simulate(1), simulate(2)], "abc")
    np.testing.assert_allclose(
        pipeline.score(simulate(0, 1)).total, [0.9803776, 0.8044029, 0.7157257], atol=1e-6
    )


@pytest.mark.parametrize("fs", [100, 130.166, 512.508, 2000])
@pytest.mark.parametrize(("gain", "unit"), [(1, "mV"), (-1000, "uV"), (-37, None)])
def test_any_rate_polarity_and_unit(simulate, fs, gain, unit):
    original = simulate(fs=1000)
    changed = Recording(gain * resample(original.signal, 1000, fs), fs, unit=unit)
    for enrolled, probe in [(original, changed), (changed, original)]:
        assert Pipeline().fit([enrolled], ["a"]).score(probe).total[0] > 0.97


def test_size_counts_only_when_both_sides_know_it():
    shape, classifier = np.array([[0.6, 0.8]], np.float32), CosineSize()
    rows = np.vstack([with_size(shape, size) for size in (0.1, 0.5, None, 0.1, None)])
    classifier.fit(rows, np.array([0, 1, 2, 3, 3]))
    np.testing.assert_allclose(
        classifier.score(rows[[0, 2]]), [[1, 0.96, 1, 1], [1, 1, 1, 1]], atol=1e-5
    )


@pytest.mark.parametrize("number", [1, 2])
def test_thresholds_rise_as_the_rate_falls_and_cover_large_galleries(number):
    calibration = Embedding(model=number).calibration
    rates, scores = np.array(sorted(calibration.thresholds.items())).T
    assert (rates[0], rates[-1]) == (1e-12, 0.5)
    assert (np.diff(scores) < 0).all()
    assert scores[0] < 1
    assert len(calibration.strangers) >= 1000


def test_a_file_of_format_1_serves_as_weights_and_is_never_trained(tmp_path, simulate):
    spec = {"extract": {"embedding": {"weights": shipped_file(1)}}, "classify": "cosine-size"}
    from_file, first = (Pipeline(s).extract(simulate())[0].values for s in (spec, "embedding-1"))
    np.testing.assert_array_equal(from_file, first)
    with pytest.raises(EcgbioError, match="nothing to train"):
        ecgbio.train(spec, "simulated")


@pytest.mark.parametrize("content", [b"", b"not weights", shipped_file(1).read_bytes()[:5000]])
def test_a_file_that_holds_no_weights_is_refused(tmp_path, content):
    (tmp_path / "w").write_bytes(content)
    with pytest.raises(EcgbioError, match="not a weights file of the embedding"):
        Pipeline({"extract": {"embedding": {"weights": tmp_path / "w"}}, "classify": "cosine-size"})


def test_personal_thresholds_need_no_background(tmp_path, simulate):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll("a", simulate())
    assert gallery.verify("a", simulate(0, 0, 10), fmr=0.001, personal=True).status == "accepted"


@pytest.mark.parametrize(
    ("protocol", "probes", "rank1", "eer"),
    [("cross-record", 220, 0.96, 0.02), ("cross-day", 83, 0.96, 0.015)],
)
def test_accuracy_and_false_matches_on_ecgid(ecgid, tmp_path, protocol, probes, rank1, eer):
    result = ecgbio.compare("embedding", "ecgid", protocol, out=tmp_path).iloc[0]
    assert (result.gallery, result.probes) == (90, probes)
    assert result.rank1 >= rank1
    assert result.eer <= eer
    scores, genuine = scores_of(tmp_path, "embedding")
    assert (scores[~genuine] >= Embedding(model=2).calibration.thresholds[0.01]).mean() <= 0.015
    assert (scores[~genuine] >= 0.87).mean() <= 0.03
    assert "ecgid" not in " ".join(Embedding(model=2).trained_on)


@pytest.mark.slow
def test_model_1_keeps_its_false_match_rate_on_fingers(heartprint, tmp_path):
    ecgbio.compare("embedding-1", "heartprint:part=train", "cross-day", out=tmp_path)
    scores, genuine = scores_of(tmp_path, "embedding-1")
    assert (scores[~genuine] >= Embedding(model=1).calibration.thresholds[0.01]).mean() <= 0.012
