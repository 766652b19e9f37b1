"""Fusers. Each gives its result on the rows of its first branch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Branch, Features, Fuser, Scores
from ecgbio_plugins import Count, Positive


@dataclass
class Concat(Fuser):
    """Joins the branches' features side by side, for one classifier."""

    def join(self, features: Sequence[Features]) -> Features:
        return features[0].with_values(np.hstack([own.aligned_to(features[0]) for own in features]))


@dataclass
class Sum(Fuser):
    """A weighted mean of scores, each normalised by its branch's impostor scores at enrolment."""

    weights: tuple[Positive, ...] | None = None

    def check(self, n_branches: int) -> None:
        if self.weights is not None and len(self.weights) != n_branches:
            raise ValueError(f"there are {len(self.weights)} weights for {n_branches} branches")

    def fit(self, branches: Sequence[Branch]) -> None:
        impostors = [branch.impostor_scores() for branch in branches]
        # One person with no background has no impostors, and then scores are added as they are.
        self.means_ = [float(s.mean()) if len(s) else 0.0 for s in impostors]
        self.spreads_ = [float(s.std() or 1) if len(s) else 1.0 for s in impostors]

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        return self._summed([branch.score(probe) for branch in branches])

    def _summed(self, scores: Sequence[Scores]) -> Scores:
        parts = list(zip(scores, self.means_, self.spreads_, strict=True))
        rows = [(own.aligned_to(scores[0]) - mean) / spread for own, mean, spread in parts]
        totals = [(own.values.mean(axis=0) - mean) / spread for own, mean, spread in parts]
        return Scores(self._mean(rows), scores[0].spans_s, self._mean(totals))

    def _mean(self, arrays: Sequence[Array]) -> Array:
        return np.average(arrays, axis=0, weights=self.weights)


@dataclass
class Vote(Sum):
    """Each branch votes for its best subject, with its weight. The `sum` of scores breaks ties."""

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        scores = [branch.score(probe) for branch in branches]
        summed = self._summed(scores)
        ballots = [Scores([own.total], [[0, 0]]).voted(summed.total).total for own in scores]
        return Scores(summed.values, summed.spans_s, self._mean(ballots))


@dataclass
class Hierarchical(Fuser):
    """The first branch names candidates; unless they are one person, the second decides among them.

    Candidates are the `top` subjects of any of the probe's rows. With `refit`, the second branch is
    fitted anew on the candidates alone; otherwise its scores are restricted to them.
    """

    refit: bool = True
    top: Count = 1

    def check(self, n_branches: int) -> None:
        if n_branches != 2:
            raise ValueError(f"it takes exactly two branches, not {n_branches}")

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        first = branches[0].score(probe)
        candidates = np.unique(np.argsort(-first.values, axis=1, kind="stable")[:, : self.top])
        # On every path a row's scores are the first branch's, so that they stay on one scale.
        rows, votes = first.values.astype(float), np.zeros(len(first.total))
        if len(candidates) == 1:
            votes[candidates] = 1
        else:
            second = (branches[1].refit(candidates) if self.refit else branches[1]).score(probe)
            if not self.refit:
                second = Scores(second.values[:, candidates], second.spans_s)
            votes[candidates] = second.voted(np.zeros(len(candidates))).total
            # The subject that the second branch picks for a row takes that row's top score.
            picked = candidates[second.aligned_to(first).argmax(axis=1)]
            rows[np.arange(len(rows)), picked] = np.nextafter(rows.max(axis=1), np.inf)
        return Scores(rows, first.spans_s, votes + 1e-3 * first.total / (1 + np.abs(first.total)))
