import numpy as np
import pytest
import torch
from scipy.special import ndtr

import ecgbio
from ecgbio import EcgbioError, Gallery, Labels, Pipeline
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.model import shipped_file
from ecgbio_plugins.embedding.network import channels, unit_length
from ecgbio_plugins.embedding.training.__main__ import main
from ecgbio_plugins.embedding.training.batches import network_inputs
from ecgbio_plugins.embedding.training.lead_model import scales_of_lead_sets
from ecgbio_plugins.embedding.training.members import ENSEMBLE, Network, as_ensemble
from ecgbio_plugins.embedding.training.pairs import Pairs
from ecgbio_plugins.embedding.training.thresholds import Impostors, thresholds
from ecgbio_plugins.embedding.training.views import Group, Views, views_of
from ecgbio_plugins.embedding.training.visits import visit_changes
from ecgbio_plugins.embedding.training.whitening import fit_head
from ecgbio_plugins.signal.gate import Quality


def labels_of(people, visits):
    n = len(people)
    return Labels(np.array(people), np.array(visits), np.arange(n), np.zeros(n, int), np.zeros(n))


def test_numpy_inference_agrees_with_torch():
    torch.manual_seed(0)
    rows = np.random.default_rng(0).normal(size=(9, 128)).astype(np.float32)
    for member in ENSEMBLE:
        network, inputs = Network(member), torch.from_numpy(channels(rows, member.window))
        for _ in range(10):
            network(inputs)  # moves the normalisation's statistics
        joined = as_ensemble([member], [network.eval()]).joined(rows)
        np.testing.assert_allclose(joined, member.weight**0.5 * network(inputs).detach(), atol=1e-4)


@pytest.mark.parametrize("fs", [100, 250])
def test_training_sees_a_beat_as_the_extractor_does(simulate, fs):
    recording = Quality().process(simulate(fs=fs))
    views = views_of(recording)
    inputs = network_inputs(views.whole, views.whole_rr_s[None])
    np.testing.assert_allclose(inputs, frontend.measure(recording)[0], atol=0.01)


def test_changes_are_between_visits_and_not_between_recordings():
    rows = np.array([[1.0], [3.0], [6.0], [50.0], [70.0]])
    visits, changes = visit_changes(rows, labels_of([7, 7, 7, 2, 2], [4, 4, 9, 5, 5]))
    np.testing.assert_allclose(visits, [[2], [6]])
    np.testing.assert_allclose(changes, np.array([[-2], [2]]) * 2**0.5)


def test_a_pair_is_of_one_allowed_person_and_of_two_visits_if_there_are_two():
    people, visits = np.array([2, 0, 1, 0, 2, 2, 3]), np.array([0, 1, 2, 3, 4, 4, 5])
    parts = np.ones((7, 2, 3, 1, 288), np.float32) * visits.reshape(-1, 1, 1, 1, 1)
    views = Views(parts, np.ones((7, 2, 3)), parts[:, 0, 0], np.ones(7))
    pairs = Pairs([Group(views, labels_of(people, visits))], np.arange(4) < 3, 10)
    rng = np.random.default_rng(0)
    for _ in range(10):
        drawn = pairs.draw(rng)[0][:, 0].reshape(2, -1).T
        assert sorted(sorted(pair) for pair in drawn.tolist()) == [[0, 4], [1, 3], [2, 2]]


