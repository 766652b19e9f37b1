import numpy as np
import pytest
import wfdb
from scipy.linalg import eigh

import ecgbio
from ecgbio import Pipeline, Recording, UnusableSignal
from ecgbio_plugins.agrafioti.stages import PersonalLda
from ecgbio_plugins.sahadat.stages import Template
from ecgbio_plugins.signal.gate import Quality
from ecgbio_plugins.signal.stages import Bandpass, Qrs
from ecgbio_plugins.ste.stages import find_segments
from ecgbio_plugins.tseng.classifiers import GaBpnn, RankDistance
from ecgbio_plugins.tseng.extractors import Shape, word_frequencies
from ecgbio_plugins.wang.delineation import POINTS, delineate
from ecgbio_plugins.wang.extractors import AcDct, Fiducial

T = np.arange(5000) / 500
WAVES = {
    "p": (-0.16, 0.02, 0.15),
    "q": (-0.03, 0.007, -0.1),
    "r": (0, 0.008, 1),
    "s": (0.03, 0.007, -0.25),
    "t": (0.26, 0.04, 0.3),
}
DRAWN = Recording(
    sum(
        size * np.exp(-0.5 * ((T % 1 - 0.5 - at) / width) ** 2)
        for at, width, size in WAVES.values()
    ),
    500,
    peaks_s=np.arange(10) + 0.5,
)


def test_delineation_of_a_drawn_beat():
    times = dict(zip(POINTS, delineate(DRAWN)[1][4] - 4.5, strict=True))
    assert [times[wave] for wave in WAVES] == pytest.approx(
        [at for at, *_ in WAVES.values()], abs=0.003
    )
    assert list(times.values()) == sorted(times.values())
    assert times["t_end"] == pytest.approx(0.26 + 2 * 0.04, abs=0.015)
    row = Fiducial().extract(DRAWN).values[4]
    assert row[5] == pytest.approx(0.26 / (times["t_end"] - times["p_end"]))
    assert row[16:20] == pytest.approx([0.25, 1.1, 1.25, 0.55], abs=0.01)
    assert len(row) == 21


def test_p_and_t_peaks_on_ludb(data):
    hits = {"p": [], "t": []}
    for entry in ecgbio.entries("ludb"):
        for lead in ("i", "ii"):
            notes = wfdb.rdann(str(entry.origin.with_suffix("")), lead)
            try:
                times = delineate(
                    Qrs().process(
                        Bandpass().process(Quality().process(ecgbio.read(entry.origin, lead=lead)))
                    )
                )[1]
            except UnusableSignal:
                times = np.full((1, 9), -1)
            for wave, found in hits.items():
                truth = notes.sample[np.array(notes.symbol) == wave] / 500
                found += list(abs(times[:, [POINTS.index(wave)]] - truth).min(axis=0) <= 0.04)
    assert min(np.mean(hits["p"]), np.mean(hits["t"])) >= 0.95


@pytest.mark.parametrize(
    ("fs", "lags", "kept"),
    [(1000, 60, 5), (1000, 240, 20), (1000, 300, 24), (128, 60, 38), (128, 120, 75)],
)
def test_ac_dct_keeps_as_many_coefficients_as_the_papers_tables(fs, lags, kept):
    assert AcDct(lags_s=lags / fs, fs=fs).extract(DRAWN).values.shape == (2, kept)


def test_shape_slides_its_group_and_skips_a_missed_beat():
    rows = Shape(group=3, length=100).extract(DRAWN.replace(peaks_s=np.delete(DRAWN.peaks_s, 8)))
    assert rows.spans_s[[0, -1]].tolist() == [[0.5, 3.5], [4.5, 7.5]]
    np.testing.assert_allclose(rows.values[0], DRAWN.signal[250:750:5], atol=1e-6)


def test_words_and_the_rank_distance_by_hand():
    x = np.array([[1, 3, 2, 4, 5, 0]])
    assert word_frequencies(x, 1, 2).tolist() == [[0, 0.25, 0.5, 0.25]]  # 1 0 1 1 0
    assert word_frequencies(x, 2, 1).tolist() == [[0.25, 0.75]]
    classifier = RankDistance()
    classifier.fit(np.array([[0.4, 0.3, 0.2, 0.1]]), np.array([0]))
    expected = (3 * 0.04 + 0.06 + 0.06 + 3 * 0.04) / (3 * 0.2)
    assert classifier.score(np.array([[0.1, 0.2, 0.3, 0.4]]))[0, 0] == pytest.approx(-expected)


