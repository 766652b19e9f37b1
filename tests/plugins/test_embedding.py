from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio import EcgbioError, Gallery, Pipeline, Recording
from ecgbio_plugins import embedding
from ecgbio_plugins.embedding.network import Model, channels
from ecgbio_plugins.embedding.stages import CosineSize, Embedding, with_size
from ecgbio_plugins.signal.filters import resample


def test_numpy_inference_agrees_with_torch():
    import torch

    from ecgbio_plugins.embedding.training.members import ENSEMBLE, Network

    torch.manual_seed(0)
    rows = np.random.default_rng(0).normal(size=(9, 128)).astype(np.float32)
    for member in ENSEMBLE:
        network, inputs = Network(member), torch.from_numpy(channels(rows, member.window))
        for _ in range(30):
            network(inputs)  # moves the normalisation's statistics
        about = {"members": [{"window": member.window, "weight": 1, "strides": member.strides}]}
        model = Model(about, {f"0.{name}": t for name, t in network.eval().exported().items()})
        np.testing.assert_allclose(model.joined(rows), network(inputs).detach(), atol=1e-4)


def test_the_weights_are_small():
    assert (
        0
        < sum(f.stat().st_size for f in Path(embedding.__file__).parent.glob("*.safetensors"))
        < 5e6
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


def test_training_on_ones_own_data_is_seeded_and_usable(tmp_path, simulate):
    from ecgbio_plugins.embedding.training.__main__ import main

    for name in "ab":
        main(
            [
                str(tmp_path / name),
                "--data",
                "simulated:people=30,days=2,records=1,cohort=1",
                "--steps",
                "25",
                "--jobs",
                "1",
            ]
        )
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    spec = {"extract": {"embedding": {"weights": tmp_path / "a"}}, "classify": "cosine-size"}
    found = ecgbio.compare(spec, "simulated:people=10,days=2")
    assert found.rank1[0] > 0.6
    assert "trained on simulated" in found.attrs["warnings"][0]

    Gallery(tmp_path / "g.db", spec).enroll("a", simulate())
    with pytest.raises(EcgbioError, match="no calibration"):  # six people cannot resolve 1%
        Gallery(tmp_path / "g.db").verify("a", simulate())
    (tmp_path / "a").write_bytes(
        Path(embedding.__file__).with_name("model-1.safetensors").read_bytes()
    )
    with pytest.raises(EcgbioError, match="was made with version"):
        Gallery(tmp_path / "g.db").verify("a", simulate())


@pytest.mark.parametrize(
    ("protocol", "probes", "rank1", "eer"),
    [("cross-record", 220, 0.92, 0.025), ("cross-day", 83, 0.92, 0.02)],
)
def test_accuracy_and_false_matches_on_ecgid(data, tmp_path, protocol, probes, rank1, eer):
    result = ecgbio.compare("embedding", "ecgid", protocol, out=tmp_path).iloc[0]
    assert (result.gallery, result.probes) == (90, probes)
    assert result.rank1 >= rank1
    assert result.eer <= eer
    scores = pd.read_csv(tmp_path / "scores/embedding.csv").query(
        "probe_subject_id != bio_ref_subject_id"
    )
    assert (scores.score >= Embedding().calibration.thresholds[0.01]).mean() <= 0.02
    assert "ecgid" not in Embedding().trained_on
