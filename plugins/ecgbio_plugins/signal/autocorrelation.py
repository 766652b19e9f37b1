"""Normalised autocorrelation, which three of the papers build on."""

import numpy as np
from scipy import fft

from ecgbio import Array, Features, Recording, UnusableSignal
from ecgbio_plugins.signal.filters import resample

_SHORTEST_WINDOW_S = 2.0  # long enough for two beats


def autocorrelation(rows: Array, n_lags: int) -> Array:
    """Return each row's autocorrelation at lags 0 to `n_lags` - 1, divided by that at lag 0."""
    size = fft.next_fast_len(rows.shape[1] + n_lags, real=True)
    power = np.abs(fft.rfft(rows, size)) ** 2
    products = fft.irfft(power, size)[:, :n_lags]
    if not products[:, 0].all():
        raise UnusableSignal("the signal is flat")
    return products / products[:, :1]


def windowed_autocorrelation(
    recording: Recording, window_s: float, lags_s: float, fs: float
) -> Features:
    """Return the autocorrelation of each window at rate `fs`. A short probe is a single window."""
    resampled = recording.replace(signals=resample(recording.signals, recording.fs, fs), fs=fs)
    windows = resampled.windows(window_s, shortest_s=min(window_s, _SHORTEST_WINDOW_S))
    n_lags = max(round(lags_s * fs), 2)
    return windows.with_values(autocorrelation(windows.values, n_lags))
