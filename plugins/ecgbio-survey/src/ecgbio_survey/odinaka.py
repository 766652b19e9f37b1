"""Odinaka et al. 2010: a likelihood ratio over the telling bins of a beat's spectrogram."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import ecgbio

_FS = 250
_PRIOR_ROWS = 5  # a few beats cannot fix a variance, so each starts from the people's average
_LEAST_VARIANCE = 0.05  # of everybody's, added to that average
_POWER_FLOOR = 0.1  # keeps bins that hold only noise from swamping the logarithm


@dataclass
class Spectrogram(ecgbio.Extractor):
    """The log power of each normalised beat, in Hamming frames.

    Args:
        frame_s: The length of a frame in seconds. A longer one resolves finer frequencies.
        step_s: The time from one frame to the next, in seconds.
        high_hz: The highest frequency that is kept, in Hz.
    """

    frame_s: float = 0.064
    step_s: float = 0.012
    high_hz: float = 50.0

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        beats = recording.beats(0.25, 0.45, fs=_FS)
        x = beats.values - beats.values.mean(axis=1, keepdims=True)
        x /= x.std(axis=1, keepdims=True) + 1e-12
        size = round(self.frame_s * _FS)
        frames = sliding_window_view(x, size, axis=1)[:, :: round(self.step_s * _FS)]
        power = abs(np.fft.rfft(frames * np.hamming(size))) ** 2
        kept = power[..., np.fft.rfftfreq(size, 1 / _FS) <= self.high_hz]
        return beats.with_values(np.log(kept + _POWER_FLOOR).reshape(len(x), -1))


@dataclass
class LikelihoodRatio(ecgbio.Classifier):
    """Independent normal features: each subject's model against the nominal one of everybody.

    The score is the mean log-likelihood ratio of the features that a subject uses. A background is
    part of everybody.

    Args:
        divergence: The symmetric relative entropy from the nominal model, in nats, that a feature
            must reach for a subject to use it.

    Attributes:
        others_: The background's rows, until `fit` has used them.
        centre_: Everybody's mean row.
        square_: The ratio's factor for each squared feature, shape (n_features, n_subjects).
        linear_: Its factor for each feature, in the same shape.
        constant_: Its constant for each subject.
    """

    divergence: float = 0.3

    def fit_background(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        self.others_ = values.astype(float)

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        everybody = np.vstack([values, vars(self).pop("others_", values[:0])], dtype=float)
        self.centre_, nominal = everybody.mean(axis=0), everybody.var(axis=0) + 1e-12
        people = [values[labels == s] - self.centre_ for s in np.unique(labels)]
        usual = np.mean([rows.var(axis=0) for rows in people], axis=0) + _LEAST_VARIANCE * nominal
        means = np.array([rows.mean(axis=0) for rows in people])
        variances = np.array(
            [
                (len(r) * r.var(axis=0) + _PRIOR_ROWS * usual) / (len(r) + _PRIOR_ROWS)
                for r in people
            ]
        )
        entropy = (variances + means**2) / nominal / 2 + (nominal + means**2) / variances / 2 - 1
        used = entropy >= np.minimum(self.divergence, entropy.max(axis=1, keepdims=True))
        weights = used / used.sum(axis=1, keepdims=True) / 2
        # The ratio of two normal densities is a quadratic in each feature.
        self.square_ = (weights * (1 / nominal - 1 / variances)).T
        self.linear_ = (weights * 2 * means / variances).T
        self.constant_ = (weights * (np.log(nominal / variances) - means**2 / variances)).sum(
            axis=1
        )

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
        x = values - self.centre_
        return x**2 @ self.square_ + x @ self.linear_ + self.constant_
