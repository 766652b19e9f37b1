"""Ye et al. 2010: wavelet and independent-component features of each beat."""

import warnings
from dataclasses import dataclass

import numpy as np
import pywt

import ecgbio

_FS = 360
_SAMPLES_BEFORE_R, _SAMPLES_AFTER_R = 100, 200
_LEVELS = 4
_COARSE_BANDS = 3  # the approximation, and the two coarsest levels of detail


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
        return recording.beats(_SAMPLES_BEFORE_R / _FS, _SAMPLES_AFTER_R / _FS, _FS)

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        from sklearn.decomposition import FastICA
        from sklearn.exceptions import ConvergenceWarning

        n_components = min(self.components, len(values) - 1)
        if n_components == 0:
            self.unmixing_ = np.empty((0, values.shape[1]))
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            ica = FastICA(n_components, random_state=self.seed).fit(values)
        # Unit variance would let the noisiest components swamp the wavelet coefficients.
        self.unmixing_ = ica.components_ * np.linalg.norm(ica.mixing_, axis=0)[:, None]

    def transform(self, values: ecgbio.Array) -> ecgbio.Array:
        bands = pywt.wavedec(np.array(values), self.wavelet, level=_LEVELS)
        return np.hstack([*bands[:_COARSE_BANDS], values @ self.unmixing_.T])
