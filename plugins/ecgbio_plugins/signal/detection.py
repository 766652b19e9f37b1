"""Heartbeat detection.

Beats are peaks of the signal's steepness, judged against the steepness of the beats around them.
The reference is a running median, so an artefact disturbs only its own seconds, and nothing depends
on polarity or unit. Thresholds were chosen on the DS1 half of MIT-BIH, on LUDB and on QT records.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ecgbio import Array
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, block_means, working_step
from ecgbio_plugins.signal.t_waves import replace_t_waves

_BAND_HZ = (5.0, 25.0)  # Where a QRS is strongest against P, T, wander and muscle noise.
_QRS_S = 0.09
_REFRACTORY_S = 0.24  # Two beats are never closer: 250 a minute.

# The level is the median of the highest steepness in several blocks, each long enough for a beat.
_BLOCK_S = 1.5
_LEVEL_BLOCKS = 7
_LOWEST_LEVEL = 0.1  # As a share of the whole signal's level, so that a pause holds no beats.
_SURE = 0.28  # A peak above this share of the level is a beat.

# Where the rhythm has a gap, a fainter peak will do, if it rises above the noise.
_RHYTHM_BEATS = 15  # The usual interval and height are medians over this many beats.
_GAP = 1.65  # In usual intervals.
_FAINT = 0.12  # As a share of the level.
_ABOVE_NOISE = 2.2

# A peak this close to a beat, and below this share of its steepness, is its T or its P wave.
_T_WAVE_S, _T_WAVE = 0.38, 0.5
_P_WAVE_S, _P_WAVE = 0.3, 0.7

# A peak is an extra one if its neighbours are about one interval apart, and it is weak or crowded.
_EXTRA_SPAN = 1.3  # In usual intervals.
_EXTRA_WEAK = 0.65  # As a share of the usual height.
_EXTRA_CROWDED_S = 0.28

_PEAK_SEARCH_S = 0.08  # How far a complex's main peak may be from its steepest moment.
_OTHER_SIDE = 3  # A beat peaks on the unusual side only if that side is this many times larger.


class Steepness(NamedTuple):
    """A signal's steepness, and the heartbeats in it.

    Attributes:
        envelope: The root mean square of the slope over the width of a QRS.
        rate: The envelope's sampling rate, in Hz.
        beats: The heartbeats, as indices into the envelope.
        times_s: The heartbeats, as times in the signal.
    """

    envelope: Array
    rate: float
    beats: Array
    times_s: Array


def steepness(x: Array, fs: float) -> Steepness:
    """Measure the steepness of a finite 1-D signal, and pick the heartbeats among its peaks."""
    step = working_step(fs)
    rate = fs / step
    slope = np.diff(bandpass(block_means(x, step), rate, *_BAND_HZ, 2, MAINS_HZ))
    power = scipy.ndimage.uniform_filter1d(slope * slope, round(_QRS_S * rate) | 1)
    envelope = np.sqrt(np.abs(power))
    beats = replace_t_waves(_pick_beats(envelope, rate), slope, rate)
    return Steepness(envelope, rate, beats, beats / rate + (step - 0.5) / fs)


def detect_beats(x: Array, fs: float) -> Array:
    """Return the time in seconds of each R peak of a finite 1-D signal of 100 Hz or more."""
    if len(x) < fs:
        return np.empty(0)
    return place_on_peaks(x, fs, steepness(x, fs).times_s)


def _pick_beats(envelope: Array, rate: float) -> Array:
    at, _ = scipy.signal.find_peaks(envelope, distance=round(_REFRACTORY_S * rate))
    if not len(at):
        return np.asarray(at)
    height, times = envelope[at], at / rate
    size = min(round(_BLOCK_S * rate), len(envelope))
    blocks = envelope[: len(envelope) // size * size].reshape(-1, size)
    block = np.minimum(at // size, len(blocks) - 1)
    level = _running_median(blocks.max(axis=1), _LEVEL_BLOCKS)
    level = np.maximum(level, _LOWEST_LEVEL * median(level) + 1e-300)[block]
    strength = height / level

    beats = np.flatnonzero(strength > _SURE)
    beats = _drop_p_and_t_waves(beats, times, height)
    if _is_steady(times[beats]):
        return np.asarray(at[beats])
    beats = _drop_extra(beats, times, height)
    # The noise is the value a third of the way up each block, judged from every fourth sample.
    noise = _running_median(np.sort(blocks[:, ::4], axis=1)[:, size // 12], 3)[block]
    faint = (strength > _FAINT) & (height > _ABOVE_NOISE * noise)
    return np.asarray(at[_fill_gaps(beats, times, height * faint)])


def _is_steady(times: Array) -> bool:
    """Tell quickly that a rhythm can have no extra beat and no gap, as most short ones cannot."""
    apart = times[1:] - times[:-1]
    return len(apart) < 2 or bool(apart.max() < min(_GAP, 2 / _EXTRA_SPAN) * apart.min())


def median(values: Array) -> float:
    """The median of a short 1-D array, in a tenth of the time that numpy's checks take."""
    return float(median_row(values))


