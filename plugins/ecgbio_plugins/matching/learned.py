"""The fuser that learns how much to trust each branch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgbio import Array, Branch, Fuser, Scores, Trainable, TrainingTrial
from ecgbio_plugins.matching.fusers import mean_and_spread, on_scale_of_rows

_MARGIN = 3  # in standard errors; chosen on folds of Heartprint, ECG-ID and USSTDB
_LEAST_GAIN = 1e-6  # beyond that margin, which is 0 if everybody gains the same
_SHRINKAGE = 1e-3  # keeps the weights finite when every training probe is recognised
_RATE_DECIMALS = 9  # rates that differ only by rounding count as equal


class _Probe(NamedTuple):
    """A training probe, as the branches scored it.

    Attributes:
        totals: Each branch's totals on one scale, shape (n_branches, n_subjects).
        subject: The column of the probe's own person.
    """

    totals: Array
    subject: int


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
        probes, people, hits = _score_trials(training)
        _, person_of_probe, counts = np.unique(people, return_inverse=True, return_counts=True)
        shares = 1 / counts[person_of_probe] / len(counts)  # so that every person counts the same
        weights = _likeliest_weights(probes, shares)

        branch_rates = (shares @ hits).round(_RATE_DECIMALS)
        best = int(np.lexsort((weights, branch_rates))[-1])  # the larger weight breaks a tie
        fused_hits = [(weights @ probe.totals).argmax() == probe.subject for probe in probes]
        fused_rate = (shares @ np.array(fused_hits)).round(_RATE_DECIMALS)

        gain_of_probe = _chances(weights, probes) - _chances_alone(best, probes, shares)
        gains = np.bincount(person_of_probe, weights=gain_of_probe) / counts
        margin = _MARGIN * gains.std() / np.sqrt(len(gains)) + _LEAST_GAIN
        if gains.mean() > margin and fused_rate >= branch_rates[best]:
            self.weights_ = weights / weights.sum()
        else:
            self.weights_ = np.eye(len(weights))[best]

    def fit(self, branches: Sequence[Branch]) -> None:
        self.scales_ = _scales(branches)

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        used = np.flatnonzero(self.weights_).tolist()
        scores = [branches[place].score(probe) for place in used]
        weights, scales = self.weights_[used], self.scales_[used]
        rows = [
            (branch_scores.aligned_to(scores[0]) - mean) / spread
            for branch_scores, (mean, spread) in zip(scores, scales, strict=True)
        ]
        total = weights @ _normalised(scores, scales)
        return Scores(np.tensordot(weights, rows, axes=1), scores[0].spans_s, total)


def _score_trials(trials: Sequence[TrainingTrial]) -> tuple[list[_Probe], list[int], Array]:
    """Score every probe with every branch.

    Returns:
        The probes, a number for each one's person, and whether each branch alone recognises each
        probe, shape (n_probes, n_branches).
    """
    probes, people, hits = [], [], []
    for number, trial in enumerate(trials):
        scales = _scales(trial.branches)
        for probe, subject in zip(trial.probes, trial.subjects, strict=True):
            scores = [branch.score(probe) for branch in trial.branches]
            probes.append(_Probe(_normalised(scores, scales), subject))
            # Every trial counts its subjects from 0, so the trial is part of a person's number.
            people.append(subject * len(trials) + number)
            hits.append([branch_scores.total.argmax() == subject for branch_scores in scores])
    return probes, people, np.array(hits)


def _scales(branches: Sequence[Branch]) -> Array:
    return np.array([mean_and_spread(branch.typical_scores()) for branch in branches])


def _normalised(scores: Sequence[Scores], scales: Array) -> Array:
    """Return each branch's totals on one scale, shape (n_branches, n_subjects)."""
    totals = np.array([on_scale_of_rows(branch_scores).total for branch_scores in scores])
    means, spreads = scales[:, :1], scales[:, 1:]
    return np.asarray((totals - means) / spreads)


def _log_chances(weights: Array, totals: Array) -> Array:
    mixed = weights @ totals
    return np.asarray(mixed - np.logaddexp.reduce(mixed))


def _chances(weights: Array, probes: Sequence[_Probe]) -> Array:
    """Return the chance that these weights give to each probe's own person."""
    return np.exp([_log_chances(weights, probe.totals)[probe.subject] for probe in probes])


def _chances_alone(branch: int, probes: Sequence[_Probe], shares: Array) -> Array:
    """Return the `_chances` of a single branch, at the weight that is best for it."""
    alone = [_Probe(probe.totals[[branch]], probe.subject) for probe in probes]
    return _chances(_likeliest_weights(alone, shares), alone)


def _likeliest_weights(probes: Sequence[_Probe], shares: Array) -> Array:
    """Minimise the cross-entropy of a softmax over the subjects, with no weight below 0."""
    from scipy.optimize import minimize

    def loss_and_slope(weights: Array) -> tuple[float, Array]:
        loss = _SHRINKAGE * weights @ weights
        slope = 2 * _SHRINKAGE * weights
        for (totals, subject), share in zip(probes, shares, strict=True):
            log_chances = _log_chances(weights, totals)
            loss -= share * log_chances[subject]
            slope += share * (totals @ np.exp(log_chances) - totals[:, subject])
        return float(loss), slope

    n_branches = len(probes[0].totals)
    best = minimize(loss_and_slope, np.ones(n_branches), jac=True, bounds=[(0, None)] * n_branches)
    return np.asarray(best.x)
