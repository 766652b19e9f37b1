import numpy as np
import pytest
import wfdb
from wfdb.processing import compare_annotations

import ecgbio
from ecgbio_plugins.signal.detection import detect_beats
from ecgbio_plugins.signal.filters import resample
from ecgbio_plugins.signal.quality import assess
from tests.real_data import reference_entries


def annotated(path):
    notes = wfdb.rdann(str(path.with_suffix("")), "atr")
    return notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ?"))]


def counts(truth, found_s, fs):
    match = compare_annotations(truth, np.round(found_s * fs).astype(int), round(0.15 * fs))
    return np.array([match.tp, match.fp, match.fn])


def f1(hits, extra, missed):
    return 2 * hits / (2 * hits + extra + missed)


def test_f1_on_mitdb(mitdb):
    bare = gated = 0
    for entry in reference_entries("mitdb"):
        x, truth = entry.load().signal, annotated(entry.origin)
        bare += counts(truth, detect_beats(x, 360), 360)
        gated += counts(truth, assess(x, 360).peaks_s, 360)
    assert min(f1(*bare), f1(*gated)) >= 0.993


@pytest.mark.parametrize("fs", [100, 130.166, 219, 1000])
@pytest.mark.parametrize("gain", [1e-3, -1e4])
def test_any_rate_polarity_and_gain(mitdb, fs, gain):
    x = ecgbio.read(mitdb / "119").crop(0, 300).signal
    truth = annotated(mitdb / "119")
    found = detect_beats(gain * resample(x, 360, fs), fs)
    assert f1(*counts(truth[truth < len(x)], found, 360)) > 0.995


def test_recovers_after_an_artefact(simulate):
    x = simulate(seconds=30).signal.copy()
    clean = detect_beats(x, 250)
    x[2000:2200] += np.random.default_rng(0).normal(0, 100, 200)
    found = detect_beats(x, 250)
    assert (clean > 10.5).sum() > 15
    np.testing.assert_array_equal(found[found > 10.5], clean[clean > 10.5])


def test_the_export_with_tall_t_waves_has_25_beats(exports):
    found = assess(ecgbio.read(exports / "layouts/tall-t.csv").signal, 500)
    assert (found.refusal, len(found.peaks_s)) == (None, 25)


@pytest.mark.parametrize("fs", [100, 250, 1000])
@pytest.mark.parametrize("height", [1.5, 2.5, -2.5, 5])
@pytest.mark.parametrize(("delay_s", "width_s"), [(0.22, 0.035), (0.27, 0.04), (0.33, 0.05)])
def test_tall_t_waves_are_no_beats_and_hide_none(mitdb, fs, height, delay_s, width_s):
    x = resample(ecgbio.read(mitdb / "101").crop(0, 20).signal, 360, fs)
    truth = annotated(mitdb / "101") / 360
    truth = truth[truth < 20]
    since = np.arange(len(x))[:, None] / fs - truth - delay_s
    found = assess(x + height * np.exp(-0.5 * (since / width_s) ** 2).sum(axis=1), fs)
    assert found.refusal is None
    np.testing.assert_allclose(found.peaks_s, truth, atol=0.03)
