"""Rows of numbers tied to stretches of a recording: features and scores."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgbio._types.array_likes import as_array
from ecgbio._types.errors import EcgbioError

Array: TypeAlias = NDArray[Any]

_TIE_WEIGHT = 1e-4  # less than half a vote in any recording of under 5,000 rows


@dataclass(frozen=True, eq=False, init=False)
class Features:
    """One row per beat, window or segment. Index it with a mask or slice to choose rows.

    Attributes:
        values: Shape (n_rows, n_features), float32 or float64.
        spans_s: Shape (n_rows, 2): each row's start and end in the recording, in seconds.
    """

    values: Array
    spans_s: Array

    def __init__(self, values: ArrayLike, spans_s: ArrayLike) -> None:
        values, spans_s = as_array(values), np.asarray(spans_s, float)
        if values.dtype.kind not in "fiub":  # floats, integers with or without a sign, booleans
            raise EcgbioError(f"feature values must be real numbers, not {values.dtype}")
        if values.ndim != 2 or spans_s.shape != (len(values), 2):
            raise EcgbioError(
                "features need values of shape (n_rows, n_features) and spans of shape "
                f"(n_rows, 2), but got {values.shape} and {spans_s.shape}"
            )
        if values.dtype != np.float32:
            values = values.astype(float, copy=False)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "spans_s", spans_s)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Features":
        return Features(self.values[rows], self.spans_s[rows])

    def with_values(self, values: ArrayLike) -> "Features":
        """Return new values for the same spans of time.

        Args:
            values: Shape (n_rows, any number of features).
        """
        return Features(values, self.spans_s)

    def aligned_to(self, other: "Features") -> Array:
        """Return these values on the rows of `other`, shape (len(other), n_features).

        A row that both have is kept as it is. Any other is the mean of the rows here, weighted by
        overlap, or the nearest row if none overlaps.

        Args:
            other: Rows of the same recording, which may be cut differently.
        """
        if np.array_equal(self.spans_s, other.spans_s):
            return self.values
        starts, ends = self.spans_s.T
        aligned = np.empty((len(other), self.values.shape[1]))
        for row, (start, end) in enumerate(other.spans_s):
            overlap = np.minimum(ends, end) - np.maximum(starts, start)
            is_same_span = (starts == start) & (ends == end)
            weights = is_same_span if is_same_span.any() else np.maximum(overlap, 0)
            used = np.flatnonzero(weights)
            if len(used):
                aligned[row] = np.average(self.values[used], axis=0, weights=weights[used])
            else:
                aligned[row] = self.values[overlap.argmax()]
        return aligned


@dataclass(frozen=True, eq=False, init=False)
class Scores(Features):
    """How like each enrolled subject a probe is. Higher always means more alike.

    Attributes:
        values: Shape (n_rows, n_subjects): the scores of each beat or window.
        spans_s: Shape (n_rows, 2): each row's start and end in the recording, in seconds.
        total: Shape (n_subjects,): the scores of the whole recording; by default the rows' mean.
    """

    total: Array

    def __init__(self, values: ArrayLike, spans_s: ArrayLike, total: Array | None = None) -> None:
        super().__init__(values, spans_s)
        if total is None:
            total = self.values[0] if len(self) == 1 else self.values.mean(axis=0)
        object.__setattr__(self, "total", total)

    @classmethod
    def from_votes(
        cls,
        values: ArrayLike,
        spans_s: ArrayLike,
        votes: Array,
        tie_break: Array,
        tie_weight: float = _TIE_WEIGHT,
    ) -> "Scores":
        """Join votes and their tie-break into a total, so that one threshold can judge both.

        Args:
            values: The scores of each row, shape (n_rows, n_subjects).
            spans_s: Each row's start and end in seconds, shape (n_rows, 2).
            votes: Each subject's share of the votes, from 0 to 1.
            tie_break: A score for each subject, which orders subjects with equal votes.
            tie_weight: The most that the tie-break can add or take away. Keep it under half of
                one vote's share.
        """
        order = np.asarray(tie_break, float)
        nudge = tie_weight * order / (1 + abs(order))  # keeps the order, within ±tie_weight
        return cls(values, spans_s, votes + nudge)

    def votes(self) -> Array:
        """Return each subject's share of the rows that it wins. Tied winners split a row."""
        n_subjects = self.values.shape[1]
        is_winner = self.values == self.values.max(axis=1, keepdims=True)
        rows, winners = np.divmod(np.flatnonzero(is_winner), n_subjects)
        winners_per_row = np.bincount(rows)
        shares = 1 / winners_per_row[rows]
        return np.bincount(winners, weights=shares, minlength=n_subjects) / len(self)

    def voted(self, tie_break: Array | None = None) -> "Scores":
        """Return these scores with each subject's share of the rows' votes as the total.

        Args:
            tie_break: A score for each subject, which orders subjects with equal votes. By
                default it is the present total.
        """
        order = self.total if tie_break is None else tie_break
        return Scores.from_votes(self.values, self.spans_s, self.votes(), order)
