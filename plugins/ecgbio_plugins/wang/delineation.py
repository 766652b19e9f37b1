"""Locating the P, QRS and T waves of each beat.

The waves are found on the median beat, where noise is least, and then followed in each beat.
"""

import numpy as np
import scipy

from ecgbio import Array, Recording

POINTS = ("p_onset", "p", "p_end", "q", "r", "s", "t_onset", "t", "t_end")
"""In the paper: L′, P, P′, Q, R, S, S′, T and T′."""

_FS = 500.0
_BEFORE_S, _AFTER_S = 0.4, 0.4
_R = round(_BEFORE_S * _FS)
_LONGEST_RT_S = 0.64
_P_REACH_S, _T_REACH_S = 0.08, 0.14
_P_ROAM_S, _T_ROAM_S = 0.03, 0.03
# Chosen on the odd-numbered people of LUDB.
_P_HALF_S, _T_HALF_S = 0.05, 0.085
_P_NEGATIVE, _T_NEGATIVE = 0.5, 0.8
_T_DELAY_S, _T_SPREAD = 0.215, 0.42
_SMOOTHING_S = 0.01


def _samples(seconds: float) -> int:
    return round(seconds * _FS)


def delineate(recording: Recording) -> tuple[Array, Array, Array]:
    """Delineate the first lead's beats, which must be marked.

    Returns:
        The spans of the beats used, shape (n_beats, 2); the times of their `POINTS` in seconds,
        shape (n_beats, 9); and the signal at those times, in the same shape.
    """
    spans = recording.beats(_BEFORE_S, _AFTER_S, fs=10).spans_s
    peaks = spans[:, 0] + _BEFORE_S
    grid = np.arange(-_R, _samples(_LONGEST_RT_S)) / _FS
    beats = np.interp(
        (peaks[:, None] + grid) * recording.fs, np.arange(len(recording.signal)), recording.signal
    )
    rr_s = float(np.median(np.diff(peaks))) if len(peaks) > 1 else 0.85
    usual = np.median(beats, axis=0)
    onset, end = _qrs_bounds(usual)

    # The QRS is cut out before smoothing, or it would smear into its neighbours.
    slow = beats.copy()
    slow[:, onset:end] = np.linspace(beats[:, onset], beats[:, end], end - onset, axis=1)
    slow = scipy.ndimage.gaussian_filter1d(slow, _SMOOTHING_S * _FS, axis=1)
    usual_slow = np.median(slow, axis=0)
    t_range = (
        end + _samples(0.04),
        _R + _samples(min(0.42 * np.sqrt(rr_s) + 0.02, 0.62 * rr_s, 0.5)),
    )
    p_range = onset - _samples(min(0.24, 0.3 * rr_s)), onset - _samples(0.02)
    # T is expected at a delay after the QRS that grows with the square root of the R-R interval.
    late = (np.arange(len(grid)) - end) / _FS / (_T_DELAY_S * np.sqrt(rr_s)) - 1
    t_prior = np.exp(-0.5 * (late / _T_SPREAD) ** 2)
    t_at, t_sign = _wave(usual_slow, *t_range, _T_HALF_S, t_prior, _T_NEGATIVE)
    p_at, p_sign = _wave(usual_slow, *p_range, _P_HALF_S, np.ones(len(grid)), _P_NEGATIVE)

    p = _extreme(p_sign * slow, p_at - _samples(_P_ROAM_S), min(p_at + _samples(_P_ROAM_S), onset))
    t = _extreme(t_sign * slow, max(t_at - _samples(_T_ROAM_S), end), t_at + _samples(_T_ROAM_S))
    r_sign = 1 if usual[_R] >= usual[onset] else -1
    q = _extreme(-r_sign * beats, min(onset, _R - 2), _R)
    s = _extreme(-r_sign * beats, _R + 1, max(end, _R + 3))
    p_reach, t_reach = _samples(_P_REACH_S), _samples(_T_REACH_S)
    at = np.column_stack(
        [
            _corner(p_sign * slow, p, p - p_reach),
            p,
            _corner(p_sign * slow, p, np.minimum(p + p_reach, onset)),
            q,
            np.full(len(peaks), _R),
            s,
            _corner(t_sign * slow, t, np.maximum(t - _samples(1.4 * _T_REACH_S), end)),
            t,
            _corner(t_sign * slow, t, t + t_reach),
        ]
    )
    return spans, peaks[:, None] + grid[at], np.take_along_axis(beats, at, axis=1)


def _qrs_bounds(beat: Array) -> tuple[int, int]:
    """Return where the signal last calms down before R, and first does after it."""
    slope = scipy.ndimage.gaussian_filter1d(np.abs(np.gradient(beat)), 0.008 * _FS)
    calm = slope < 0.1 * slope[_R - _samples(0.06) : _R + _samples(0.06)].max()
    before, after = (
        calm[_R - _samples(0.02) : _R - _samples(0.12) : -1],
        calm[_R + _samples(0.02) : _R + _samples(0.14)],
    )
    onset, end = (
        _samples(0.02) + int(side.argmax() if side.any() else len(side) // 2)
        for side in (before, after)
    )
    return _R - onset, _R + end


def _wave(
    beat: Array, start: int, stop: int, half_width_s: float, prior: Array, negative_weight: float
) -> tuple[int, int]:
    """Return the place and sign of the extreme that stands out most from both its sides."""
    start = max(start, 1)
    stop = max(stop, start + 2)
    half, best = _samples(half_width_s), (0.0, (start + stop) // 2, 1)
    for sign, weight in [(1, 1.0), (-1, negative_weight)]:
        x = sign * beat
        for at in scipy.signal.find_peaks(x[start - 1 : stop + 1])[0] + start - 1:
            left, right = x[at] - x[max(at - half, 0) : at].min(), x[at] - x[at : at + half].min()
            best = max(best, (weight * prior[at] * np.sqrt(left * right), int(at), sign))
    return best[1:]


def _extreme(beats: Array, start: int, stop: int) -> Array:
    start = max(start, 0)
    return start + beats[:, start : max(stop, start + 1)].argmax(axis=1)


def _corner(beats: Array, peak: Array, fixed: Array) -> Array:
    """Return the point between a peak and a fixed point with the largest summed distance to both.

    Time and height are each scaled to the stretch, so that neither unit matters.
    """
    along = np.linspace(0, 1, 50)
    at = np.clip(
        np.round(peak[:, None] + along * (fixed - peak)[:, None]).astype(int), 0, beats.shape[1] - 1
    )
    height = np.take_along_axis(beats, at, axis=1)
    height = (height - height[:, -1:]) / (np.ptp(height, axis=1, keepdims=True) + 1e-300)
    distance = np.hypot(along, height[:, :1] - height) + np.hypot(1 - along, height)
    distance[height > height[:, :1] * (1 - along) + 1e-9] = 0  # the foot is below the chord
    return at[np.arange(len(at)), distance.argmax(axis=1)]
