"""Locating the P, QRS and T waves of each beat.

The waves are found on the median beat, where noise is least, and then followed in each beat. The
paper gives only the rule for a wave's boundaries. Every constant here is ours: it comes from the
usual durations of the waves, and was checked against the odd-numbered people of LUDB.
"""

from typing import NamedTuple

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
_ROUNDING = 1e-9  # keeps a point on a straight line from counting as above it


class Delineation(NamedTuple):
    """The fiducial points of a recording's beats.

    Attributes:
        spans_s: The start and end of each beat that was used, shape (n_beats, 2).
        times_s: The times of each beat's `POINTS`, shape (n_beats, 9).
        heights: The signal at those times, in the same shape.
    """

    spans_s: Array
    times_s: Array
    heights: Array


class _Wave(NamedTuple):
    """The indices of a P or T wave's points in each beat."""

    onset: Array
    peak: Array
    end: Array


class _Extreme(NamedTuple):
    """A candidate for a wave's peak. Candidates compare by their prominence first.

    Attributes:
        prominence: How far it stands out from both its sides, weighted by how likely it is.
        at: Its index in the beat.
        sign: 1 for an upright wave, and -1 for an inverted one.
    """

    prominence: float
    at: int
    sign: int


def _samples(seconds: float) -> int:
    return round(seconds * _FS)


def delineate(recording: Recording) -> Delineation:
    """Delineate the first lead's beats, which must be marked."""
    spans_s = recording.beats(_BEFORE_S, _AFTER_S, fs=10).spans_s  # a low rate, as no value is used
    peaks_s = spans_s[:, 0] + _BEFORE_S
    from_r_s = np.arange(-_R, _samples(_LONGEST_RT_S)) / _FS
    positions = (peaks_s[:, None] + from_r_s) * recording.fs
    beats = np.interp(positions, np.arange(len(recording.signal)), recording.signal)
    rr_s = float(np.median(np.diff(peaks_s))) if len(peaks_s) > 1 else _RESTING_RR_S

    indices = _locate_points(beats, rr_s)
    times_s = peaks_s[:, None] + from_r_s[indices]
    return Delineation(spans_s, times_s, np.take_along_axis(beats, indices, axis=1))


def _locate_points(beats: Array, rr_s: float) -> Array:
    """Return the indices of each beat's `POINTS`, shape (n_beats, 9)."""
    usual = np.median(beats, axis=0)
    qrs_onset, qrs_end = _qrs_bounds(usual)

    r_sign = 1 if usual[_R] >= usual[qrs_onset] else -1
    away_from_r = -r_sign * beats
    q = _highest(away_from_r, min(qrs_onset, _R - _FEWEST_QS_SAMPLES), _R)
    r = np.full(len(beats), _R)
    s = _highest(away_from_r, _R + 1, max(qrs_end, _R + 1 + _FEWEST_QS_SAMPLES))

    slow = _slow_waves(beats, qrs_onset, qrs_end)
    usual_slow = np.median(slow, axis=0)
    p = _p_wave(slow, usual_slow, qrs_onset, rr_s)
    t = _t_wave(slow, usual_slow, qrs_end, rr_s)
    return np.column_stack([p.onset, p.peak, p.end, q, r, s, t.onset, t.peak, t.end])


def _qrs_bounds(beat: Array) -> tuple[int, int]:
    """Return where the signal last calms down before R, and first does after it."""
    slope = scipy.ndimage.gaussian_filter1d(np.abs(np.gradient(beat)), _SLOPE_SMOOTHING_S * _FS)
    near = _samples(_STEEPEST_WITHIN_S)
    calm = slope < _CALM_SLOPE * slope[_R - near : _R + near].max()
    # Both stretches run away from R.
    gap = _samples(_QRS_NEAREST_S)
    before = calm[_R - gap : _R - _samples(_QRS_EARLIEST_S) : -1]
    after = calm[_R + gap : _R + _samples(_QRS_LATEST_S)]
    return _R - gap - _first_calm(before), _R + gap + _first_calm(after)


def _first_calm(calm: Array) -> int:
    """Return the index of a stretch's first calm sample, or of its middle if it has none."""
    return int(calm.argmax()) if calm.any() else len(calm) // 2


def _slow_waves(beats: Array, qrs_onset: int, qrs_end: int) -> Array:
    """Smooth the beats. The QRS is cut out first, or it would smear into its neighbours."""
    bridge = np.linspace(beats[:, qrs_onset], beats[:, qrs_end], qrs_end - qrs_onset, axis=1)
    bridged = beats.copy()
    bridged[:, qrs_onset:qrs_end] = bridge
    return scipy.ndimage.gaussian_filter1d(bridged, _SMOOTHING_S * _FS, axis=1)


