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
from ecgbio_plugins.signal.filters import (
    MAINS_HZ,
    bandpass,
    block_means,
    indices_around,
    moving_rms,
    odd_size,
    working_step,
)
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
_NOISE_BLOCKS = 3  # The noise is a median over this many blocks.
# A missed beat lies beyond the T wave of one neighbour and the P wave of the other.
_CLEAR_OF_T, _CLEAR_OF_P = 0.7, 0.5  # In usual intervals.
_ALWAYS_CLEAR_OF_T_S = 0.5
_GAP_ROUNDS, _FEWEST_FOR_GAPS = 4, 3

# A peak this close to a beat, and below this share of its steepness, is its T or its P wave.
_T_WAVE_S, _T_WAVE = 0.38, 0.5
_P_WAVE_S, _P_WAVE = 0.3, 0.7

# A peak is an extra one if its neighbours are about one interval apart, and it is weak or crowded.
_EXTRA_SPAN = 1.3  # In usual intervals.
_EXTRA_WEAK = 0.65  # As a share of the usual height.
_EXTRA_CROWDED_S = 0.28
_EXTRA_ROUNDS, _FEWEST_FOR_EXTRA = 3, 5

_PEAK_SEARCH_S = 0.08  # How far a complex's main peak may be from its steepest moment.
_OTHER_SIDE = 3  # A beat peaks on the unusual side only if that side is this many times larger.
_HUM_PERIOD_S = 0.02  # Of 50 Hz, the slower of the mains frequencies.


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
    slope = np.diff(bandpass(block_means(x, step), rate, *_BAND_HZ, order=2, notch_hz=MAINS_HZ))
    envelope = moving_rms(slope, odd_size(_QRS_S * rate))
    beats = replace_t_waves(_pick_beats(envelope, rate), slope, rate)
    # The first slope lies between the last sample of one block and the first of the next.
    first_slope_s = (step - 0.5) / fs
    return Steepness(envelope, rate, beats, beats / rate + first_slope_s)


def detect_beats(x: Array, fs: float) -> Array:
    """Return the time in seconds of each R peak of a finite 1-D signal of 100 Hz or more."""
    if len(x) < fs:
        return np.empty(0)
    return place_on_peaks(x, fs, steepness(x, fs).times_s)