def test_the_head_discounts_a_direction_that_changes_between_visits():
    rng = np.random.default_rng(0)
    joined = np.repeat(rng.normal(size=(200, 64)), 2, axis=0)
    joined[:, 0] += rng.normal(0, 10, 400)
    head = fit_head(joined[:200], labels_of(np.arange(200) // 2, np.arange(200)), 0.3)
    plain, directions = unit_length(joined[200:]), head.directions(joined[200:])
    assert (plain[::2] * plain[1::2]).sum(axis=1).mean() < 0.6
    assert (directions[::2] * directions[1::2]).sum(axis=1).mean() > 0.9


def test_thresholds_hold_on_the_hardest_group_also_where_they_are_extrapolated():
    rng = np.random.default_rng(0)
    easy, hard = (1 - np.exp(-rng.normal(mean, 0.3, 200_000)) for mean in (1.0, 1.5))
    table = thresholds([Impostors(easy, 500), Impostors(hard, 60)])
    for rate in (0.1, 0.01, 0.001, 1e-5):
        true_rate = ndtr((1.5 + np.log(1 - table[rate])) / 0.3)
        assert 0.3 * rate < true_rate < (rate if rate >= 0.001 else 1.5 * rate)
    assert thresholds([Impostors(easy, 500), Impostors(hard, 20)])[0.01] > np.quantile(hard, 0.99)
    assert not thresholds([Impostors(hard, 5)])


def test_every_set_of_leads_gets_the_scale_of_the_first_lead():
    shapes = unit_length(np.random.default_rng(0).normal(size=(1800, 10))).reshape(600, 3, 10)
    closeness = np.array([0.9, 0.6, 0.6])
    scales = scales_of_lead_sets(shapes[:300], np.ones(3), closeness)
    new = closeness[:, None, None] * (1 - np.einsum("ild,jld->lij", shapes[300:450], shapes[450:]))
    threshold = np.quantile(new[0], 0.01)
    for number, leads in [(1, [0]), (6, [1, 2]), (7, [0, 1, 2])]:
        gain, power = scales[number]
        assert 0.006 < (gain * new[leads].mean(axis=0) ** power < threshold).mean() < 0.014


def test_the_training_command_is_seeded_and_its_file_usable(tmp_path, simulate):
    for name, jobs in [("a", "1"), ("b", "2")]:
        data = "simulated:people=24,days=2,records=1,cohort=1,seconds=10"
        main([str(tmp_path / name), "--data", data, "--steps", "20", "--jobs", jobs])
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    spec = {"extract": {"embedding": {"weights": tmp_path / "a"}}, "classify": "cosine-size"}
    assert ecgbio.compare(spec, "simulated:people=10,days=2").rank1[0] > 0.6
    assert "trained on" in " ".join(ecgbio.compare(spec, data).attrs["warnings"])

    Gallery(tmp_path / "g.db", spec).enroll("a", simulate())
    with pytest.raises(EcgbioError, match="no calibration"):  # five people cannot resolve 1%
        Gallery(tmp_path / "g.db").verify("a", simulate())
    (tmp_path / "a").write_bytes(shipped_file(1).read_bytes())
    with pytest.raises(EcgbioError, match="was made with"):
        Gallery(tmp_path / "g.db").verify("a", simulate())


def test_a_calibration_set_gives_the_trained_spec_its_thresholds(tmp_path, simulate):
    stage = {"new-embedding": {"steps": 10, "calibration_sets": 1}}
    data = [f"simulated:people={n},days=1,records=1,seconds=8,cohort={n}" for n in (15, 50)]
    ecgbio.train({"extract": stage, "classify": "cosine-size"}, data, out=tmp_path / "m")
    gallery = Gallery(tmp_path / "g.db", tmp_path / "m/spec.yaml")
    gallery.enroll("a", simulate())
    assert 0.8 < gallery.verify("a", simulate()).threshold < 1


def test_too_few_people_are_refused():
    with pytest.raises(EcgbioError, match="at least 10 usable people outside the calibration sets"):
        ecgbio.train("new-embedding", "simulated:people=9,days=1,records=1")
    with pytest.raises(EcgbioError, match="must be trained"):
        Pipeline("new-embedding").fit([ecgbio.entries("simulated")[0].load()], "a")


@pytest.mark.parametrize("phase", ["views", "steps"])
def test_an_interrupted_training_goes_on_to_the_same_weights(tmp_path, monkeypatch, phase):
    from ecgbio_plugins.embedding.training import members, views

    monkeypatch.setattr(views, "_RECORDINGS_AT_ONCE", 8)
    monkeypatch.setattr(members, "_STEPS_BETWEEN_CHECKPOINTS", 4)
    spec = {
        "extract": {"new-embedding": {"steps": 10, "calibration_sets": 1}},
        "classify": "cosine",
    }
    data = "simulated:people=12,days=2,records=1,seconds=8,leads=12"
    owner, name, stop = (views, "views_of", 12) if phase == "views" else (members, "channels", 36)
    real, calls = getattr(owner, name), []

    def counted(*arguments):
        calls.append(1)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return real(*arguments)

    ecgbio.train(spec, data, out=tmp_path / "whole")
    monkeypatch.setattr(owner, name, counted)
    with pytest.raises(KeyboardInterrupt):
        ecgbio.train(spec, data, out=tmp_path / "resumed")
    ecgbio.train(spec, data, out=tmp_path / "resumed")
    # Eight of the 24 recordings were kept, or four of the ten steps of five networks.
    assert len(calls) - stop == (16 if phase == "views" else 5 * (6 + 1))
    whole, resumed = (
        sorted(p.name for p in (tmp_path / n).iterdir()) for n in ("whole", "resumed")
    )
    assert whole == resumed  # a weights file is named after its checksum
