import numpy as np
import pytest
import wfdb
from wfdb.processing import compare_annotations

import ecgbio
from ecgbio_plugins.signal.detection import detect_beats
from ecgbio_plugins.signal.filters import resample
from ecgbio_plugins.signal.quality import assess


def annotated(path):
    notes = wfdb.rdann(str(path.with_suffix("")), "atr")
    return notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ?"))]


def counts(truth, found_s, fs):
    match = compare_annotations(truth, np.round(found_s * fs).astype(int), round(0.15 * fs))
    return np.array([match.tp, match.fp, match.fn])


def f1(hits, extra, missed):
    return 2 * hits / (2 * hits + extra + missed)


def test_f1_on_mitdb(data):
    bare = gated = 0
    for entry in ecgbio.entries("mitdb"):
        x, truth = entry.load().signal, annotated(entry.origin)
        bare += counts(truth, detect_beats(x, 360), 360)
        gated += counts(truth, assess(x, 360).peaks_s, 360)
    assert min(f1(*bare), f1(*gated)) >= 0.993


@pytest.mark.parametrize("fs", [100, 130.166, 219, 1000])
@pytest.mark.parametrize("gain", [1e-3, -1e4])
def test_any_rate_polarity_and_gain(data, fs, gain):
    x = ecgbio.read(data / "mitdb/119").crop(0, 300).signal
    truth = annotated(data / "mitdb/119")
    found = detect_beats(gain * resample(x, 360, fs), fs)
    assert f1(*counts(truth[truth < len(x)], found, 360)) > 0.995


def test_recovers_after_an_artefact(simulate):
    x = simulate(seconds=30).signal.copy()
    clean = detect_beats(x, 250)
    x[2000:2200] += np.random.default_rng(0).normal(0, 100, 200)
    found = detect_beats(x, 250)
    np.testing.assert_array_equal(found[found > 10.5], clean[clean > 10.5])
