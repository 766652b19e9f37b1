"""Fusers that treat their branches alike. Each gives its result on the rows of its first branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ecgbio import Array, Branch, Features, Fuser, Scores
from ecgbio_plugins import NotNegative


def mean_and_spread(sample: Array) -> tuple[float, float]:
    """Return what normalises scores like those of a sample. With no sample, nothing changes."""
    return (float(sample.mean()), float(sample.std() or 1)) if len(sample) else (0.0, 1.0)


def on_scale_of_rows(scores: Scores) -> Scores:
    """Keep the order of the totals, which may be by votes, but give them the rows' mean scores."""
    total = scores.values.mean(axis=0)
    if not np.array_equal(total, scores.total):
        total[np.lexsort((total, scores.total))] = np.sort(total)
    return Scores(scores.values, scores.spans_s, total)


@dataclass
class Concat(Fuser):
    """Joins the branches' features side by side, for one classifier.

    Large features drown small ones, unless `scale` or `lda` follows. A warning says when they do.
    """

    def join(self, features: Sequence[Features]) -> Features:
        return features[0].with_values(np.hstack([own.aligned_to(features[0]) for own in features]))


@dataclass
class Weighted(Fuser):
    """What `sum` and `vote` share: scores that are normalised by each branch's impostor scores.

    A branch's total need not be on the scale of its rows: it may be a share of votes. So rows and
    totals are normalised and added separately.

    Args:
        weights: One weight for each branch. By default they are equal.

    Attributes:
        means_: For each branch, the mean of its impostor scores.
        spreads_: For each branch, their standard deviation.
        total_means_: As `means_`, for the totals of whole recordings.
        total_spreads_: As `spreads_`, for the totals of whole recordings.
    """

    weights: tuple[NotNegative, ...] | None = None

    def check(self, n_branches: int) -> None:
        if self.weights is not None and len(self.weights) != n_branches:
            raise ValueError(f"there are {len(self.weights)} weights for {n_branches} branches")
        if self.weights is not None and not any(self.weights):
            raise ValueError("every weight is 0; give at least one branch a weight above 0")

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
        winners = [own.total == own.total.max() for own in scores]
        votes = self._mean([best / best.sum() for best in winners])
        return Scores.from_votes(summed.values, summed.spans_s, votes, summed.total)
