import numpy as np
import pytest
import wfdb

import ecgbio
from ecgbio import Pipeline, Recording, UnusableSignal
from ecgbio_plugins.sahadat.stages import Template
from ecgbio_plugins.signal.gate import Quality
from ecgbio_plugins.signal.stages import Bandpass, Qrs
from ecgbio_plugins.ste.stages import SteSegments, find_segments
from ecgbio_plugins.tseng.classifiers import RankDistance
from ecgbio_plugins.tseng.extractors import Pattern, Shape, word_frequencies
from ecgbio_plugins.wang.delineation import POINTS, delineate
from ecgbio_plugins.wang.extractors import AcDct, Fiducial
from tests.real_data import reference_entries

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


@pytest.mark.slow
def test_p_and_t_peaks_on_ludb(ludb):
    hits = {"p": [], "t": []}
    for entry in reference_entries("ludb"):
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


def test_energy_segments_are_the_strong_bursts():
    x = np.sin(60 * T) * np.select(
        [abs(T % 1 - 0.3) < 0.1, abs(T % 1 - 0.8) < 0.1], [1, 0.35], 0.01
    )
    spans = find_segments(x + 0.02 * np.sin(900 * T), 500, 0.1, 0.1)
    np.testing.assert_allclose(spans, np.arange(10)[:, None] + [0.2, 0.4], atol=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_a_burst_of_noise_is_no_segment(seed):
    is_noisy = abs(T % 2 - 1.02) < 0.08  # between every other pair of beats
    noise = np.random.default_rng(seed).normal(0, 0.6, len(T)) * is_noisy
    noisy = Bandpass().process(DRAWN.replace(signals=DRAWN.signal + 2 * noise))
    unfiltered = DRAWN.replace(signals=Bandpass().process(DRAWN).signal + noise)

    def holding(times, recording, limit):
        stage = SteSegments(margin_s=0, crossing_limit=limit)
        starts, ends = stage.process(recording).segments_s.T
        return sum(((starts < time) & (time < ends)).any() for time in times)

    bursts = np.arange(1.02, 10, 2)
    assert holding(bursts, unfiltered, "highest") >= 4
    assert holding(bursts, unfiltered, "quarter-range") == 0
    assert holding(DRAWN.peaks_s, unfiltered, "quarter-range") == 10
    assert holding(bursts, noisy, "quarter-range") < holding(bursts, noisy, "highest")


def test_patterns_need_no_beats():
    assert Pattern().extract(Recording(np.sin(20 * T), 500)).spans_s.tolist() == [[0, 10]]
    for name in ("pattern-nn", "pattern-gabpnn", "rbp"):
        assert "qrs" not in str(Pipeline(name).spec["preprocess"])


def test_the_template_and_its_features_on_a_drawn_beat():
    row = Template().extract(DRAWN).values[4]
    assert (len(row), row[:150].min(), row[:150].max()) == pytest.approx((162, 0, 1))
    assert row[150:154] == pytest.approx([1, 0.03, 0.19, 0.26], abs=0.004)
    assert row[154:158] == pytest.approx([1, 0, 0.4 / 1.25, 0.55 / 1.25], abs=0.01)
    assert Template(25, "none").extract(DRAWN).values.shape[1] == 6
