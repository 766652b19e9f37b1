"""Ghofrani and Bostani 2010: autoregressive coefficients and mean spectral density."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import welch

import ecgbio

_SHORTEST_WINDOW_S = 2  # long enough for two beats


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
        windows = recording.windows(
            self.window_s, step_s=self.window_s / 2, shortest_s=_SHORTEST_WINDOW_S
        )
        centred = windows.values - windows.values.mean(axis=1, keepdims=True)
        coefficients = self._yule_walker(centred)
        densities = self._log_band_densities(centred, recording.fs)
        return windows.with_values(np.column_stack([coefficients, densities]))

    def _yule_walker(self, rows: ecgbio.Array) -> ecgbio.Array:
        """Return each row's autoregressive coefficients, shape (n_rows, order)."""
        n_samples = rows.shape[1]
        by_lag = [
            (rows[:, lag:] * rows[:, : n_samples - lag]).sum(axis=1)
            for lag in range(self.order + 1)
        ]
        energies = by_lag[0]
        if not energies.all():
            raise ecgbio.UnusableSignal("the signal is flat")
        autocorrelations = np.transpose(by_lag)
        return np.array([solve_toeplitz(row[:-1], row[1:]) for row in autocorrelations])

    def _log_band_densities(self, rows: ecgbio.Array, fs: float) -> ecgbio.Array:
        """Return the log of each row's mean spectral density by band, shape (n_rows, bands)."""
        hz, density = welch(rows, fs, nperseg=round(fs))
        bands = np.array_split(density[:, hz < self.high_hz], self.bands, axis=1)
        return np.log([band.mean(axis=1) for band in bands]).T
