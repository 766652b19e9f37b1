"""The two-level fuser of Wang et al. (2008) and of Tseng, Lee and Chen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Interval

from ecgbio import Array, Branch, Fuser, Scores
from ecgbio_plugins import Count
from ecgbio_plugins.matching.fusers import mean_and_spread

_PAPERS_TIE_WEIGHT = 1e-3  # less than half a vote in any recording of under 500 rows
# How much a level's normalised score counts beside its standing among the subjects. On Heartprint
# `cross-day`, weights from 0.05 to 0.3 give the same rank-1 and EER.
_ABSOLUTE_WEIGHT = 0.3


@dataclass
class Hierarchical(Fuser):
    """The first branch names candidates; unless they are one person, the second votes among them.

    In the papers' rule the second level's votes replace the first's. A weak second level then
    overrules a good first one, and everybody without a vote is ordered by the first level alone.
    `evidence: both` adds up the two levels' votes, and orders equal votes by both levels' scores.

    Args:
        refit: Whether the second branch is fitted anew on the candidates alone. Otherwise its
            scores are restricted to them.
        top: How many of each row's best subjects become candidates.
        evidence: Whose votes make the score: the `second` level's, as in the papers, or `both`.
        second_weight: With `evidence: both`, the second level's share of the score, 0 to 1.

    Attributes:
        impostors_: With `evidence: both`, the mean and standard deviation of each level's impostor
            scores at enrolment, shape (2, 2).
    """

    refit: bool = True
    top: Count = 1
    evidence: Literal["second", "both"] = "second"
    second_weight: Annotated[float, Interval(ge=0, le=1)] = 0.33

    def check(self, n_branches: int) -> None:
        if n_branches != 2:
            raise ValueError(f"it takes exactly two branches, not {n_branches}")

    def fit(self, branches: Sequence[Branch]) -> None:
        if self.evidence == "both":
            scales = [mean_and_spread(branch.impostor_scores()) for branch in branches]
            self.impostors_ = np.array(scales)

    def fuse(self, branches: Sequence[Branch], probe: object) -> Scores:
        first = branches[0].score(probe)
        best_first = np.argsort(-first.values, axis=1, kind="stable")
        candidates = np.unique(best_first[:, : self.top])
        second = branches[1].score(probe) if self.evidence == "both" else None

        # On every path a row's scores are the first branch's, so that they stay on one scale.
        rows = first.values.astype(float)
        second_votes = np.zeros(len(first.total))
        if len(candidates) == 1:
            second_votes[candidates] = 1
        else:
            among = self._among_candidates(branches[1], probe, candidates, second)
            second_votes[candidates] = among.votes()
            # The subject that the second branch picks for a row takes that row's top score.
            picked = candidates[among.aligned_to(first).argmax(axis=1)]
            rows[np.arange(len(rows)), picked] = np.nextafter(rows.max(axis=1), np.inf)

        if second is None:
            return Scores.from_votes(
                rows, first.spans_s, second_votes, first.total, _PAPERS_TIE_WEIGHT
            )
        weights = np.array([1 - self.second_weight, self.second_weight])
        votes = [first.votes(), second_votes]
        likeness = [_likeness(first, *self.impostors_[0]), _likeness(second, *self.impostors_[1])]
        return Scores.from_votes(rows, first.spans_s, weights @ votes, weights @ likeness)

    def _among_candidates(
        self, branch: Branch, probe: object, candidates: Array, of_everybody: Scores | None
    ) -> Scores:
        """Return the second branch's scores of the candidates, reusing `of_everybody` if it can."""
        if self.refit:
            return branch.refit(candidates).score(probe)
        if of_everybody is None:
            of_everybody = branch.score(probe)
        return Scores(of_everybody.values[:, candidates], of_everybody.spans_s)


def _likeness(scores: Scores, impostor_mean: float, impostor_spread: float) -> Array:
    """Return one level's mean scores on a scale that both levels share.

    A subject's standing runs from 0 for the median subject to 1 for the best. It cancels noise
    that takes a probe further from everybody. But some subject is best even for a stranger, so
    the score itself counts too.
    """
    normalised = (scores.values.mean(axis=0) - impostor_mean) / impostor_spread
    lead = normalised - np.median(normalised)
    return lead / (lead.max() or 1) + _ABSOLUTE_WEIGHT * normalised
