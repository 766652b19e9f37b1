"""Fusers that treat their branches alike. Each gives its result on the rows of its first branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ecgbio import Array, Branch, Features, Fuser, Scores
from ecgbio_plugins import NotNegative


def mean_and_spread(sample: Array) -> tuple[float, float]:
    """Return a sample's mean and standard deviation, with which to normalise scores like it.

    An empty sample gives 0 and 1, which change nothing.
    """
    if not len(sample):
        return 0.0, 1.0
    return float(sample.mean()), float(sample.std() or 1)


def on_scale_of_rows(scores: Scores) -> Scores:
    """Keep the order of the totals, which may be by votes, but give them the rows' mean scores."""
    total = scores.values.mean(axis=0)
    if not np.array_equal(total, scores.total):
        worst_to_best = np.lexsort((total, scores.total))  # mean scores break ties
        total[worst_to_best] = np.sort(total)
    return Scores(scores.values, scores.spans_s, total)


@dataclass
class Concat(Fuser):
    """Joins the branches' features side by side, for one classifier.

    Large features drown small ones, unless `scale` or `lda` follows. A warning says when they do.
    """

    def join(self, features: Sequence[Features]) -> Features:
        first = features[0]
        return first.with_values(np.hstack([branch.aligned_to(first) for branch in features]))


@dataclass
class Weighted(Fuser):
    """What `sum` and `vote` share: scores that are normalised by each branch's impostor scores.

    A branch's total need not be on the scale of its rows: it may be a share of votes. So rows and
    totals are normalised and added separately.

    Args:
        weights: One weight for each branch. By default they are equal.

    Attributes:
        means_: For each branch, the mean of its impostor scores.
        spreads_: For each branch, the standard deviation of its impostor scores.
        total_means_: As `means_`, for the totals of whole recordings.
        total_spreads_: As `spreads_`, for the totals of whole recordings.
    """

    weights: tuple[NotNegative, ...] | None = None

    def check(self, n_branches: int) -> None:
        if self.weights is None:
            return
        if len(self.weights) != n_branches:
            raise ValueError(f"there are {len(self.weights)} weights for {n_branches} branches")
        if not any(self.weights):
            raise ValueError("every weight is 0; give at least one branch a weight above 0")

    def fit(self, branches: Sequence[Branch]) -> None:
        row_scales, total_scales = [], []
        for branch in branches:
            impostors = branch.impostor_scores()
            row_scale = mean_and_spread(impostors)
            # There is no sample of totals where a total is just the mean of its rows.
            totals = branch.sample_totals() if len(impostors) else np.empty(0)
            row_scales.append(row_scale)
            total_scales.append(mean_and_spread(totals) if len(totals) else row_scale)
        self.means_, self.spreads_ = np.transpose(row_scales).tolist()
        self.total_means_, self.total_spreads_ = np.transpose(total_scales).tolist()

    def _summed(self, scores: Sequence[Scores]) -> Scores:
        first = scores[0]
        rows = [branch_scores.aligned_to(first) for branch_scores in scores]
        totals = [branch_scores.total for branch_scores in scores]
        return Scores(
            self._normalised_mean(rows, self.means_, self.spreads_),
            first.spans_s,
            self._normalised_mean(totals, self.total_means_, self.total_spreads_),
        )

    def _normalised_mean(
        self, arrays: Sequence[Array], means: Sequence[float], spreads: Sequence[float]
    ) -> Array:
        """Return the weighted mean of the branches' arrays, each normalised by its scale."""
        by_branch = zip(arrays, means, spreads, strict=True)
        return self._mean([(array - mean) / spread for array, mean, spread in by_branch])

    def _mean(self, arrays: Sequence[Array]) -> Array:
        return np.average(arrays, axis=0, weights=self.weights)


@dataclass
class Sum(Weighted):
    """A weighted mean of scores, each measured by how much its branch's scores vary among people.

    Args:
        weights: One weight for each branch. By default they are equal, and so is each one's say.
            A weight of 0 switches its branch off.
        totals: With `mean`, a branch that votes keeps its order of people, but brings its rows'
            mean scores in that order. With `own` it brings its shares of votes, which hardly vary
            among impostors and so drown the rest. Galleries from before release 0.3 use `own`.
    """

    totals: Literal["mean", "own"] = "mean"

    earlier_defaults: ClassVar[Mapping[str, str]] = {"totals": "own"}

    def fit(self, branches: Sequence[Branch]) -> None:
        if self.totals == "own":
            super().fit(branches)
            return
        scales = [mean_and_spread(branch.typical_scores()) for branch in branches]
        self.means_, self.spreads_ = np.transpose(scales).tolist()
        self.total_means_, self.total_spreads_ = self.means_, self.spreads_

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        scores = [branch.score(probe) for branch in branches]
        if self.totals == "mean":
            scores = list(map(on_scale_of_rows, scores))
        return self._summed(scores)


@dataclass
class Vote(Weighted):
    """Each branch votes for its best subject, with its weight. The sum of scores breaks ties.

    Args:
        weights: The weight of each branch's vote, and of its scores. By default they are equal.
    """

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        scores = [branch.score(probe) for branch in branches]
        summed = self._summed(scores)
        totals = [branch_scores.total for branch_scores in scores]
        winners = [total == total.max() for total in totals]
        # Subjects who tie for a branch's best score share its vote.
        votes = self._mean([best / best.sum() for best in winners])
        return Scores.from_votes(summed.values, summed.spans_s, votes, summed.total)
