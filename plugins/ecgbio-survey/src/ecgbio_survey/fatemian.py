"""Fatemian and Hatzinakos 2009: denoising by the wavelet transform."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pywt
import scipy

import ecgbio
from ecgbio_survey.ranges import Positive


@dataclass
class WaveletScales(ecgbio.Preprocessor):
    """Keeps the scales of a stationary wavelet transform that lie in the band of a heartbeat.

    Args:
        wavelet: Its name in PyWavelets.
        low_hz: The lower edge of the coarsest scale kept, to the nearest octave.
        high_hz: The upper edge of the finest scale kept, to the nearest octave.
    """

    wavelet: str = "sym4"
    low_hz: Positive = 1.0
    high_hz: Positive = 32.0

    def __post_init__(self) -> None:
        pywt.Wavelet(self.wavelet)  # an unknown name is reported with the spec's line
        if self.low_hz >= self.high_hz:
            raise ValueError(f"low_hz ({self.low_hz:g}) must be below high_hz ({self.high_hz:g})")

    def process(self, recording: ecgbio.Recording) -> ecgbio.Recording:
        # Level n holds the octave below fs / 2**n.
        coarsest = max(round(math.log2(recording.fs / self.low_hz)) - 1, 1)
        finest = max(round(math.log2(recording.fs / self.high_hz)), 1)
        response = _impulse_response(self.wavelet, finest, coarsest)
        margin = len(response) // 2
        padded = np.pad(recording.signals, [(0, 0), (margin, margin)], "symmetric")
        return recording.replace(signals=scipy.signal.oaconvolve(padded, [response], "valid"))


@cache
def _impulse_response(wavelet: str, finest: int, coarsest: int) -> ecgbio.Array:
    """Return the linear filter that keeps these levels. It is far faster than `pywt.iswt`."""
    reach = 2**coarsest * pywt.Wavelet(wavelet).dec_len
    impulse = scipy.signal.unit_impulse(2 * reach, reach)
    bands = pywt.swt(impulse, wavelet, coarsest, trim_approx=True)
    levels = range(coarsest + 1, 0, -1)  # the approximation comes first
    kept = [
        band if finest <= level <= coarsest else np.zeros_like(band)
        for level, band in zip(levels, bands, strict=True)
    ]
    return pywt.iswt(kept, wavelet)[1:]  # of odd length, with the impulse in the middle