def _pick_beats(envelope: Array, rate: float) -> Array:
    """Return the peaks of the envelope that are heartbeats, as indices into it."""
    peaks, _ = scipy.signal.find_peaks(envelope, distance=round(_REFRACTORY_S * rate))
    if not len(peaks):
        return np.asarray(peaks)
    height, times = envelope[peaks], peaks / rate
    block_size = min(round(_BLOCK_S * rate), len(envelope))
    n_blocks = len(envelope) // block_size
    blocks = envelope[: n_blocks * block_size].reshape(-1, block_size)
    block_of_peak = np.minimum(peaks // block_size, n_blocks - 1)
    strength = height / _beat_levels(blocks)[block_of_peak]

    # Here and in the functions that this calls, `beats` are indices into `times` and `height`.
    beats = np.flatnonzero(strength > _SURE)
    beats = _drop_p_and_t_waves(beats, times, height)
    if _is_steady(times[beats]):
        return np.asarray(peaks[beats])
    beats = _drop_extra(beats, times, height)
    noise = _noise_levels(blocks)[block_of_peak]
    may_fill_gap = (strength > _FAINT) & (height > _ABOVE_NOISE * noise)
    beats = _fill_gaps(beats, times, np.where(may_fill_gap, height, 0))
    return np.asarray(peaks[beats])


def _beat_levels(blocks: Array) -> Array:
    """Return how steep the beats are around each block of the envelope."""
    levels = _running_median(blocks.max(axis=1), _LEVEL_BLOCKS)
    return np.maximum(levels, _LOWEST_LEVEL * median(levels) + 1e-300)


def _noise_levels(blocks: Array) -> Array:
    """Return the value a third of the way up each block, judged from every fourth sample."""
    stride = 4
    ordered = np.sort(blocks[:, ::stride], axis=1)
    third = blocks.shape[1] // stride // 3
    return _running_median(ordered[:, third], _NOISE_BLOCKS)


def _is_steady(times: Array) -> bool:
    """Tell quickly that a rhythm can have no extra beat and no gap, as most short ones cannot."""
    apart = times[1:] - times[:-1]
    return len(apart) < 2 or bool(apart.max() < min(_GAP, 2 / _EXTRA_SPAN) * apart.min())


def median(values: Array) -> float:
    """Return the median of a short 1-D array, in a tenth of the time that numpy's checks take."""
    return float(median_row(values))


def median_row(rows: Array) -> Array:
    """Return the median of each column of a few rows, several times faster than numpy does."""
    ordered = np.sort(rows, axis=0)
    return (ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2


def _running_median(values: Array, size: int) -> Array:
    if len(values) <= size:
        return np.full(len(values), median(values))
    return np.sort(values[_mirrored_windows(len(values), size)], axis=1)[:, size // 2]


@lru_cache(maxsize=16)
def _mirrored_windows(length: int, size: int) -> Array:
    """Return the indices of the window around each place, reflected at both ends."""
    places = np.arange(length)[:, None] + np.arange(size) - size // 2
    last = length - 1
    return last - np.abs(last - np.abs(places))


def _drop_p_and_t_waves(beats: Array, times: Array, height: Array) -> Array:
    apart = np.diff(times[beats])
    later_over_earlier = height[beats[1:]] / height[beats[:-1]]
    later_is_t_wave = (apart < _T_WAVE_S) & (later_over_earlier < _T_WAVE)
    earlier_is_p_wave = (apart < _P_WAVE_S) & (later_over_earlier * _P_WAVE > 1)
    keep = np.ones(len(beats), bool)
    keep[1:] &= ~later_is_t_wave
    keep[:-1] &= ~earlier_is_p_wave
    return beats[keep]


def _drop_extra(beats: Array, times: Array, height: Array) -> Array:
    """Drop weak peaks that the rhythm does not need: their neighbours are one interval apart."""
    for _ in range(_EXTRA_ROUNDS):
        if len(beats) < _FEWEST_FOR_EXTRA:
            break
        extra = _extra_beats(times[beats], height[beats])
        if not len(extra):
            break
        beats = np.delete(beats, extra)
    return beats


def _extra_beats(times: Array, height: Array) -> Array:
    """Return the places of the beats that are extra. The first and the last never are."""
    previous, inner, following = slice(None, -2), slice(1, -1), slice(2, None)
    intervals = np.diff(times)
    usual_interval = _running_median(intervals, _RHYTHM_BEATS)[1:]
    usual_height = _running_median(height, _RHYTHM_BEATS)[inner]

    needless = times[following] - times[previous] < _EXTRA_SPAN * usual_interval
    weakest = (height[inner] <= height[previous]) & (height[inner] < height[following])
    weak = height[inner] < _EXTRA_WEAK * usual_height
    crowded = np.minimum(intervals[:-1], intervals[1:]) < _EXTRA_CROWDED_S
    return np.flatnonzero(needless & weakest & (weak | crowded)) + inner.start


def _fill_gaps(beats: Array, times: Array, height: Array) -> Array:
    """Add the highest remaining peak to each interval that is too long for the rhythm.

    A peak whose `height` is 0 is never added.
    """
    for _ in range(_GAP_ROUNDS):
        if len(beats) < _FEWEST_FOR_GAPS:
            break
        apart = np.diff(times[beats])
        usual = _running_median(apart, _RHYTHM_BEATS)
        missed = []
        for gap in np.flatnonzero(apart > _GAP * usual):
            first, last = beats[gap], beats[gap + 1]
            in_gap = times[first:last]
            after_t = in_gap - times[first] > min(_CLEAR_OF_T * usual[gap], _ALWAYS_CLEAR_OF_T_S)
            before_p = times[last] - in_gap > _CLEAR_OF_P * usual[gap]
            offered = np.where(after_t & before_p, height[first:last], 0)
            if offered.any():
                missed.append(first + offered.argmax())
        if not missed:
            break
        beats = np.sort(np.concatenate([beats, missed]))
    return beats


def place_on_peaks(x: Array, fs: float, times: Array) -> Array:
    """Move each time to its complex's main peak, on the side where the record's beats peak."""
    if not len(times):
        return times
    margin = round(_HUM_PERIOD_S * fs)  # which averaging the hum away uses up
    indices = indices_around(times, fs, round(_PEAK_SEARCH_S * fs) + margin)
    cuts = _without_hum(x.take(indices, mode="clip"), fs)
    indices, cuts = indices[:, margin:-margin], cuts[:, margin:-margin]

    # Heights count from the straight line between each cut's ends.
    width = cuts.shape[1]
    tilt = (cuts[:, -1:] - cuts[:, :1]) * np.arange(width) / (width - 1)
    cuts = cuts - cuts[:, :1] - tilt
    up, down = cuts.max(axis=1), -cuts.min(axis=1)
    usually_up = median(up) >= median(down)
    peaks_up = _OTHER_SIDE * up >= down if usually_up else up > _OTHER_SIDE * down
    peaks = indices[:, 0] + np.where(peaks_up, cuts.argmax(axis=1), cuts.argmin(axis=1))
    return np.minimum(np.maximum(peaks, 0), len(x) - 1) / fs


def _without_hum(cuts: Array, fs: float) -> Array:
    """Average each row over one period of each mains frequency, so that hum chooses no peak."""
    # A window of even size is half a sample off centre. The second leans the other way.
    for hz, origin_if_even in zip(MAINS_HZ, (0, -1), strict=True):
        size = round(fs / hz)
        origin = origin_if_even if size % 2 == 0 else 0
        cuts = scipy.ndimage.uniform_filter1d(cuts, size, axis=1, origin=origin)
    return cuts
