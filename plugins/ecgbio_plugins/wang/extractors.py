"""The analytic features, and AC/DCT."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from ecgbio import Array, Extractor, Features, Recording
from ecgbio_plugins import Positive
from ecgbio_plugins.signal.autocorrelation import windowed_autocorrelation
from ecgbio_plugins.wang.delineation import POINTS, delineate

# Table 1 of the paper. Each feature is the difference between two points.
_INTERVALS = [
    ("r", "q"),
    ("r", "s"),
    ("r", "p"),
    ("r", "p_onset"),
    ("r", "p_end"),
    ("r", "t"),
    ("r", "t_onset"),
    ("r", "t_end"),
    ("p_onset", "p_end"),
    ("t_onset", "t_end"),
    ("s", "t"),
    ("p", "q"),
    ("p", "t"),
    ("p_onset", "q"),
    ("s", "t_end"),
]
_AMPLITUDES = [
    ("p", "p_onset"),
    ("p", "q"),
    ("r", "q"),
    ("r", "s"),
    ("t", "s"),
    ("t", "t_end"),
]
N_INTERVALS = len(_INTERVALS)

_ROUNDING = 1e-9  # keeps a whole number from being rounded up by its floating-point error


def _differences(values: Array, pairs: Sequence[tuple[str, str]]) -> Array:
    """Return a column for each pair of points: the value at the first less that at the second."""
    first = [POINTS.index(point) for point, _ in pairs]
    second = [POINTS.index(point) for _, point in pairs]
    return values[:, first] - values[:, second]


@dataclass
class Fiducial(Extractor):
    """15 intervals between a beat's fiducial points, and 6 differences in height.

    The intervals are shares of the time from the end of P to the end of T, so that they depend
    less on the heart rate. `qrs` must come first.

    Args:
        amplitudes: Whether the 6 differences in height follow the intervals.
    """

    amplitudes: bool = True

    def extract(self, recording: Recording) -> Features:
        points = delineate(recording)
        beat_length_s = _differences(points.times_s, [("t_end", "p_end")])
        rows = np.abs(_differences(points.times_s, _INTERVALS) / beat_length_s)
        if self.amplitudes:
            rows = np.hstack([rows, _differences(points.heights, _AMPLITUDES)])
        return Features(rows, points.spans_s)


@dataclass
class AcDct(Extractor):
    """The first coefficients of the cosine transform of each window's autocorrelation.

    Args:
        window_s: The length of a window in seconds. It should hold several beats.
        lags_s: The longest lag in seconds. Longer lags see the T wave, and so the heart rate too.
        high_hz: The highest frequency that is kept, in Hz. That is 2 × `high_hz` × `lags_s`
            coefficients, rounded up.
        fs: The rate in Hz to which the signal is resampled first.
    """

    window_s: Positive = 5.0
    lags_s: Positive = 0.4
    high_hz: Positive = 40.0
    fs: Positive = 250.0

    def extract(self, recording: Recording) -> Features:
        rows = windowed_autocorrelation(recording, self.window_s, self.lags_s, self.fs)
        kept = math.ceil(2 * self.high_hz * self.lags_s - _ROUNDING)
        return rows.with_values(dct(rows.values, norm="ortho")[:, :kept])
