"""Odinaka et al. 2010: a likelihood ratio over the telling bins of a beat's spectrogram."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import ecgbio

_FS = 250
_BEFORE_S, _AFTER_S = 0.25, 0.45
_TINY = 1e-12  # keeps what does not vary from being divided by zero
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
        beats = recording.beats(_BEFORE_S, _AFTER_S, _FS)
        rows = beats.values - beats.values.mean(axis=1, keepdims=True)
        rows /= rows.std(axis=1, keepdims=True) + _TINY
        frame_size, step = round(self.frame_s * _FS), round(self.step_s * _FS)
        frames = sliding_window_view(rows, frame_size, axis=1)[:, ::step]
        power = abs(np.fft.rfft(frames * np.hamming(frame_size))) ** 2
        hz = np.fft.rfftfreq(frame_size, 1 / _FS)
        log_power = np.log(power[..., hz <= self.high_hz] + _POWER_FLOOR)
        return beats.with_values(log_power.reshape(len(rows), -1))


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
        no_rows = values[:0]
        background = vars(self).pop("others_", no_rows)
        everybody = np.vstack([values, background], dtype=float)
        # Measured from this centre, the nominal model has a mean of 0.
        self.centre_ = everybody.mean(axis=0)
        nominal = everybody.var(axis=0) + _TINY  # that model's variances

        people = [values[labels == label] - self.centre_ for label in np.unique(labels)]
        means = np.array([rows.mean(axis=0) for rows in people])
        variances = _shrunk_variances(people, nominal)
        used = self._telling_features(means, variances, nominal)

        # The log ratio of two normal densities is a quadratic in each feature. The weights average
        # it over the features that are used, and hold the factor of a half that all its terms have.
        weights = used / used.sum(axis=1, keepdims=True) / 2
        self.square_ = (weights * (1 / nominal - 1 / variances)).T
        self.linear_ = (weights * 2 * means / variances).T
        constants = np.log(nominal / variances) - means**2 / variances
        self.constant_ = (weights * constants).sum(axis=1)

    def _telling_features(
        self, means: ecgbio.Array, variances: ecgbio.Array, nominal: ecgbio.Array
    ) -> ecgbio.Array:
        """Tell which features each subject uses. Everybody uses at least their most telling one."""
        entropy = (variances + means**2) / nominal / 2 + (nominal + means**2) / variances / 2 - 1
        return entropy >= np.minimum(self.divergence, entropy.max(axis=1, keepdims=True))

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
        centred = values - self.centre_
        return centred**2 @ self.square_ + centred @ self.linear_ + self.constant_


def _shrunk_variances(people: list[ecgbio.Array], nominal: ecgbio.Array) -> ecgbio.Array:
    """Return each person's variances, moved towards the people's average if the rows are few."""
    usual = np.mean([rows.var(axis=0) for rows in people], axis=0) + _LEAST_VARIANCE * nominal
    variances = []
    for rows in people:
        sum_of_squares = len(rows) * rows.var(axis=0) + _PRIOR_ROWS * usual
        variances.append(sum_of_squares / (len(rows) + _PRIOR_ROWS))
    return np.array(variances)
