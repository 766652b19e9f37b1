"""The evaluator for scores that are already in memory, such as a paper's reproduction has."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgbio._evaluation.metrics import eer_of
from ecgbio._evaluation.summaries import NO_RIVAL, STRANGER, Summary, columns_of_owners, summarize
from ecgbio._types.array_likes import as_floats, as_labels, as_text, axis_labels
from ecgbio._types.errors import EcgbioError, listed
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
        scores: Shape (n_probes, n_subjects); higher means more alike. A NaN or a masked score is
            a comparison that could not be made, so a row of them counts its probe as a miss.
        subjects: The enrolled people, in the order of the columns. The columns of a data frame
            that are named after them may come in any order.
        owners: Whose each probe is. A probe of somebody who is not enrolled gives only impostor
            scores; to count it as a miss, give that person a column of NaN.

    Example:
        found = ecgbio.evaluate_scores([[0.9, 0.2], [0.7, 0.4]], ["a", "b"], owners=["a", "b"])
        assert found.rank1 == 0.5
    """
    subjects, owners = as_labels(subjects, "subjects"), as_labels(owners, "owners")
    table, scores = scores, as_floats(scores, "scores")
    if scores.shape != (len(owners), len(subjects)) or len(set(subjects)) < len(subjects):
        raise EcgbioError(
            f"scores of shape {scores.shape} need one owner for each row and a different subject "
            f"for each column, but there are {len(owners)} owners and {len(set(subjects))} subjects"
        )
    _require_order_of_rows(axis_labels(table, 0), owners)
    scores = scores[:, _places_of(subjects, axis_labels(table, 1))]
    columns = columns_of_owners(subjects, owners)
    mated = columns != STRANGER
    if not mated.any():
        raise EcgbioError("no probe belongs to an enrolled person, so nothing can be measured")
    summary = summarize(scores, columns)

    rank1 = float(np.mean(summary.ranks[mated] == 1))
    eer = None
    if n_impostor := int(summary.n_impostors.sum()):
        eer = eer_of(summary.genuine[mated], summary.impostors, n_impostor)
    return Evaluation(rank1, eer, _contingency(summary, columns))


def _contingency(summary: Summary, columns: Array) -> Array:
    """Count how often each person was taken for each, given the column of each probe's owner."""
    winners = np.where(summary.ranks == 1, columns, summary.rivals)
    has_winner = winners != NO_RIVAL
    counts = np.zeros((summary.n_subjects, summary.n_subjects), int)
    np.add.at(counts, (columns[has_winner], winners[has_winner]), 1)
    return counts


def _places_of(subjects: Sequence[str], titles: list[Any] | None) -> list[int] | slice:
    """Return each subject's column. Titles that name none of them leave the order as it is."""
    names = [as_text(subject) for subject in subjects]
    column_names = [as_text(title) for title in titles or ()]
    if set(column_names) == set(names):
        place_of = {name: place for place, name in enumerate(column_names)}
        return [place_of[name] for name in names]
    if set(column_names) & set(names):
        strays = listed(sorted(set(column_names) - set(names)))
        raise EcgbioError(f"scores has columns that are not among subjects: {strays}")
    return slice(None)


def _require_order_of_rows(titles: list[Any] | None, owners: Sequence[str]) -> None:
    """Refuse rows that are named after the owners, but in another order."""
    if not titles or not all(isinstance(title, str) for title in titles):
        return  # numbers may equal the owners by chance
    if titles != owners and Counter(titles) == Counter(owners):
        raise EcgbioError(
            "the rows of scores name their owners in another order than `owners`; "
            "give `owners=scores.index`"
        )