def _p_wave(beats: Array, usual: Array, qrs_onset: int, rr_s: float) -> _Wave:
    """Find the P wave of the usual beat, and follow it in each beat."""
    start = qrs_onset - _samples(min(_P_FARTHEST_S, _P_FARTHEST_OF_RR * rr_s))
    stop = qrs_onset - _samples(_P_NEAREST_S)
    prior = np.ones(len(usual))
    usual_peak = _most_prominent(usual, start, stop, _P_HALF_S, prior, _P_NEGATIVE)

    upright = usual_peak.sign * beats
    roam, reach = _samples(_P_ROAM_S), _samples(_P_REACH_S)
    peak = _highest(upright, usual_peak.at - roam, min(usual_peak.at + roam, qrs_onset))
    onset = _corner(upright, peak, peak - reach)
    end = _corner(upright, peak, np.minimum(peak + reach, qrs_onset))
    return _Wave(onset, peak, end)


def _t_wave(beats: Array, usual: Array, qrs_end: int, rr_s: float) -> _Wave:
    """Find the T wave of the usual beat, and follow it in each beat."""
    latest_s = min(_QT_S * np.sqrt(rr_s) + _QT_SLACK_S, _T_FARTHEST_OF_RR * rr_s, _T_FARTHEST_S)
    start = qrs_end + _samples(_T_NEAREST_S)
    stop = _R + _samples(latest_s)
    after_qrs_s = (np.arange(len(usual)) - qrs_end) / _FS
    lateness = after_qrs_s / (_T_DELAY_S * np.sqrt(rr_s)) - 1
    prior = np.exp(-0.5 * (lateness / _T_SPREAD) ** 2)
    usual_peak = _most_prominent(usual, start, stop, _T_HALF_S, prior, _T_NEGATIVE)

    upright = usual_peak.sign * beats
    roam = _samples(_T_ROAM_S)
    peak = _highest(upright, max(usual_peak.at - roam, qrs_end), usual_peak.at + roam)
    onset = _corner(upright, peak, np.maximum(peak - _samples(_T_RISE * _T_REACH_S), qrs_end))
    end = _corner(upright, peak, peak + _samples(_T_REACH_S))
    return _Wave(onset, peak, end)


def _most_prominent(
    beat: Array, start: int, stop: int, half_width_s: float, prior: Array, negative_weight: float
) -> _Extreme:
    """Return the extreme that stands out most from both its sides, or else the range's middle."""
    start = max(start, 1)
    stop = max(stop, start + 2)
    half_width = _samples(half_width_s)
    best = _Extreme(prominence=0.0, at=(start + stop) // 2, sign=1)
    for sign, weight in [(1, 1.0), (-1, negative_weight)]:
        upright = sign * beat
        # A peak needs a neighbour on each side, so the search is one sample wider than the range.
        peaks, _ = scipy.signal.find_peaks(upright[start - 1 : stop + 1])
        for at in peaks + start - 1:
            rise = upright[at] - upright[max(at - half_width, 0) : at].min()
            fall = upright[at] - upright[at : at + half_width].min()
            prominence = weight * prior[at] * np.sqrt(rise * fall)
            best = max(best, _Extreme(prominence, int(at), sign))
    return best


def _highest(beats: Array, start: int, stop: int) -> Array:
    """Return the index of each beat's highest sample in a range, which has at least its start."""
    start = max(start, 0)
    stop = max(stop, start + 1)
    return start + beats[:, start:stop].argmax(axis=1)


def _corner(beats: Array, peak: Array, fixed: Array) -> Array:
    """Return the point between a peak and a fixed point with the largest summed distance to both.

    Time and height are each scaled to the stretch, so that neither unit matters.
    """
    along = np.linspace(0, 1, _CORNER_POINTS)  # 0 at the peak, and 1 at the fixed point
    candidates = np.round(peak[:, None] + along * (fixed - peak)[:, None]).astype(int)
    candidates = np.clip(candidates, 0, beats.shape[1] - 1)

    height = np.take_along_axis(beats, candidates, axis=1)
    height_range = np.ptp(height, axis=1, keepdims=True)
    above_fixed = height - height[:, -1:]
    height = above_fixed / np.where(height_range > 0, height_range, 1)
    peak_height = height[:, :1]

    to_peak = np.hypot(along, peak_height - height)
    to_fixed = np.hypot(1 - along, height)
    distance = to_peak + to_fixed
    # A wave's foot lies below the straight line from its peak to the fixed point.
    distance[height > peak_height * (1 - along) + _ROUNDING] = 0
    return candidates[np.arange(len(candidates)), distance.argmax(axis=1)]
