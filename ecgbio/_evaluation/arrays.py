"""The evaluator for scores that are already in memory, such as a paper's reproduction has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecgbio._evaluation.metrics import corner_counts, crossing, curve
from ecgbio._evaluation.summaries import STRANGER, own_columns, summarize
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The figures of one matrix of scores.

    Attributes:
        rank1: The share of enrolled people's probes whose owner scores higher than everybody else.
        eer: The equal error rate, or None if there is no impostor score.
        contingency: Shape (n_subjects, n_subjects): how many probes of the row's person were taken
            for the column's. A tie goes to the other person. A probe with no score against its
            owner is left out.
    """

    rank1: float
    eer: float | None
    contingency: Array


def evaluate_scores(
    scores: ArrayLike, subjects: Sequence[str], owners: Sequence[str]
) -> Evaluation:
    """Measure a matrix of scores by the same rules as `compare`.

    Args:
        scores: Shape (n_probes, n_subjects); higher means more alike. NaN is a comparison that
            could not be made, so a row of NaN counts an unusable probe as a miss.
        subjects: The enrolled people, in the order of the columns.
        owners: Whose each probe is. A probe of somebody who is not enrolled gives only impostor
            scores; to count it as a miss, give that person a column of NaN.

    Example:
        found = ecgbio.evaluate_scores([[0.9, 0.2], [0.7, 0.4]], ["a", "b"], owners=["a", "b"])
        assert found.rank1 == 0.5
    """
    scores = np.asarray(scores, float)
    if scores.shape != (len(owners), len(subjects)) or len(set(subjects)) < len(subjects):
        raise EcgbioError(
            f"scores of shape {scores.shape} need one owner for each row and a different subject "
            f"for each column, but there are {len(owners)} owners and {len(set(subjects))} subjects"
        )
    columns = own_columns(subjects, owners)
    if not (mated := columns != STRANGER).any():
        raise EcgbioError("no probe belongs to an enrolled person, so nothing can be measured")
    summary = summarize(scores, columns)
    genuine, ranks = summary.genuine[mated], summary.ranks[mated]

    contingency = np.zeros((len(subjects), len(subjects)), int)
    winners = np.where(summary.ranks == 1, columns, summary.rivals)
    np.add.at(contingency, (columns[winners >= 0], winners[winners >= 0]), 1)
    eer = None
    if n_impostor := int(summary.n_impostors.sum()):
        thresholds = np.unique(genuine[~np.isnan(genuine)])
        accepted, matched = (corner_counts(s, thresholds) for s in (genuine, summary.impostors))
        eer = crossing(*curve(accepted, len(genuine), matched, n_impostor))
    return Evaluation(float(np.mean(ranks == 1)), eer, contingency)
