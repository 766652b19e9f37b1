"""Finding and bridging the stretches of a signal that hold no ECG."""

import math

import numpy as np
import scipy

from ecgbio import Array
from ecgbio_plugins.signal.filters import indices_around

# The kinds of damage, as `Recording.dropped` labels them.
MISSING = "missing samples"
STUCK = "stuck or saturated"
SPIKE = "spike"
CALIBRATION_PULSES = "calibration pulses"
NOISE = "noise"
NO_HEARTBEAT = "no heartbeat"

Dropped = list[tuple[float, float, str]]
"""Stretches as `Recording.dropped` has them: the start and the end in seconds, and the kind."""

_STUCK_S = 1.0
_SATURATED_S = 0.15
_SPIKE = 6.0  # Times the usual swing. Ectopic beats reach about 4.
_SPIKE_BLOCK_S = 0.25
_SWING_BLOCKS = 6  # Enough blocks to hold a beat.
# Above the median, so that a long quiet stretch does not make the beats look like spikes.
_USUAL_SWING_QUANTILE = 0.7
_SMOOTH_STEP = 0.1  # As a share of the signal's range.

# Electrocardiographs draw a calibration pulse of 0.1 or 0.2 s.
_SHORTEST_PULSE_S, _LONGEST_PULSE_S = 0.08, 0.5
_PULSE_JUMP = 0.15  # As a share of the signal's range.
_PULSE_WOBBLE = 0.05  # As a share of the pulse's height.

# An edge is judged on a cut of the signal around it. Heights are shares of that cut's swing.
_HALF_CUT_S = 0.07
_MOVE_S = 0.02
_LARGE_MOVE, _SMALL_MOVE = 0.6, 0.3
# A sample this near the middle is between the two levels. Under this share of the samples may be.
_BETWEEN_LEVELS, _MOST_BETWEEN = 0.2, 0.13
# A sample this far from the middle is on a level. A cut is level if over this share of them are.
_ON_A_LEVEL, _LEAST_ON_A_LEVEL = 0.38, 0.85