def test_a_batched_population_trains_as_its_networks_do_alone_and_evolves():
    from ecgbio_plugins.tseng.evolution import Search

    rng, labels = np.random.default_rng(0), np.repeat(np.arange(5), 12)
    search = Search(
        GaBpnn(trial_steps=10, generations=6),
        rng.normal(size=(5, 8))[labels] + rng.normal(size=(60, 8)),
        labels,
    )
    starts = [search.start() for _ in range(6)]
    assert len({start.hidden for start in starts}) > 3
    errors = search.errors(starts)
    assert errors == pytest.approx([search.errors([start])[0] for start in starts], rel=1e-4)
    assert search.errors([search.best_start()])[0] < min(errors)


def test_back_propagation_agrees_with_torch_optim():
    import torch

    from ecgbio_plugins.tseng.networks import Genome, Networks

    rng = np.random.default_rng(0)
    rows = torch.tensor(rng.standard_normal((30, 5), np.float32))
    targets, batches = torch.eye(3).repeat(10, 1), rng.integers(30, size=(20, 7))
    starts = [rng.standard_normal(shape, np.float32) for shape in [(5, 6), (6, 3)]]
    networks = Networks([Genome(6, *starts), Genome(4, *starts)])
    plain = [torch.tensor(layer, requires_grad=True) for layer in networks.layers(1)]
    optimiser = torch.optim.SGD(plain, lr=0.5, momentum=0.9)
    for batch in batches:
        hidden = torch.sigmoid(rows[batch] @ plain[0] + plain[1]) - 0.5
        outputs = torch.sigmoid(hidden @ plain[2] + plain[3])
        optimiser.zero_grad()
        ((outputs - targets[batch]) ** 2).sum(dim=1).mean().backward()
        optimiser.step()
    networks.train(rows, targets, batches, 0.5, 0.9)
    for ours, theirs in zip(networks.layers(1), plain, strict=True):
        assert ours == pytest.approx(theirs.detach().numpy(), abs=1e-5)


def test_a_personal_lda_is_the_lda_of_the_population_and_that_person():
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(6), 10)
    values = 3 * rng.normal(size=(6, 4))[labels] + rng.normal(size=(60, 4))
    classifier = PersonalLda(population_size=5, components=2, shrinkage=1e-12)
    classifier.fit_background(values[10:], labels[10:] - 1)
    classifier.fit(values[:10], labels[:10])
    means = values.reshape(6, 10, 4).mean(axis=1)
    within = (values - means[labels]).T @ (values - means[labels]) / 54
    axes = eigh(np.cov(means.T), within)[1][:, -2:]
    expected = -np.linalg.norm((values - means[0]) @ axes, axis=1)
    np.testing.assert_allclose(classifier.score(values)[:, 0], expected, rtol=1e-3)


def test_ac_lda_works_with_one_person(simulate):
    pipeline = Pipeline("ac-lda").fit([simulate()], ["a"])
    own, *others = (pipeline.score(simulate(person, 1)).total[0] for person in range(8))
    assert own > np.median(others)


def test_energy_segments_are_the_strong_bursts():
    x = np.sin(60 * T) * np.select(
        [abs(T % 1 - 0.3) < 0.1, abs(T % 1 - 0.8) < 0.1], [1, 0.35], 0.01
    )
    spans = find_segments(x + 0.02 * np.sin(900 * T), 500, 0.1, 0.1)
    np.testing.assert_allclose(spans, np.arange(10)[:, None] + [0.2, 0.4], atol=0.04)


def test_the_template_and_its_features_on_a_drawn_beat():
    row = Template().extract(DRAWN).values[4]
    assert (len(row), row[:150].min(), row[:150].max()) == pytest.approx((162, 0, 1))
    assert row[150:154] == pytest.approx([1, 0.03, 0.19, 0.26], abs=0.004)
    assert row[154:158] == pytest.approx([1, 0, 0.4 / 1.25, 0.55 / 1.25], abs=0.01)
    assert Template(25, "none").extract(DRAWN).values.shape[1] == 6
