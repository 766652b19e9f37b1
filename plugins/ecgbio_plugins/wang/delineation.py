"""Locating the P, QRS and T waves of each beat.

The waves are found on the median beat, where noise is least, and then followed in each beat. The
paper gives only the rule for a wave's boundaries. Every constant here is ours: it comes from the
usual durations of the waves, and was checked against the odd-numbered people of LUDB.
"""

import numpy as np
import scipy

from ecgbio import Array, Recording

POINTS = ("p_onset", "p", "p_end", "q", "r", "s", "t_onset", "t", "t_end")
"""In the paper: L′, P, P′, Q, R, S, S′, T and T′."""

# Beats are interpolated to one rate, and reach past the paper's 800 ms so that a late T can end.
_FS = 500.0
_BEFORE_S, _AFTER_S = 0.4, 0.4
_LONGEST_RT_S = 0.64
_R = round(_BEFORE_S * _FS)  # the index of R in a beat
_RESTING_RR_S = 0.85  # assumed if there is only one beat

# The QRS ends where the slope falls below a share of its steepest.
_SLOPE_SMOOTHING_S = 0.008
_CALM_SLOPE = 0.1
_STEEPEST_WITHIN_S = 0.06  # of R
_QRS_NEAREST_S = 0.02  # from R to either end of the QRS
_QRS_EARLIEST_S, _QRS_LATEST_S = 0.12, 0.14
_FEWEST_QS_SAMPLES = 2  # searched for Q or S, however narrow the QRS is

# P and T are slow, so they are looked for in a smoothed beat.
_SMOOTHING_S = 0.01
_P_HALF_S, _T_HALF_S = 0.05, 0.085  # half of a wave's usual width
_P_NEGATIVE, _T_NEGATIVE = 0.5, 0.8  # the weight of an inverted wave against an upright one
_P_ROAM_S, _T_ROAM_S = 0.03, 0.03  # how far a beat's peak may be from the median beat's
_P_REACH_S, _T_REACH_S = 0.08, 0.14  # from a peak to the fixed point of the boundary rule
_T_RISE = 1.4  # T rises more slowly than it falls, so its onset gets this much more reach

# The peak of P lies between these distances before the QRS.
_P_NEAREST_S = 0.02
_P_FARTHEST_S, _P_FARTHEST_OF_RR = 0.24, 0.3

# The peak of T comes after the QRS, and before the least of three limits after R.
_T_NEAREST_S = 0.04
_T_FARTHEST_S, _T_FARTHEST_OF_RR = 0.5, 0.62
_QT_S, _QT_SLACK_S = 0.42, 0.02  # QT at 60 beats a minute; it grows as √RR (Bazett's formula)
_T_DELAY_S = 0.215  # from the QRS's end to T's peak at 60 beats a minute
_T_SPREAD = 0.42  # the standard deviation of that delay, as a share of it

_CORNER_POINTS = 50  # tried between a peak and its fixed point
_ROUNDING = 1e-9


def _samples(seconds: float) -> int:
    return round(seconds * _FS)


def delineate(recording: Recording) -> tuple[Array, Array, Array]:
    """Delineate the first lead's beats, which must be marked.

    Returns:
        The spans of the beats used, shape (n_beats, 2); the times of their `POINTS` in seconds,
        shape (n_beats, 9); and the signal at those times, in the same shape.
    """
    spans = recording.beats(_BEFORE_S, _AFTER_S, fs=10).spans_s  # a low rate, as no value is used
    peaks = spans[:, 0] + _BEFORE_S
    grid = np.arange(-_R, _samples(_LONGEST_RT_S)) / _FS
    beats = np.interp(
        (peaks[:, None] + grid) * recording.fs, np.arange(len(recording.signal)), recording.signal
    )
    rr_s = float(np.median(np.diff(peaks))) if len(peaks) > 1 else _RESTING_RR_S
    usual = np.median(beats, axis=0)
    onset, end = _qrs_bounds(usual)

    r_sign = 1 if usual[_R] >= usual[onset] else -1
    q = _highest(-r_sign * beats, min(onset, _R - _FEWEST_QS_SAMPLES), _R)
    s = _highest(-r_sign * beats, _R + 1, max(end, _R + 1 + _FEWEST_QS_SAMPLES))

    # The QRS is cut out before smoothing, or it would smear into its neighbours.
    slow = beats.copy()
    slow[:, onset:end] = np.linspace(beats[:, onset], beats[:, end], end - onset, axis=1)
    slow = scipy.ndimage.gaussian_filter1d(slow, _SMOOTHING_S * _FS, axis=1)
    usual_slow = np.median(slow, axis=0)
    p_points = _p_wave(slow, usual_slow, onset, rr_s)
    t_points = _t_wave(slow, usual_slow, end, rr_s)

    at = np.column_stack([*p_points, q, np.full(len(peaks), _R), s, *t_points])
    return spans, peaks[:, None] + grid[at], np.take_along_axis(beats, at, axis=1)


