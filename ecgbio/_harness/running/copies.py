"""Finding recordings that share their signal, however one of them was cut, filtered or resampled.

A run of beat intervals survives all that, so a search among such runs proposes pairs. A pair is
proved by what is left of both signals once their usual beat is taken away: noise and small changes
from beat to beat, which two recordings of one heart do not share. Recordings that have no lead in
common can be proved only by a run of intervals that is too irregular to recur by chance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._plugins.stages import Extractor
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import UnusableSignal
from ecgbio._types.features import Array, Features
from ecgbio._types.recording import Recording, interpolated

_RUN = 5  # intervals, which five seconds usually hold
_RUNS_SOUGHT = 20  # of one recording, at most
# A steady heart's own runs are among its neighbours, so many are taken unless the data is large.
_NEIGHBOURS, _FEWEST_NEIGHBOURS, _MOST_PAIRS = 12, 3, 1_000_000
_FARTHEST_RUN_S = 0.012
_CONTEXT = 12  # beats to either side of a run's middle
# How far a copy's intervals stray: in the same samples, after resampling, and in another lead.
_STRAYS_S = (0.0002, 0.001, 0.003)
_WORST_INTERVAL = -2.0  # so that one missed beat does not outweigh the rest
_LEAST_RHYTHM = -4.0  # a heart as steady as a clock gives a little under 0
_PAIRS_AT_ONCE = 20_000
_SAME_BEAT_S = 0.05
_BAND_HZ, _BEAT_S, _BEAT_FS = (4, 30), (0.2, 0.35), 200
_MOST_LAGS = 8  # samples at that rate
_SHARED_WAVEFORM = 0.6
_FEWEST_BEATS, _ENOUGH_BEATS = 4, 8  # fewer than enough agree more easily by chance
_MARGIN, _ALIKE_BONUS = 3.0, 10.0  # in the unit of `Copy.rhythm`


@dataclass(frozen=True)
class Copy:
    """Two recordings that share their signal.

    Attributes:
        first, second: Their places among the recordings.
        start_s: Where the second starts, on the clock of the first.
        waveform: The correlation of what their usual beats leave, in the best pair of leads.
        rhythm: The logarithm of how much likelier their intervals are for a copy than by chance.
    """

    first: int
    second: int
    start_s: float
    waveform: float
    rhythm: float

    @property
    def has_same_waveform(self) -> bool:
        return self.waveform >= _SHARED_WAVEFORM


@dataclass
class BeatTimes(Extractor):
    """One row for each beat that the gate marked, which holds its time."""

    def extract(self, recording: Recording) -> Features:
        if recording.peaks_s is None:
            raise UnusableSignal("no beats are marked")
        return Features(recording.peaks_s[:, None], np.column_stack([recording.peaks_s] * 2))


def shipped_gate(specs: Sequence[Spec]) -> Step | None:
    """Return a gate that some of these pipelines run anyway, and that is known to mark beats."""
    return next((spec.gate for spec in specs if spec.gate and spec.gate.is_ours), None)


def beat_times(gate: Step | None) -> Spec:
    """Return a spec that gives beat times. It costs nothing beside a pipeline with this gate."""
    times = Step("extractor", "beat-times", BeatTimes, {})
    return Spec("beat times", "", "", 1, gate, NodeSpec(extract=times))


@dataclass(frozen=True)
class _Proposal:
    """Two recordings, the places of a beat of each that may be one beat, and their `rhythm`."""

    first: int
    second: int
    beats: tuple[int, int]
    rhythm: float


def find_copies(
    entries: Sequence[Entry],
    peaks: Sequence[Array],
    wanted: Callable[[Array, Array], Array],
    resources: Resources,
    patience: int,
    alike: Sequence[tuple[int, int]] = (),
) -> list[Copy]:
    """Return the copies among some recordings.

    Args:
        entries: The recordings.
        peaks: The times of each one's beats; none if it has no usable ones.
        wanted: Given the places of pairs' first and second recordings, tells which to consider.
        resources: The workers, which load the proposed pairs.
        patience: The search ends once this many proposals in a row, likeliest first, have failed.
        alike: Pairs that resemble each other. A steady heart's intervals propose too many others.
    """
    proposed = _proposals(peaks, wanted, alike)
    # Every run meets every other, so chance alone reaches about the logarithm of that number.
    beyond_chance = 2 * np.log(1 + sum(map(len, peaks))) + _MARGIN
    copies: list[Copy] = []
    for start in range(0, len(proposed), patience):
        resources.progress("Checking for copies", start, len(proposed))
        batches = resources.batches(proposed[start : start + patience])
        sides = (
            [(p, *((entries[n], peaks[n]) for n in (p.first, p.second))) for p in batch]
            for batch in batches
        )
        done = dict(resources.workers(partial(_compared, pairs) for pairs in sides))
        checked = [copy for index in sorted(done) for copy in done[index]]
        found = [copy for copy in checked if copy.has_same_waveform or copy.rhythm > beyond_chance]
        if not found:
            break
        copies += found
    return copies


def _proposals(
    peaks: Sequence[Array],
    wanted: Callable[[Array, Array], Array],
    alike: Sequence[tuple[int, int]],
) -> list[_Proposal]:
    """Return the pairs that could be copies, the likeliest first."""
    from scipy.spatial import KDTree

    sizes = np.array([len(own) for own in peaks])
    if np.count_nonzero(sizes > _RUN) < 2:
        return []
    owners, times = np.repeat(np.arange(len(peaks)), sizes), np.concatenate(peaks)
    firsts = sizes.cumsum() - sizes
    starts = np.flatnonzero(owners[:-_RUN] == owners[_RUN:])
    runs = np.diff(times)[starts[:, None] + np.arange(_RUN)]
    steps = sizes[owners[starts]] // _RUNS_SOUGHT + 2
    sought = np.flatnonzero((starts - firsts[owners[starts]]) % steps == 0)
    k = int(np.clip(_MOST_PAIRS // len(sought), _FEWEST_NEIGHBOURS, _NEIGHBOURS))
    _, near = KDTree(runs).query(runs[sought], k, distance_upper_bound=_FARTHEST_RUN_S)
    rows, columns = np.nonzero(near < len(runs))
    beats = np.array([starts[sought[rows]], starts[near[rows, columns]]]) + _RUN // 2
    # Of a pair that is alike, the middle beat of one is set against the first beats of the other.
    a, b = (
        np.array([p for p in alike if min(sizes[list(p)]) >= _FEWEST_BEATS], int).reshape(-1, 2).T
    )
    tried = firsts[b, None] + np.minimum(np.arange(2 * _CONTEXT), sizes[b, None] - 1)
    more = [np.repeat(firsts[a] + sizes[a] // 2, 2 * _CONTEXT), tried.ravel()]
    ours, theirs = np.sort(np.hstack([beats, more]), axis=0)
    kept = (owners[ours] != owners[theirs]) & wanted(owners[ours], owners[theirs])
    ours, theirs, is_alike = ours[kept], theirs[kept], np.flatnonzero(kept) >= beats.shape[1]

    # On one long clock, with the recordings far apart, one search finds any beat's counterpart.
    clock = times + owners * 3 * (times.max() + 60)
    parts = (slice(at, at + _PAIRS_AT_ONCE) for at in range(0, len(ours), _PAIRS_AT_ONCE))
    rhythms = np.concatenate([[], *(_rhythm(clock, owners, ours[p], theirs[p]) for p in parts)])
    order = np.argsort(-rhythms - _ALIKE_BONUS * is_alike, kind="stable")
    order = order[rhythms[order] > _LEAST_RHYTHM]
    _, best = np.unique(owners[ours[order]] * len(peaks) + owners[theirs[order]], return_index=True)
    order = order[np.sort(best)]
    places = np.arange(len(times)) - firsts[owners]
    return [
        _Proposal(int(owners[a]), int(owners[b]), (places[a], places[b]), float(rhythm))
        for a, b, rhythm in zip(ours[order], theirs[order], rhythms[order], strict=True)
    ]


def _nearest(times: Array, sought: Array) -> Array:
    after = np.clip(times.searchsorted(sought), 1, len(times) - 1)
    return after - (sought - times[after - 1] < times[after] - sought)


def _rhythm(clock: Array, owners: Array, ours: Array, theirs: Array) -> Array:
    """Return the evidence that the intervals around each pair of beats are the same intervals."""
    around = ours[:, None] + np.arange(-_CONTEXT, _CONTEXT + 1)
    beats = np.clip(around, 0, len(clock) - 1)
    expected = clock[beats] + (clock[theirs] - clock[ours])[:, None]
    first, last = (owners.searchsorted(owners[theirs], side) for side in ("left", "right"))
    is_shared = (beats == around) & (owners[beats] == owners[ours, None])
    is_shared &= expected > clock[first, None] - _SAME_BEAT_S
    is_shared &= expected < clock[last - 1, None] + _SAME_BEAT_S
    intervals = np.diff(np.where(is_shared, clock[beats], np.nan))
    misfits = np.diff(clock[_nearest(clock, expected)]) - intervals
    # An interval tells as much as it differs from those before it, which allows for bigeminy.
    earlier = np.pad(intervals, [(0, 0), (3, 0)], constant_values=np.nan)
    surprises = np.fmin.reduce([abs(intervals - earlier[:, 3 - lag : -lag]) for lag in (1, 2, 3)])
    each = (np.log1p(surprises / s) - np.log1p((misfits / s) ** 2) for s in _STRAYS_S)
    return np.max([np.nansum(np.maximum(own, _WORST_INTERVAL), axis=1) for own in each], axis=0)


def _compared(pairs: Sequence[tuple[Any, ...]]) -> list[Copy]:
    """Load the two sides of each proposal, and compare their waveforms. This runs on a worker."""
    found = []
    for proposal, *sides in pairs:
        times, remainders = [], []
        for (entry, peaks), middle, lags in zip(
            sides, proposal.beats, (0, _MOST_LAGS), strict=True
        ):
            recording, near = entry.load(), peaks[max(middle - _CONTEXT, 0) : middle + _CONTEXT + 1]
            times.append(near[(near >= _BEAT_S[0]) & (near + _BEAT_S[1] <= recording.seconds)])
            if len(times[-1]) >= _FEWEST_BEATS:
                remainders.append(_remainders(recording, times[-1], lags))
        ours_s, theirs_s = (side[1][beat] for side, beat in zip(sides, proposal.beats, strict=True))
        best = 0.0, ours_s - theirs_s
        if len(remainders) == 2:
            waveform, start_s = _best_alignment(times, remainders, ours_s - times[1])
            best = (waveform, start_s if waveform >= _SHARED_WAVEFORM else best[1])
        found.append(Copy(proposal.first, proposal.second, best[1], best[0], proposal.rhythm))
    return found


def _best_alignment(
    times: Sequence[Array], remainders: Sequence[Array], starts_s: Array
) -> tuple[float, float]:
    """Return the highest `waveform`, with its start. A steady rhythm allows several starts."""
    dots = np.tensordot(remainders[0], remainders[1], axes=(-1, -1))
    found = [(0.0, 0.0)]
    for start_s in starts_s.tolist():
        theirs = _nearest(times[1], times[0] - start_s)
        ours = np.flatnonzero(abs(times[1][theirs] + start_s - times[0]) < _SAME_BEAT_S)
        if len(ours) >= _FEWEST_BEATS:
            likeness = abs(dots[ours, :, :, theirs[ours]].mean(axis=0)).max()
            found.append((float(likeness * min(len(ours) / _ENOUGH_BEATS, 1) ** 0.5), start_s))
    return max(found)


def _remainders(recording: Recording, peaks_s: Array, lags: int) -> Array:
    """Return what the usual beat leaves of each: shape (n_beats, n_leads, 2 lags + 1, n_values).

    A filter or another lead moves every peak by the same time, which the lags allow for.
    """
    from scipy.signal import butter, sosfiltfilt

    start_s = max(round(peaks_s[0]) - 2, 0)
    part = recording.crop(start_s, peaks_s[-1] + 2)
    band = np.minimum(_BAND_HZ, 0.45 * part.fs)
    signals = sosfiltfilt(
        butter(2, band, "band", fs=part.fs, output="sos"), np.nan_to_num(part.signals)
    )
    before, after = (round(seconds * _BEAT_FS) for seconds in _BEAT_S)
    times = peaks_s[:, None] - start_s + np.arange(-before - lags, after + lags) / _BEAT_FS
    beats = np.stack([interpolated(lead, times * part.fs) for lead in signals], 1, dtype=np.float32)
    beats -= beats.mean(axis=0)
    # Each moment of the beat and each beat counts alike, or the QRS or one odd beat would decide.
    beats /= np.linalg.norm(beats, axis=0) + 1e-12
    moved = np.stack([beats[:, :, n : n + before + after : 2] for n in range(2 * lags + 1)], axis=2)
    return moved / (np.linalg.norm(moved, axis=-1, keepdims=True) + 1e-12)
