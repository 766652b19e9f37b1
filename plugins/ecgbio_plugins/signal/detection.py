"""Heartbeat detection.

Beats are peaks of the signal's steepness, judged against the steepness of the beats around them.
The reference is a running median, so an artefact disturbs only its own seconds, and nothing depends
on polarity or unit. Thresholds were chosen on the DS1 half of MIT-BIH, on LUDB and on QT records.
"""

from functools import lru_cache

import numpy as np
import scipy

from ecgbio import Array
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, block_means

_WORKING_HZ = 110.0
_BAND_HZ = (5.0, 25.0)
_QRS_S = 0.09
_REFRACTORY_S = 0.24
_BLOCK_S = 1.5
_LEVEL_BLOCKS = 7
_SURE = 0.28  # of the level of nearby beats
_FAINT = 0.12  # accepted only where the rhythm has a gap
_GAP = 1.65  # in typical R-R intervals
_T_WAVE_S = 0.38
_T_WAVE = 0.5  # of the beat before it
_P_WAVE_S = 0.3
_P_WAVE = 0.7
_EXTRA_SPAN = 1.3
_EXTRA = 0.65
_FLOOR = 2.2


def steepness(x: Array, fs: float) -> tuple[Array, float, float]:
    """Return the RMS slope over a QRS width, its rate, and the time of its first sample."""
    step = max(int(fs / _WORKING_HZ), 1)
    rate = fs / step
    slope = np.diff(bandpass(block_means(x, step), rate, *_BAND_HZ, 2, MAINS_HZ))
    power = scipy.ndimage.uniform_filter1d(slope * slope, round(_QRS_S * rate) | 1)
    return np.sqrt(np.abs(power)), rate, (step - 0.5) / fs


def detect_beats(x: Array, fs: float) -> Array:
    """Return the time in seconds of each R peak of a finite 1-D signal of 100 Hz or more."""
    if len(x) < fs:
        return np.empty(0)
    envelope, rate, start_s = steepness(x, fs)
    return place_on_peaks(x, fs, pick_beats(envelope, rate) / rate + start_s)


def pick_beats(envelope: Array, rate: float) -> Array:
    """Return the indices of the peaks of `steepness` that are heartbeats."""
    at, _ = scipy.signal.find_peaks(envelope, distance=round(_REFRACTORY_S * rate))
    if not len(at):
        return np.asarray(at)
    height, times = envelope[at], at / rate
    size = min(round(_BLOCK_S * rate), len(envelope))
    blocks = envelope[: len(envelope) // size * size].reshape(-1, size)
    block = np.minimum(at // size, len(blocks) - 1)
    level = _running_median(blocks.max(axis=1), _LEVEL_BLOCKS)
    level = np.maximum(level, 0.1 * median(level) + 1e-300)[block]
    floor = _running_median(np.sort(blocks[:, ::4], axis=1)[:, size // 12], 3)[block]
    strength = height / level

    beats = np.flatnonzero(strength > _SURE)
    beats = _drop_p_and_t_waves(beats, times, height)
    beats = _drop_extra(beats, times, height)
    faint = (strength > _FAINT) & (height > _FLOOR * floor)
    return np.asarray(at[_fill_gaps(beats, times, height * faint)])


def median(values: Array) -> float:
    """The median of a short 1-D array, in a tenth of the time that numpy's checks take."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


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
        usual = _running_median(np.diff(t), 15)[1:]
        weakest = (h[1:-1] <= h[:-2]) & (h[1:-1] < h[2:])
        weak = h[1:-1] < _EXTRA * _running_median(h, 15)[1:-1]
        crowded = np.minimum(t[1:-1] - t[:-2], t[2:] - t[1:-1]) < 0.28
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
        usual = _running_median(apart, 15)
        found = []
        for gap in np.flatnonzero(apart > _GAP * usual):
            first, last = beats[gap], beats[gap + 1]
            t = times[first:last]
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
    margin = round(0.02 * fs)
    half = round(0.08 * fs) + margin
    at = np.round(times * fs).astype(int)[:, None] + np.arange(-half, half + 1)
    cuts = x.take(at, mode="clip")
    # Averaging over each mains period keeps hum from choosing the peak.
    for origin, hz in enumerate(MAINS_HZ):
        size = round(fs / hz)
        cuts = scipy.ndimage.uniform_filter1d(cuts, size, axis=1, origin=-origin * (size % 2 == 0))
    at, cuts = at[:, margin:-margin], cuts[:, margin:-margin]
    cuts = (
        cuts
        - cuts[:, :1]
        - (cuts[:, -1:] - cuts[:, :1]) * np.arange(at.shape[1]) / (at.shape[1] - 1)
    )
    up, down = cuts.max(axis=1), -cuts.min(axis=1)
    positive = 3 * up >= down if median(up) >= median(down) else up > 3 * down
    best = np.where(positive, cuts.argmax(axis=1), cuts.argmin(axis=1))
    return np.minimum(np.maximum(at[:, 0] + best, 0), len(x) - 1) / fs
