"""Chan et al. 2008: the wavelet distance between averaged beats."""

from dataclasses import dataclass

import numpy as np
import pywt

import ecgbio


@dataclass
class WaveletDetails(ecgbio.Extractor):
    """The detail coefficients of the recording's mean beat."""

    wavelet: str = "db3"
    levels: int = 5

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        beat = recording.beats(0.3, 0.5, fs=250).values.mean(axis=0)
        _, *details = pywt.wavedec(beat, self.wavelet, level=self.levels)
        return ecgbio.Features([np.concatenate(details)], [[0, recording.seconds]])


@dataclass
class WaveletDistance(ecgbio.Classifier):
    """Minus the summed differences, each relative to the probe's coefficient.

    Coefficients under `floor` times the enrolled ones' RMS count as that, as they are mostly noise.
    """

    floor: float = 0.3

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        self.templates_ = np.array([values[labels == s].mean(axis=0) for s in np.unique(labels)])
        self.floor_ = self.floor * float(np.sqrt(np.mean(values**2))) or 1.0

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
        return -np.array(
            [abs(self.templates_ - row) @ (1 / np.maximum(abs(row), self.floor_)) for row in values]
        )
