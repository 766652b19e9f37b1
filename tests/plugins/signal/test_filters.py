import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from ecgbio_plugins.signal.filters import bandpass, equiripple_lowpass, notch, resample


def sine(hz, fs, seconds=20):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * fs)) / fs)


@pytest.mark.parametrize(("low_hz", "order"), [(1, 4), (0.5, 7), (5, 2)])
def test_bandpass_agrees_with_scipy_away_from_the_ends(low_hz, order):
    x = np.random.default_rng(0).normal(32768, 1, 40_000)
    sections = np.vstack(
        [
            butter(order, hz, kind, fs=250, output="sos")
            for hz, kind in [(low_hz, "high"), (40, "low")]
        ]
    )
    np.testing.assert_allclose(
        bandpass(x, 250, low_hz, 40, order)[15_000:-15_000],
        sosfiltfilt(sections, x)[15_000:-15_000],
        atol=1e-8,
    )


@pytest.mark.parametrize("fs", [60, 80, 100, 512.508, 8000])
def test_the_band_passes_without_delay_even_below_twice_its_edge(fs):
    middle = slice(round(5 * fs), round(15 * fs))
    for filtered in (
        bandpass(sine(8, fs) + 5, fs, 1, 40, 7),
        equiripple_lowpass(sine(8, fs), fs, 40, 10),
    ):
        np.testing.assert_allclose(filtered[middle], sine(8, fs)[middle], atol=0.02)


@pytest.mark.parametrize(("hz", "fs"), [(50, 500), (60, 128), (60, 100)])
def test_hum_is_removed_also_where_it_is_aliased(hz, fs):
    assert np.abs(notch(sine(hz, fs) + 3, fs, (50, 60), 10)[fs:-fs] - 3).max() < 0.01


@pytest.mark.parametrize("fs", [128, 130.166, 512.508, 44_100])
def test_resampling_keeps_time_at_any_ratio(fs):
    found = resample(sine(7, fs), fs, 250)
    assert abs(len(found) - 5000) <= 1
    np.testing.assert_allclose(found[250:4750], sine(7, 250)[250:4750], atol=0.01)


def test_filtering_leaves_its_input_alone_and_treats_leads_alike():
    x = np.random.default_rng(0).normal(size=(2, 1000))
    before = x.copy()
    np.testing.assert_array_equal(bandpass(x, 250, 1, 40)[1], bandpass(x[1], 250, 1, 40))
    np.testing.assert_array_equal(x, before)
