"""Li and Narayanan 2010: cepstra, modelled by Gaussian mixtures as in speaker recognition."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

import ecgbio
from ecgbio import Array
from ecgbio_survey.ranges import Count, Positive

_FS = 125
_BEFORE_S, _AFTER_S = 0.3, 0.5
_POWER_FLOOR = 1e-4  # of a beat's mean power, so that empty bands do not swamp the logarithm
_LEAST_VARIANCE = 1e-3  # of the features' mean variance


@dataclass
class LinearCepstra(ecgbio.Extractor):
    """The cepstrum of each beat, from triangular filters that are evenly spaced in frequency.

    Args:
        filters: How many filters there are.
        high_hz: The upper edge of the last filter, in Hz.
        terms: How many cepstral coefficients are kept.
    """

    filters: Count = 24
    high_hz: Positive = 40.0
    terms: Count = 16

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        beats = recording.beats(_BEFORE_S, _AFTER_S, _FS)
        hz, power = scipy.signal.periodogram(beats.values, _FS, "hamming", nfft=2 * _FS)
        energies = power @ self._triangles(hz)
        if not energies.any(axis=1).all():
            raise ecgbio.UnusableSignal("the signal is flat")
        logs = np.log(energies + _POWER_FLOOR * energies.mean(axis=1, keepdims=True))
        return beats.with_values(scipy.fft.dct(logs, norm="ortho")[:, : self.terms])

    def _triangles(self, hz: Array) -> Array:
        """Return each filter's gain at each frequency, shape (n_frequencies, filters)."""
        # A triangle falls to zero at its neighbours' centres, or at an end of the range.
        corners_hz, step_hz = np.linspace(0, self.high_hz, self.filters + 2, retstep=True)
        centres_hz = corners_hz[1:-1]
        return np.maximum(1 - np.abs(hz[:, None] - centres_hz) / step_hz, 0)


@dataclass
class AdaptedMixture(ecgbio.Classifier):
    """The log-likelihood ratio of each subject's Gaussian mixture to that of everybody.

    A subject's mixture is everybody's, with its means moved towards the subject's rows.

    Args:
        components: How many Gaussians with diagonal covariance the mixture has.
        relevance: How many of a subject's rows move a mean half of the way.
        seed: The source of the mixture's start.

    Attributes:
        log_weights_: Each component's log weight, with its normalising factor.
        deviations_: Shape (n_components, n_features): the standard deviations.
        means_: Shape (1 + n_subjects, n_components, n_features). The first are everybody's.
    """

    components: Count = 8
    relevance: Positive = 4.0
    seed: int = 0

    def fit(self, values: Array, labels: Array) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        if len(values) < 2:
            raise ecgbio.EcgbioError("a mixture needs at least two beats; enrol a longer recording")
        values = values.astype(float)
        mixture = GaussianMixture(
            n_components=min(self.components, len(values) // 2),
            covariance_type="diag",
            reg_covar=_LEAST_VARIANCE * (values.var(axis=0).mean() or 1),
            random_state=self.seed,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            mixture.fit(values)
            memberships = mixture.predict_proba(values)
        means = [mixture.means_]
        for label in np.unique(labels):
            is_subject = labels == label
            means.append(self._adapted(mixture.means_, values[is_subject], memberships[is_subject]))
        self.means_ = np.array(means)
        self.deviations_ = np.sqrt(mixture.covariances_)
        self.log_weights_ = np.log(mixture.weights_) - np.log(self.deviations_).sum(axis=1)

    def _adapted(self, means: Array, rows: Array, memberships: Array) -> Array:
        """Move each component's mean towards the rows, as far as they belong to the component."""
        sums = memberships.T @ rows + self.relevance * means
        counts = memberships.sum(axis=0) + self.relevance
        return sums / counts[:, None]

    def score(self, values: Array) -> Array:
        means_by_component = self.means_.swapaxes(0, 1)
        squared_distances = [
            scipy.spatial.distance.cdist(values / spread, means / spread, "sqeuclidean")
            for means, spread in zip(means_by_component, self.deviations_, strict=True)
        ]
        # The shape is (n_rows, 1 + n_subjects, n_components).
        log_densities = self.log_weights_ - np.dstack(squared_distances) / 2
        log_likelihoods = scipy.special.logsumexp(log_densities, axis=2)
        of_everybody, of_subjects = log_likelihoods[:, :1], log_likelihoods[:, 1:]
        return of_subjects - of_everybody
