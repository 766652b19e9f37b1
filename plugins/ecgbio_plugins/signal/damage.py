"""Finding and bridging the stretches of a signal that hold no ECG."""

import numpy as np
import scipy

from ecgbio import Array

_STUCK_S = 1.0
_SATURATED_S = 0.15
_SPIKE = 6.0  # Times the usual swing. Ectopic beats reach about 4.
_SPIKE_BLOCK_S = 0.25
_SWING_BLOCKS = 6  # Enough blocks to hold a beat.
_SMOOTH_STEP = 0.1  # As a share of the signal's range.
_PULSE_S = (0.08, 0.5)  # Electrocardiographs draw a calibration pulse of 0.1 or 0.2 s.
_PULSE_JUMP = 0.15  # As a share of the signal's range.
_PULSE_WOBBLE = 0.05  # As a share of the pulse's height.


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
    """Return the spans where the signal stands still, for less long if at its highest or lowest."""
    spans = runs(x[1:] == x[:-1]) + np.array([0, 1])
    spans = spans[spans[:, 1] - spans[:, 0] > _SATURATED_S * fs]
    if not len(spans):
        return spans
    value = x[spans[:, 0]]
    at_rail = (value == np.nanmax(x)) | (value == np.nanmin(x))
    return np.asarray(spans[at_rail | (spans[:, 1] - spans[:, 0] > _STUCK_S * fs)])


def spikes(x: Array, fs: float, dead: Array) -> Array:
    """Return the spans that swing far more than the beats do. `dead` spans set no standard."""
    size = round(_SPIKE_BLOCK_S * fs)
    starts = np.arange(0, len(x), size)
    high, low = np.maximum.reduceat(x, starts), np.minimum.reduceat(x, starts)
    # Each block includes its successor's first sample, or a jump between two would go unseen.
    swing = np.append(
        np.maximum(high[:-1], x[starts[1:]]) - np.minimum(low[:-1], x[starts[1:]]),
        high[-1] - low[-1],
    )
    alive = np.ones(len(swing), bool)
    for start, stop in dead:
        alive[-(-start // size) : stop // size] = False
    if alive.sum() < 2 * _SWING_BLOCKS:
        return np.empty((0, 2), int)
    beat_swings = np.maximum.reduceat(swing[alive], np.arange(0, alive.sum(), _SWING_BLOCKS))
    # The upper of the middle values: a long quiet stretch must not make the beats look like spikes.
    usual = np.sort(beat_swings)[int(0.7 * (len(beat_swings) - 1))]
    wild = swing > _SPIKE * usual
    if wild.any():  # a calm moment between two spikes is part of the same accident
        wild |= scipy.ndimage.binary_closing(wild, np.ones(_SWING_BLOCKS))
    return np.minimum(runs(wild) * size, len(x))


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
    widths, side = np.diff(edges), round(_PULSE_S[0] * fs)
    spans = []
    for i in np.flatnonzero((widths >= side) & (widths <= _PULSE_S[1] * fs)):
        start, stop = edges[i : i + 2]
        before, top, after = x[max(start - side, 0) : start], x[start:stop], x[stop : stop + side]
        wobble = max(np.ptp(top), np.ptp(np.append(before, after)))
        if wobble < _PULSE_WOBBLE * abs(steps[start - 1]):
            spans.append((start, stop))
    return np.array(spans, int).reshape(-1, 2)


def square_edges(x: Array, fs: float, times: Array) -> Array:
    """Tell for each time whether the signal steps from one level to another there."""
    if not len(times):
        return np.empty(0, bool)
    half = round(0.07 * fs)
    at = np.round(times * fs).astype(int)[:, None] + np.arange(-half, half + 1)
    cuts = x.take(at, mode="clip")
    ordered = np.sort(cuts, axis=1)
    swing = ordered[:, -1] - ordered[:, 0]
    middle = (ordered[:, -1] + ordered[:, 0]) / 2
    ends = max(cuts.shape[1] // 6, 1)
    step = cuts[:, -ends:].mean(axis=1) - cuts[:, :ends].mean(axis=1)
    # The shares below are of each cut's swing. A step ends far from where it began, spends little
    # time between its two levels, and moves fast in one direction only.
    is_step = np.abs(step) > 0.6 * swing
    if not is_step.any():
        return is_step
    between = (np.abs(cuts - middle[:, None]) < 0.2 * swing[:, None]).mean(axis=1)
    lag = round(0.02 * fs)
    moves = cuts[:, lag:] - cuts[:, :-lag]
    up, down = moves.max(axis=1), -moves.min(axis=1)
    one_way = (np.maximum(up, down) > 0.6 * swing) & (np.minimum(up, down) < 0.3 * swing)
    # A wide QRS can pass for a step, but it neither alternates nor has a level top.
    turns = step[1:] * step[:-1] < 0
    alternates = np.append(turns, False) | np.append(False, turns)
    level = (np.abs(cuts - middle[:, None]) > 0.38 * swing[:, None]).mean(axis=1) > 0.85
    square = is_step & (between < 0.13) & one_way & (alternates | level)
    # One blurred edge does not end a train of pulses.
    square[1:-1] |= square[:-2] & square[2:]
    return np.asarray(square)
