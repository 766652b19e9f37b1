"""Proposing copies by their beats' intervals, which survive any cut, filter or change of rate.

There are three steps. Beats are paired whose runs of intervals are nearly equal. Each pair then
gets the evidence that the wider stretch around it has the same intervals. Each two recordings keep
their best pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgbio._types.features import Array

CONTEXT = 12
"""How many beats to either side of a paired beat are compared."""
SAME_BEAT_S = 0.05
FEWEST_BEATS = 4

_RUN = 5  # intervals, which five seconds usually hold
_RUNS_SOUGHT = 20  # of one recording, at most
# A steady heart's own runs are among its neighbours, so many are taken unless the data is large.
_NEIGHBOURS, _FEWEST_NEIGHBOURS, _MOST_PAIRS = 12, 3, 1_000_000
_FARTHEST_RUN_S = 0.012
# How far a copy's intervals stray: in the same samples, after resampling, and in another lead.
_STRAYS_S = (0.0002, 0.001, 0.003)
_LAGS = (1, 2, 3)  # an interval is expected to repeat one of those before it, as in bigeminy
_WORST_INTERVAL = -2.0  # so that one missed beat does not outweigh the rest
_LEAST_EVIDENCE = -4.0  # a heart as steady as a clock gives a little under 0
_ALIKE_BONUS = 10.0  # in the unit of the evidence; it changes only the order of the proposals
_PAIRS_AT_ONCE = 20_000


class Proposal(NamedTuple):
    """Two recordings that may be copies.

    Attributes:
        first, second: Their numbers, the lower first.
        first_beat, second_beat: The place, among each one's beats, of what may be one beat.
        evidence: The logarithm of how much likelier their intervals are for a copy than by chance.
    """

    first: int
    second: int
    first_beat: int
    second_beat: int
    evidence: float


class _Beats:
    """The beats of all recordings, numbered in one row.

    Attributes:
        counts: How many beats each recording has.
        firsts: The number of each recording's first beat.
        recordings: The recording of each beat.
        places: The place of each beat in its recording.
        clock: The time of each beat, on one long clock on which the recordings lie far apart.
    """

    def __init__(self, peaks_s: Sequence[Array]) -> None:
        self.counts = np.array([len(times) for times in peaks_s])
        self.firsts = self.counts.cumsum() - self.counts
        self.recordings = np.repeat(np.arange(len(peaks_s)), self.counts)
        self.places = np.arange(len(self.recordings)) - self.firsts[self.recordings]
        times = np.concatenate(peaks_s)
        # A stretch that is shifted beyond either end of a recording must not reach the next one.
        spacing_s = 3 * (times.max() + 60)
        self.clock = times + self.recordings * spacing_s


def proposals(peaks_s: Sequence[Array], alike: Sequence[tuple[int, int]] = ()) -> list[Proposal]:
    """Return the pairs of recordings that could be copies, the likeliest first.

    Args:
        peaks_s: The times of each recording's beats; none if it has no usable ones.
        alike: Recordings that resemble each other. They are tried in any case, since the intervals
            of a steady heart are near those of too many others.
    """
    if sum(len(times) > _RUN for times in peaks_s) < 2:
        return []
    beats = _Beats(peaks_s)
    by_run, by_likeness = _paired_by_runs(beats), _paired_by_likeness(beats, alike)
    pairs = np.sort(np.vstack([by_run, by_likeness]), axis=1)
    bonuses = np.repeat([0, _ALIKE_BONUS], [len(by_run), len(by_likeness)])
    is_of_two = beats.recordings[pairs[:, 0]] != beats.recordings[pairs[:, 1]]
    pairs, bonuses = pairs[is_of_two], bonuses[is_of_two]

    evidence = np.empty(len(pairs))
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        some = slice(start, start + _PAIRS_AT_ONCE)
        evidence[some] = _evidence(beats, ours=pairs[some, 0], theirs=pairs[some, 1])

    likeliest_first = np.argsort(-(evidence + bonuses), kind="stable")
    likeliest_first = likeliest_first[evidence[likeliest_first] > _LEAST_EVIDENCE]
    best: dict[tuple[int, int], Proposal] = {}
    for row in likeliest_first:
        first, second = beats.recordings[pairs[row]].tolist()
        if (first, second) not in best:
            first_beat, second_beat = beats.places[pairs[row]].tolist()
            best[first, second] = Proposal(
                first, second, first_beat, second_beat, float(evidence[row])
            )
    return list(best.values())


def _paired_by_runs(beats: _Beats) -> Array:
    """Return the middle beats of runs of intervals that are nearly equal, shape (n_pairs, 2)."""
    from scipy.spatial import KDTree

    counts = beats.counts[beats.recordings]
    starts = np.flatnonzero(beats.places + _RUN < counts)
    runs = np.diff(beats.clock)[starts[:, None] + np.arange(_RUN)]
    # Every run can be found, but only every second one, or fewer, is looked up.
    step = counts[starts] // _RUNS_SOUGHT + 2
    sought = np.flatnonzero(beats.places[starts] % step == 0)
    n_neighbours = min(max(_MOST_PAIRS // len(sought), _FEWEST_NEIGHBOURS), _NEIGHBOURS)
    distances, neighbours = KDTree(runs).query(
        runs[sought], n_neighbours, distance_upper_bound=_FARTHEST_RUN_S
    )
    rows, columns = np.nonzero(np.isfinite(distances))
    return np.column_stack([starts[sought[rows]], starts[neighbours[rows, columns]]]) + _RUN // 2


def _paired_by_likeness(beats: _Beats, alike: Sequence[tuple[int, int]]) -> Array:
    """Pair the middle beat of one recording with each of the first beats of the other."""
    recordings = np.array(alike, int).reshape(-1, 2)
    ours, theirs = recordings[beats.counts[recordings].min(axis=1) >= FEWEST_BEATS].T
    middles = beats.firsts[ours] + beats.counts[ours] // 2
    rows, places = np.nonzero(np.arange(2 * CONTEXT) < beats.counts[theirs, None])
    return np.column_stack([middles[rows], beats.firsts[theirs[rows]] + places])


def _evidence(beats: _Beats, ours: Array, theirs: Array) -> Array:
    """Return, for each pair of beats, the evidence that the intervals around them are the same."""
    our_times = _times_around(beats, ours)
    # If the two are one beat, then each of our beats has its counterpart at these times.
    expected = our_times + (beats.clock[theirs] - beats.clock[ours])[:, None]
    their_first = theirs - beats.places[theirs]
    their_last = their_first + beats.counts[beats.recordings[theirs]] - 1
    is_after_start = expected > beats.clock[their_first, None] - SAME_BEAT_S
    is_before_end = expected < beats.clock[their_last, None] + SAME_BEAT_S
    our_intervals = np.diff(np.where(is_after_start & is_before_end, our_times, np.nan))
    their_intervals = np.diff(beats.clock[nearest(beats.clock, expected)])

    # An interval counts for a copy as far as it was unforeseeable, and against one as far as the
    # two recordings disagree on it. Both are measured in what a copy may stray.
    surprises = _surprises(our_intervals)
    misfits = their_intervals - our_intervals
    by_stray = []
    for stray_s in _STRAYS_S:
        by_interval = np.log1p(surprises / stray_s) - np.log1p((misfits / stray_s) ** 2)
        by_stray.append(np.nansum(np.maximum(by_interval, _WORST_INTERVAL), axis=1))
    return np.max(by_stray, axis=0)


def _times_around(beats: _Beats, middles: Array) -> Array:
    """Return the times of the beats around each of these, with NaN beyond its recording."""
    steps = np.arange(-CONTEXT, CONTEXT + 1)
    places = beats.places[middles, None] + steps
    is_inside = (places >= 0) & (places < beats.counts[beats.recordings[middles], None])
    return np.where(is_inside, beats.clock.take(middles[:, None] + steps, mode="clip"), np.nan)


def _surprises(intervals: Array) -> Array:
    """Return how far each interval is from the nearest of the few before it in its row."""
    surprises = np.full_like(intervals, np.nan)
    for lag in _LAGS:
        change = abs(intervals[:, lag:] - intervals[:, :-lag])
        surprises[:, lag:] = np.fmin(surprises[:, lag:], change)
    return surprises


def nearest(times: Array, sought: Array) -> Array:
    """Return the place of the nearest of some rising times to each sought one."""
    after = np.clip(times.searchsorted(sought), 1, len(times) - 1)
    before = after - 1
    return np.where(sought - times[before] < times[after] - sought, before, after)
