"""Fusers that treat their branches alike. Each gives its result on the rows of its first branch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Branch, Features, Fuser, Scores
from ecgbio_plugins import Positive


def mean_and_spread(sample: Array) -> tuple[float, float]:
    """Return what normalises scores like those of a sample. With no sample, nothing changes."""
    return (float(sample.mean()), float(sample.std() or 1)) if len(sample) else (0.0, 1.0)


@dataclass
class Concat(Fuser):
    """Joins the branches' features side by side, for one classifier."""

    def join(self, features: Sequence[Features]) -> Features:
        return features[0].with_values(np.hstack([own.aligned_to(features[0]) for own in features]))


@dataclass
class Sum(Fuser):
    """A weighted mean of scores, each normalised by its branch's impostor scores at enrolment.

    A branch's total need not be on the scale of its rows: it may be a share of votes. So rows and
    totals are normalised and added separately. One person with no background has no impostors,
    and then scores are added as they are.

    Args:
        weights: One weight for each branch. By default they are equal.

    Attributes:
        means_: For each branch, the mean of its impostor scores.
        spreads_: For each branch, their standard deviation.
        total_means_: As `means_`, for the totals of whole recordings.
        total_spreads_: As `spreads_`, for the totals of whole recordings.
    """

    weights: tuple[Positive, ...] | None = None

    def check(self, n_branches: int) -> None:
        if self.weights is not None and len(self.weights) != n_branches:
            raise ValueError(f"there are {len(self.weights)} weights for {n_branches} branches")

    def fit(self, branches: Sequence[Branch]) -> None:
        of_rows, of_totals = [], []
        for branch in branches:
            impostors = branch.impostor_scores()
            of_rows.append(mean_and_spread(impostors))
            # There is no sample of totals where a total is just the mean of its rows.
            totals = branch.sample_totals() if len(impostors) else impostors
            of_totals.append(mean_and_spread(totals) if len(totals) else of_rows[-1])
        self.means_, self.spreads_ = np.transpose(of_rows).tolist()
        self.total_means_, self.total_spreads_ = np.transpose(of_totals).tolist()

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        return self._summed([branch.score(probe) for branch in branches])

    def _summed(self, scores: Sequence[Scores]) -> Scores:
        rows = [
            (own.aligned_to(scores[0]) - mean) / spread
            for own, mean, spread in zip(scores, self.means_, self.spreads_, strict=True)
        ]
        totals = [
            (own.total - mean) / spread
            for own, mean, spread in zip(
                scores, self.total_means_, self.total_spreads_, strict=True
            )
        ]
        return Scores(self._mean(rows), scores[0].spans_s, self._mean(totals))

    def _mean(self, arrays: Sequence[Array]) -> Array:
        return np.average(arrays, axis=0, weights=self.weights)


@dataclass
class Vote(Sum):
    """Each branch votes for its best subject, with its weight. The `sum` of scores breaks ties.

    Args:
        weights: The weight of each branch's vote, and of its scores. By default they are equal.

    Attributes:
        means_: For each branch, the mean of its impostor scores.
        spreads_: For each branch, their standard deviation.
        total_means_: As `means_`, for the totals of whole recordings.
        total_spreads_: As `spreads_`, for the totals of whole recordings.
    """

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        scores = [branch.score(probe) for branch in branches]
        summed = self._summed(scores)
        winners = [own.total == own.total.max() for own in scores]
        votes = self._mean([best / best.sum() for best in winners])
        return Scores.from_votes(summed.values, summed.spans_s, votes, summed.total)
