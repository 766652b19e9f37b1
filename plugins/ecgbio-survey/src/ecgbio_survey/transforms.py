"""Fixed transforms of a beat, which serve as projections behind any extractor of beats."""

from dataclasses import dataclass

import numpy as np
import pywt
import scipy

import ecgbio
from ecgbio import Array
from ecgbio_survey.ranges import Count, Positive


class _Fixed(ecgbio.Projection):
    """A projection that learns nothing."""

    learns = False

    def fit(self, values: Array, labels: Array) -> None:
        pass


@dataclass
class WaveletBands(_Fixed):
    """The coefficients of a discrete wavelet transform, coarsest first.

    Args:
        wavelet: Its name in PyWavelets.
        levels: How many times the band is halved, as far as a row's length allows.
        bands: How many bands are kept, counting the approximation. Fewer leave out more noise.
    """

    wavelet: str = "haar"
    levels: Count = 4
    bands: Count = 4

    def __post_init__(self) -> None:
        pywt.Wavelet(self.wavelet)  # an unknown name is reported with the spec's line

    def transform(self, values: Array) -> Array:
        levels = min(self.levels, pywt.dwt_max_level(values.shape[1], self.wavelet))
        bands = pywt.wavedec(np.array(values), self.wavelet, level=levels)
        return np.hstack(bands[: self.bands])


@dataclass
class CosineTerms(_Fixed):
    """The first coefficients of the discrete cosine transform.

    Args:
        terms: How many are kept. More follow finer detail.
    """

    terms: Count = 30

    def transform(self, values: Array) -> Array:
        return scipy.fft.dct(values, norm="ortho")[:, : self.terms]


@dataclass
class SectionSpectra(_Fixed):
    """The amplitude spectrum of each of a row's equal sections, such as P, QRS and T.

    Args:
        sections: How many sections a row has.
        terms: How many of the lowest frequencies are kept of each.
    """

    sections: Count = 3
    terms: Count = 8

    def transform(self, values: Array) -> Array:
        parts = np.array_split(values, min(self.sections, values.shape[1]), axis=1)
        spectra = [np.abs(scipy.fft.rfft(part, norm="ortho")) for part in parts]
        return np.hstack([spectrum[:, : self.terms] for spectrum in spectra])


@dataclass
class HermiteTerms(_Fixed):
    """The least-squares coefficients of Hermite functions, centred on the middle of a row.

    Args:
        terms: How many functions are fitted.
        width: The standard deviation of their Gaussian factor, as a share of the row's length.
    """

    terms: Count = 60
    width: Positive = 0.05

    def transform(self, values: Array) -> Array:
        t = np.linspace(-0.5, 0.5, values.shape[1]) / self.width
        orders = np.arange(self.terms)[:, None]
        functions = scipy.special.eval_hermite(orders, t) * np.exp(-(t**2) / 2)
        functions /= np.linalg.norm(functions, axis=1, keepdims=True)
        return values @ np.linalg.pinv(functions)
