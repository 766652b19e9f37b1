"""Ye et al. 2010: wavelet and independent-component features of each beat."""

import warnings
from dataclasses import dataclass

import numpy as np
import pywt

import ecgbio


@dataclass
class WaveletIca(ecgbio.Extractor):
    """The coarse wavelet coefficients of each beat, and components learned from enrolled beats.

    Args:
        wavelet: Its name in PyWavelets.
        components: How many independent components are learned.
        seed: The source of their start.

    Attributes:
        unmixing_: The components, shape (components, n_samples).
    """

    wavelet: str = "db8"
    components: int = 18
    seed: int = 0

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        return recording.beats(100 / 360, 200 / 360, fs=360)

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        from sklearn.decomposition import FastICA
        from sklearn.exceptions import ConvergenceWarning

        count = min(self.components, len(values) - 1)
        self.unmixing_ = np.empty((0, values.shape[1]))
        if count:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                ica = FastICA(count, random_state=self.seed).fit(values)
            # Unit variance would let the noisiest components swamp the wavelet coefficients.
            self.unmixing_ = ica.components_ * np.linalg.norm(ica.mixing_, axis=0)[:, None]

    def transform(self, values: ecgbio.Array) -> ecgbio.Array:
        coarse = pywt.wavedec(np.array(values), self.wavelet, level=4)[:3]
        return np.hstack([*coarse, values @ self.unmixing_.T])