def _qrs_bounds(beat: Array) -> tuple[int, int]:
    """Return where the signal last calms down before R, and first does after it."""
    slope = scipy.ndimage.gaussian_filter1d(np.abs(np.gradient(beat)), _SLOPE_SMOOTHING_S * _FS)
    near, gap = _samples(_STEEPEST_WITHIN_S), _samples(_QRS_NEAREST_S)
    calm = slope < _CALM_SLOPE * slope[_R - near : _R + near].max()
    before = calm[_R - gap : _R - _samples(_QRS_EARLIEST_S) : -1]
    after = calm[_R + gap : _R + _samples(_QRS_LATEST_S)]
    onset, end = (
        gap + int(side.argmax() if side.any() else len(side) // 2) for side in (before, after)
    )
    return _R - onset, _R + end


def _p_wave(beats: Array, usual: Array, qrs_onset: int, rr_s: float) -> tuple[Array, Array, Array]:
    """Return the indices of each beat's P onset, peak and end."""
    start = qrs_onset - _samples(min(_P_FARTHEST_S, _P_FARTHEST_OF_RR * rr_s))
    stop = qrs_onset - _samples(_P_NEAREST_S)
    at, sign = _wave(usual, start, stop, _P_HALF_S, np.ones(len(usual)), _P_NEGATIVE)
    upright, roam, reach = sign * beats, _samples(_P_ROAM_S), _samples(_P_REACH_S)
    peak = _highest(upright, at - roam, min(at + roam, qrs_onset))
    onset = _corner(upright, peak, peak - reach)
    return onset, peak, _corner(upright, peak, np.minimum(peak + reach, qrs_onset))


def _t_wave(beats: Array, usual: Array, qrs_end: int, rr_s: float) -> tuple[Array, Array, Array]:
    """Return the indices of each beat's T onset, peak and end."""
    latest_s = min(_QT_S * np.sqrt(rr_s) + _QT_SLACK_S, _T_FARTHEST_OF_RR * rr_s, _T_FARTHEST_S)
    start, stop = qrs_end + _samples(_T_NEAREST_S), _R + _samples(latest_s)
    lateness = (np.arange(len(usual)) - qrs_end) / _FS / (_T_DELAY_S * np.sqrt(rr_s)) - 1
    prior = np.exp(-0.5 * (lateness / _T_SPREAD) ** 2)
    at, sign = _wave(usual, start, stop, _T_HALF_S, prior, _T_NEGATIVE)
    upright, roam = sign * beats, _samples(_T_ROAM_S)
    peak = _highest(upright, max(at - roam, qrs_end), at + roam)
    onset = _corner(upright, peak, np.maximum(peak - _samples(_T_RISE * _T_REACH_S), qrs_end))
    return onset, peak, _corner(upright, peak, peak + _samples(_T_REACH_S))


def _wave(
    beat: Array, start: int, stop: int, half_width_s: float, prior: Array, negative_weight: float
) -> tuple[int, int]:
    """Return the index and sign of the extreme that stands out most from both its sides."""
    start = max(start, 1)
    stop = max(stop, start + 2)
    half, best = _samples(half_width_s), (0.0, (start + stop) // 2, 1)
    for sign, weight in [(1, 1.0), (-1, negative_weight)]:
        x = sign * beat
        for at in scipy.signal.find_peaks(x[start - 1 : stop + 1])[0] + start - 1:
            left, right = x[at] - x[max(at - half, 0) : at].min(), x[at] - x[at : at + half].min()
            best = max(best, (weight * prior[at] * np.sqrt(left * right), int(at), sign))
    return best[1:]


def _highest(beats: Array, start: int, stop: int) -> Array:
    start = max(start, 0)
    return start + beats[:, start : max(stop, start + 1)].argmax(axis=1)


def _corner(beats: Array, peak: Array, fixed: Array) -> Array:
    """Return the point between a peak and a fixed point with the largest summed distance to both.

    Time and height are each scaled to the stretch, so that neither unit matters.
    """
    along = np.linspace(0, 1, _CORNER_POINTS)
    at = np.round(peak[:, None] + along * (fixed - peak)[:, None]).astype(int)
    at = np.clip(at, 0, beats.shape[1] - 1)
    height = np.take_along_axis(beats, at, axis=1)
    span = np.ptp(height, axis=1, keepdims=True)
    height = (height - height[:, -1:]) / np.where(span > 0, span, 1)
    distance = np.hypot(along, height[:, :1] - height) + np.hypot(1 - along, height)
    # A wave's foot lies below the straight line from its peak to the fixed point.
    distance[height > height[:, :1] * (1 - along) + _ROUNDING] = 0
    return at[np.arange(len(at)), distance.argmax(axis=1)]