def median_row(rows: Array) -> Array:
    """The median of each column of a few rows, several times faster than numpy's."""
    ordered = np.sort(rows, axis=0)
    return (ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2


def _running_median(values: Array, size: int) -> Array:
    if len(values) <= size:
        return np.full(len(values), median(values))
    return np.sort(values[_mirrored_windows(len(values), size)], axis=1)[:, size // 2]


@lru_cache(maxsize=16)
def _mirrored_windows(length: int, size: int) -> Array:
    places = np.abs(np.arange(length)[:, None] + np.arange(size) - size // 2)
    return length - 1 - np.abs(length - 1 - places)


def _drop_p_and_t_waves(beats: Array, times: Array, height: Array) -> Array:
    apart, ratio = np.diff(times[beats]), height[beats[1:]] / height[beats[:-1]]
    keep = np.ones(len(beats), bool)
    keep[1:] &= ~((apart < _T_WAVE_S) & (ratio < _T_WAVE))
    keep[:-1] &= ~((apart < _P_WAVE_S) & (ratio * _P_WAVE > 1))
    return beats[keep]


def _drop_extra(beats: Array, times: Array, height: Array) -> Array:
    """Drop weak peaks that the rhythm does not need: their neighbours are one interval apart."""
    for _ in range(3):
        if len(beats) < 5:
            break
        t, h = times[beats], height[beats]
        usual = _running_median(np.diff(t), _RHYTHM_BEATS)[1:]
        weakest = (h[1:-1] <= h[:-2]) & (h[1:-1] < h[2:])
        weak = h[1:-1] < _EXTRA_WEAK * _running_median(h, _RHYTHM_BEATS)[1:-1]
        crowded = np.minimum(t[1:-1] - t[:-2], t[2:] - t[1:-1]) < _EXTRA_CROWDED_S
        extra = (t[2:] - t[:-2] < _EXTRA_SPAN * usual) & weakest & (weak | crowded)
        if not extra.any():
            break
        beats = np.delete(beats, np.flatnonzero(extra) + 1)
    return beats


def _fill_gaps(beats: Array, times: Array, height: Array) -> Array:
    """Add the best remaining peak to each interval that is too long for the rhythm."""
    for _ in range(4):
        if len(beats) < 3:
            break
        apart = np.diff(times[beats])
        usual = _running_median(apart, _RHYTHM_BEATS)
        found = []
        for gap in np.flatnonzero(apart > _GAP * usual):
            first, last = beats[gap], beats[gap + 1]
            t = times[first:last]
            # The missed beat must lie beyond the T wave of one neighbour and the P of the other.
            clear = (t - t[0] > min(0.7 * usual[gap], 0.5)) & (times[last] - t > 0.5 * usual[gap])
            offered = height[first:last] * clear
            if offered.any():
                found.append(first + offered.argmax())
        if not found:
            break
        beats = np.sort(np.concatenate([beats, found]))
    return beats


def place_on_peaks(x: Array, fs: float, times: Array) -> Array:
    """Move each time to its complex's main peak, on the side where the record's beats peak."""
    if not len(times):
        return times
    margin = round(0.02 * fs)  # One period of 50 Hz, which the averaging below uses up.
    half = round(_PEAK_SEARCH_S * fs) + margin
    at = np.round(times * fs).astype(int)[:, None] + np.arange(-half, half + 1)
    cuts = x.take(at, mode="clip")
    # Averaging over each mains period keeps hum from choosing the peak.
    for origin, hz in enumerate(MAINS_HZ):
        size = round(fs / hz)
        cuts = scipy.ndimage.uniform_filter1d(cuts, size, axis=1, origin=-origin * (size % 2 == 0))
    at, cuts = at[:, margin:-margin], cuts[:, margin:-margin]
    # Heights count from the straight line between each cut's ends.
    tilt = (cuts[:, -1:] - cuts[:, :1]) * np.arange(at.shape[1]) / (at.shape[1] - 1)
    cuts = cuts - cuts[:, :1] - tilt
    up, down = cuts.max(axis=1), -cuts.min(axis=1)
    positive = _OTHER_SIDE * up >= down if median(up) >= median(down) else up > _OTHER_SIDE * down
    best = np.where(positive, cuts.argmax(axis=1), cuts.argmin(axis=1))
    return np.minimum(np.maximum(at[:, 0] + best, 0), len(x) - 1) / fs
