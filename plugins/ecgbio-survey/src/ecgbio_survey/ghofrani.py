"""Ghofrani and Bostani 2010: autoregressive coefficients and mean spectral density."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import welch

import ecgbio


@dataclass
class ArPsd(ecgbio.Extractor):
    """A Yule-Walker model of half-overlapping windows, and their log mean spectral density.

    The coefficients depend on the sampling rate, so `resample` must come first.

    Args:
        order: How many earlier samples predict the next.
        window_s: The length of a window in seconds.
        bands: How many equal bands the spectral density is averaged in.
        high_hz: The upper edge of the last band, in Hz.
    """

    order: int = 4
    window_s: float = 5.0
    bands: int = 8
    high_hz: float = 32.0

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        windows = recording.windows(self.window_s, self.window_s / 2, shortest_s=2)
        x = windows.values - windows.values.mean(axis=1, keepdims=True)
        lags = np.array(
            [(x[:, k:] * x[:, : x.shape[1] - k]).sum(axis=1) for k in range(self.order + 1)]
        ).T
        if not lags[:, 0].all():
            raise ecgbio.UnusableSignal("the signal is flat")
        coefficients = [solve_toeplitz(own[:-1], own[1:]) for own in lags]
        hz, density = welch(x, recording.fs, nperseg=round(recording.fs))
        means = [
            band.mean(axis=1)
            for band in np.array_split(density[:, hz < self.high_hz], self.bands, axis=1)
        ]
        return windows.with_values(np.column_stack([coefficients, np.log(means).T]))
