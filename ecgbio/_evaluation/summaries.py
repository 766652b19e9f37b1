"""Reducing a block of scores to what the metrics need, on the worker that computed it.

Each probe is reduced by itself, so the figures do not depend on how a study is cut into blocks.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from ecgbio._types.features import Array

# The whole of PTB-XL, the largest public set, gives 55 million scores.
EXACT_SCORES = 60_000_000
KEPT_PER_PROBE = 400
STRANGER = -1
NO_RIVAL = -1
_SCORES_AT_ONCE = 250_000  # these fit in the processor's cache


@dataclass(frozen=True)
class Summary:
    """What is left of a block of scores. `Summary(**vars(summary))` rebuilds it from plain data.

    Attributes:
        genuine: Each probe's score against its owner; NaN if there is none.
        ranks: How many people score at least as high as the owner; infinite without a score.
        rivals: The column of the best impostor of a probe that was missed, or else `NO_RIVAL`.
        n_impostors: How many impostor scores each probe has.
        impostors: Shape (n_probes, n_kept). Either all scores, with NaN for the owner, or each
            probe's middle score of each of its `_stretches`, from the highest down.
        n_subjects: The number of columns that the block had.
    """

    genuine: Array
    ranks: Array
    rivals: Array
    n_impostors: Array
    impostors: Array
    n_subjects: int

    @property
    def exact(self) -> bool:
        """Whether every impostor score was kept."""
        return bool(self.impostors.shape[1] == self.n_subjects)

    @property
    def error(self) -> float:
        """The largest relative error of a false match rate that is counted from `impostors`."""
        return 0.0 if self.exact else _stretches(self.n_subjects).error

    def weighted(self, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some of the rows, their impostor scores, and how many scores each stands for."""
        rows_at_once = max(_SCORES_AT_ONCE // self.impostors.shape[1], 1)
        for start in range(0, len(rows), rows_at_once):
            batch = rows[start : start + rows_at_once]
            scores = self.impostors[batch].astype(float, copy=False)
            if self.exact:
                weights = (~np.isnan(scores)).astype(float)
            else:
                _, weights = _starts_and_lengths(self.n_impostors[batch], self.n_subjects)
            yield batch, scores, weights


def is_exact(n_scores: int) -> bool:
    """Tell whether a pipeline with this many scores, over all its folds, keeps every one."""
    return n_scores <= EXACT_SCORES


def columns_of_owners(subjects: Sequence[str], owners: Sequence[str]) -> Array:
    """Return the column of each probe's owner among the enrolled subjects, or `STRANGER`."""
    column_of = {subject: column for column, subject in enumerate(subjects)}
    return np.array([column_of.get(owner, STRANGER) for owner in owners], int)


class _Stretches(NamedTuple):
    """A way to cut a probe's sorted scores.

    Attributes:
        edges: The places at which the stretches start and end, from the highest score down.
        error: The largest relative error in the number of scores above a threshold.
    """

    edges: Array
    error: float


@cache
def _stretches(n_subjects: int) -> _Stretches:
    """Cut a probe's sorted scores into stretches, for each of which its middle score stands.

    A stretch that starts at place p reaches at most `error` x p to either side of its middle. So
    the number of scores above any threshold is known to within that share of itself. The error is
    the least number of thousandths with which `KEPT_PER_PROBE` stretches cover all the scores.
    """
    per_mille = 0
    while True:
        per_mille += 1
        edges = [0]
        while edges[-1] < n_subjects and len(edges) <= KEPT_PER_PROBE:
            start = edges[-1]
            reach = start * per_mille // 1000
            edges.append(start + 1 + 2 * reach)
        if edges[-1] >= n_subjects:
            return _Stretches(np.array(edges), per_mille / 1000)


def _starts_and_lengths(n_impostors: Array, n_subjects: int) -> tuple[Array, Array]:
    """Return where each stretch of each probe starts, and its length."""
    edges = np.minimum(_stretches(n_subjects).edges, n_impostors[:, None])
    return edges[:, :-1], np.diff(edges)


def summarize(scores: Array, columns: Array, *, exact: bool = True, reuse: bool = False) -> Summary:
    """Reduce a block of scores.

    Args:
        scores: Shape (n_probes, n_subjects), NaN where no comparison could be made. Single
            precision is kept, and is twice as fast.
        columns: The column of each probe's owner, or `STRANGER`.
        exact: Whether to keep every impostor score, or only `KEPT_PER_PROBE` of each probe.
        reuse: Whether `scores` may be overwritten, which saves a copy.
    """
    precision = np.float32 if scores.dtype == np.float32 else np.float64
    impostors: Array = scores.astype(precision, order="C", copy=not reuse)
    n_subjects = scores.shape[1]
    mated = np.flatnonzero(columns != STRANGER)
    genuine: Array = np.full(len(scores), np.nan, precision)
    genuine[mated] = impostors[mated, columns[mated]]
    impostors[mated, columns[mated]] = np.nan

    rivals = np.array([_rival(*probe) for probe in zip(impostors, genuine, strict=True)], int)
    if exact or n_subjects <= KEPT_PER_PROBE:
        n_impostors = n_subjects - np.isnan(impostors).sum(axis=1)
        n_higher = (impostors >= genuine[:, None]).sum(axis=1)  # a tie counts against the owner
    else:
        impostors, n_impostors, n_higher = _thinned(impostors, genuine)
    ranks = np.where(np.isnan(genuine), np.inf, 1 + n_higher)
    return Summary(genuine.astype(float), ranks, rivals, n_impostors, impostors, n_subjects)


def _rival(impostors: Array, genuine: float) -> int:
    """Return the column of one probe's best impostor, or `NO_RIVAL` if the owner scores higher."""
    best = np.fmax.reduce(impostors)  # fmax passes over NaN
    return int((impostors == best).argmax()) if best >= genuine else NO_RIVAL


def _thinned(impostors: Array, genuine: Array) -> tuple[Array, Array, Array]:
    """Sort each probe's impostor scores in place, and keep the middle one of each stretch.

    Returns:
        The kept scores, how many each probe had, and how many of those reached its genuine score.
    """
    impostors.sort(axis=1)  # NaN goes last
    # The place of the genuine score counts the lower scores, and that of NaN counts them all.
    sought = np.column_stack([genuine, np.full_like(genuine, np.nan)])
    places = np.array(list(map(np.searchsorted, impostors, sought)))
    n_lower, n_impostors = places.T

    starts, lengths = _starts_and_lengths(n_impostors, impostors.shape[1])
    highest = n_impostors[:, None] - 1
    middles = highest - (starts + lengths // 2)
    kept = np.where(lengths, np.take_along_axis(impostors, middles, axis=1), np.nan)
    return kept, n_impostors, n_impostors - n_lower


@dataclass(frozen=True)
class Fold:
    """One gallery and the probes that met it.

    Attributes:
        subjects: The people who were to be enrolled, in the order of the scores' columns.
        owners: The person whom each probe came from. Anybody outside `subjects` is a stranger.
        summaries: The blocks of probes, in the order of `owners`.
        keys: Each probe's name, unique over all folds. Score files and shown beats need them.
        gap_days: The days between each probe and its owner's enrolment, NaN if unknown.
        genuine_trials: None if every probe met everybody. For a list of trials, which has no ranks,
            a mask of the probes that were compared with their owner.
        groups: For each column and each of its groups, a mask of the probes. All folds have the
            same columns and groups.
        own_threshold: The score that the pipeline brings for a false match rate of 1%, if any.
    """

    subjects: Sequence[str]
    owners: Sequence[str]
    summaries: Sequence[Summary]
    keys: Sequence[str] = ()
    gap_days: Sequence[float] | Array = ()
    genuine_trials: Array | None = None
    groups: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    pipeline_threshold: float | None = None

    @property
    def mated(self) -> Array:
        """A mask of the probes that were to be compared with their owner."""
        if self.genuine_trials is not None:
            return self.genuine_trials
        return columns_of_owners(self.subjects, self.owners) != STRANGER

    @classmethod
    def of(
        cls,
        scores: Array,
        subjects: Sequence[str],
        owners: Sequence[str],
        keys: Sequence[str] = (),
        gap_days: Sequence[float] | Array = (),
    ) -> "Fold":
        """Make a fold from all its scores at once."""
        summary = summarize(scores, columns_of_owners(subjects, owners))
        return cls(subjects, owners, [summary], keys, gap_days)
