"""The fuser that learns how much to trust each branch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Branch, Fuser, Scores, Trainable, TrainingTrial
from ecgbio_plugins.matching.fusers import mean_and_spread, on_scale_of_rows

_MARGIN = 3  # in standard errors; chosen on folds of Heartprint, ECG-ID and USSTDB
_SHRINKAGE = 1e-3  # keeps the weights finite when every training probe is recognised


@dataclass
class Learned(Fuser, Trainable):
    """A `sum` whose weights are set on training people's later visits.

    The weights make each probe's own person as likely as they can among the enrolled. They are kept
    only if that beats the branch which recognises most people, by three standard errors.
    Otherwise that branch ranks people alone.

    Attributes:
        weights_: Each branch's weight. They add up to 1.
        scales_: The mean and the standard deviation of each branch's scores among the enrolled.
    """

    trains_on_scores = True

    def train(self, training: Sequence[TrainingTrial]) -> None:
        probes: list[tuple[Array, int]] = []
        people, hits = [], []
        for number, trial in enumerate(training):
            scales = _scales(trial.branches)
            for probe, subject in zip(trial.probes, trial.subjects, strict=True):
                scores = [branch.score(probe) for branch in trial.branches]
                probes.append((_normalised(scores, scales), subject))
                people.append(subject * len(training) + number)
                hits.append([own.total.argmax() == subject for own in scores])
        _, person, counts = np.unique(people, return_inverse=True, return_counts=True)
        shares = 1 / counts[person] / len(counts)  # so that every person counts the same
        weights = _likeliest_weights(probes, shares)

        rates = (shares @ np.array(hits)).round(9)
        best = int(np.lexsort((weights, rates))[-1])
        alone = [(scores[[best]], subject) for scores, subject in probes]
        gained = _chances(weights, probes) - _chances(_likeliest_weights(alone, shares), alone)
        gains = np.bincount(person, gained) / counts
        rate = shares @ np.array([(weights @ own).argmax() == subject for own, subject in probes])
        helps = gains.mean() > _MARGIN * gains.std() / np.sqrt(len(gains)) + 1e-6
        helps &= rate.round(9) >= rates[best]
        self.weights_ = weights / weights.sum() if helps else np.eye(len(weights))[best]

    def fit(self, branches: Sequence[Branch]) -> None:
        self.scales_ = _scales(branches)

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        used = np.flatnonzero(self.weights_).tolist()
        scores = [branches[place].score(probe) for place in used]
        weights, scales = self.weights_[used], self.scales_[used]
        rows = [
            (own.aligned_to(scores[0]) - mean) / spread
            for own, (mean, spread) in zip(scores, scales, strict=True)
        ]
        total = weights @ _normalised(scores, scales)
        return Scores(np.tensordot(weights, rows, 1), scores[0].spans_s, total)


def _scales(branches: Sequence[Branch]) -> Array:
    return np.array([mean_and_spread(branch.typical_scores()) for branch in branches])


def _normalised(scores: Sequence[Scores], scales: Array) -> Array:
    """Return each branch's totals on one scale, shape (n_branches, n_subjects)."""
    totals = np.array([on_scale_of_rows(own).total for own in scores])
    return np.asarray((totals - scales[:, :1]) / scales[:, 1:])


def _log_chances(weights: Array, scores: Array) -> Array:
    mixed = weights @ scores
    return np.asarray(mixed - np.logaddexp.reduce(mixed))


def _chances(weights: Array, probes: Sequence[tuple[Array, int]]) -> Array:
    """Return the chance that these weights give to each probe's own person."""
    return np.exp([_log_chances(weights, scores)[subject] for scores, subject in probes])


def _likeliest_weights(probes: Sequence[tuple[Array, int]], shares: Array) -> Array:
    """Minimise the cross-entropy of a softmax over the subjects, with no weight below 0."""
    from scipy.optimize import minimize

    def loss_and_slope(weights: Array) -> tuple[float, Array]:
        loss, slope = _SHRINKAGE * weights @ weights, 2 * _SHRINKAGE * weights
        for (scores, subject), share in zip(probes, shares, strict=True):
            log_chances = _log_chances(weights, scores)
            loss -= share * log_chances[subject]
            slope += share * (scores @ np.exp(log_chances) - scores[:, subject])
        return float(loss), slope

    start = np.ones(len(probes[0][0]))
    return np.asarray(minimize(loss_and_slope, start, jac=True, bounds=[(0, None)] * len(start)).x)
