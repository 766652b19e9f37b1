import numpy as np
import pytest
import wfdb

import ecgbio
from ecgbio import UnusableSignal
from ecgbio_plugins.signal.gate import Quality
from ecgbio_plugins.signal.stages import Bandpass, Qrs
from ecgbio_plugins.wang.delineation import POINTS, delineate
from ecgbio_plugins.wang.extractors import AcDct, Fiducial
from tests.plugins.papers.drawn_beats import DRAWN, WAVES
from tests.real_data import reference_entries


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