def runs(mask: Array) -> Array:
    """Return the start and stop of each run of True, shape (n_runs, 2)."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def bridge(x: Array, spans: Array) -> Array:
    """Replace spans of samples by straight lines, so that filters do not ring at their edges."""
    if not len(spans):
        return x
    bad = np.zeros(len(x), bool)
    for start, stop in spans:
        bad[max(start, 0) : stop] = True
    if bad.all():
        return np.zeros_like(x)
    x = x.copy()
    x[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), x[~bad])
    return x


def stuck(x: Array, fs: float) -> Array:
    """Return the spans where the signal stands still.

    A shorter span counts if it is at the signal's highest or lowest value.
    """
    spans = runs(x[1:] == x[:-1])
    spans[:, 1] += 1  # n equal pairs are n + 1 equal samples
    spans = spans[spans[:, 1] - spans[:, 0] > _SATURATED_S * fs]
    if not len(spans):
        return spans
    starts, stops = spans.T
    at_rail = (x[starts] == np.nanmax(x)) | (x[starts] == np.nanmin(x))
    is_long = stops - starts > _STUCK_S * fs
    return np.asarray(spans[at_rail | is_long])


def spikes(x: Array, fs: float, dead: Array) -> Array:
    """Return the spans that swing far more than the beats do outside the `dead` spans."""
    block_size = round(_SPIKE_BLOCK_S * fs)
    swings = _block_swings(x, block_size)
    alive = np.ones(len(swings), bool)
    for start, stop in dead:
        # Only a block that lies wholly inside the span is dead.
        alive[math.ceil(start / block_size) : stop // block_size] = False
    if alive.sum() < 2 * _SWING_BLOCKS:
        return np.empty((0, 2), int)
    beat_swings = np.maximum.reduceat(swings[alive], np.arange(0, alive.sum(), _SWING_BLOCKS))
    usual = np.sort(beat_swings)[int(_USUAL_SWING_QUANTILE * (len(beat_swings) - 1))]
    wild = swings > _SPIKE * usual
    if wild.any():  # a calm moment between two spikes is part of the same accident
        wild |= scipy.ndimage.binary_closing(wild, np.ones(_SWING_BLOCKS))
    return np.minimum(runs(wild) * block_size, len(x))


def _block_swings(x: Array, block_size: int) -> Array:
    """Return the distance from the lowest to the highest sample of each block."""
    starts = np.arange(0, len(x), block_size)
    high, low = np.maximum.reduceat(x, starts), np.minimum.reduceat(x, starts)
    # Each block includes its successor's first sample, or a jump between two would go unseen.
    next_samples = x[starts[1:]]
    high[:-1] = np.maximum(high[:-1], next_samples)
    low[:-1] = np.minimum(low[:-1], next_samples)
    return high - low


def update_rate(x: Array, fs: float) -> float:
    """Return how often a second the value changes, at its busiest. Repeated samples lower it."""
    changes = x[1:] != x[:-1]
    if (changes[1:] & changes[:-1]).any():
        return fs
    gaps = np.diff(np.flatnonzero(changes))
    return fs / float(gaps.min()) if len(gaps) else 0.0


def unwrapped(x: Array) -> Array | None:
    """Undo a converter's overflow, or return None if the signal shows none.

    In an overflow, a smooth signal leaves its range at one edge and enters it at the other.
    Missing samples are left out of the result.
    """
    span = x.max() - x.min()
    if not np.isfinite(span):
        x = x[np.isfinite(x)]
        span = np.ptp(x)
    steps = np.abs(x[1:] - x[:-1])
    jumps = np.flatnonzero(steps > span / 2)
    if len(jumps) < 2 or np.median(steps[jumps]) < (1 - _SMOOTH_STEP) * span:
        return None
    # A QRS at a low rate can also cross the whole range in one step, but not from a smooth slope.
    beside = np.maximum(steps.take(jumps - 1, mode="clip"), steps.take(jumps + 1, mode="clip"))
    return np.unwrap(x, period=span) if np.median(beside) < _SMOOTH_STEP * span else None


def lone_pulses(x: Array, fs: float) -> Array:
    """Return the spans of single calibration pulses: a jump, a level top, and a jump back."""
    steps = np.diff(x)
    edges = np.flatnonzero(np.abs(steps) > _PULSE_JUMP * np.ptp(x)) + 1
    widths = np.diff(edges)
    shortest = round(_SHORTEST_PULSE_S * fs)
    spans = []
    for edge in np.flatnonzero((widths >= shortest) & (widths <= _LONGEST_PULSE_S * fs)):
        start, stop = edges[edge], edges[edge + 1]
        before = x[max(start - shortest, 0) : start]
        top = x[start:stop]
        after = x[stop : stop + shortest]
        wobble = max(np.ptp(top), np.ptp(np.append(before, after)))
        if wobble < _PULSE_WOBBLE * abs(steps[start - 1]):
            spans.append((start, stop))
    return np.array(spans, int).reshape(-1, 2)


def square_edges(x: Array, fs: float, times: Array) -> Array:
    """Tell for each time whether the signal steps from one level to another there.

    A step ends far from where it began, spends little time between its two levels, and moves fast
    in one direction only.
    """
    if not len(times):
        return np.empty(0, bool)
    cuts = x.take(indices_around(times, fs, round(_HALF_CUT_S * fs)), mode="clip")
    ordered = np.sort(cuts, axis=1)
    lowest, highest = ordered[:, 0], ordered[:, -1]
    swing = highest - lowest
    end_size = max(cuts.shape[1] // 6, 1)
    step = cuts[:, -end_size:].mean(axis=1) - cuts[:, :end_size].mean(axis=1)
    ends_far = np.abs(step) > _LARGE_MOVE * swing
    if not ends_far.any():
        return ends_far

    middle = (highest + lowest) / 2
    from_middle = np.abs(cuts - middle[:, None])
    share_between = (from_middle < _BETWEEN_LEVELS * swing[:, None]).mean(axis=1)
    is_step = ends_far & (share_between < _MOST_BETWEEN) & _moves_one_way(cuts, fs, swing)

    # A wide QRS can pass for a step, but it neither alternates nor has a level top.
    turns = step[1:] * step[:-1] < 0
    alternates = np.append(turns, False) | np.append(False, turns)
    is_level = (from_middle > _ON_A_LEVEL * swing[:, None]).mean(axis=1) > _LEAST_ON_A_LEVEL
    square = is_step & (alternates | is_level)
    # One blurred edge does not end a train of pulses.
    square[1:-1] |= square[:-2] & square[2:]
    return np.asarray(square)


def _moves_one_way(cuts: Array, fs: float, swing: Array) -> Array:
    """Tell for each cut whether it moves fast either up or down, but not both."""
    lag = round(_MOVE_S * fs)
    moves = cuts[:, lag:] - cuts[:, :-lag]
    up, down = moves.max(axis=1), -moves.min(axis=1)
    larger, smaller = np.maximum(up, down), np.minimum(up, down)
    return (larger > _LARGE_MOVE * swing) & (smaller < _SMALL_MOVE * swing)
