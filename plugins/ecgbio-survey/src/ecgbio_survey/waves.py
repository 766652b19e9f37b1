"""Locating the waves of each beat by thresholds on its derivatives, as Kyoso and Singh do.

The survey gives no constant. These come from the usual durations of the waves.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ecgbio import Array, Recording

FS = 500
_BEFORE_S, _AFTER_S = 0.35, 0.55
_R = round(_BEFORE_S * FS)
_RESTING_RR_S = 0.85  # assumed if there is only one beat
_NEIGHBOURS = 5  # beats averaged around each, because derivatives amplify noise

# The QRS is where the second derivative is over a share of its largest.
_QRS_SMOOTHING_S = 0.004
_QRS_BEND = 0.12
_QRS_EARLIEST_S, _QRS_LATEST_S = 0.08, 0.1

# P and T end where their slope falls below a share of their steepest.
_SLOW_SMOOTHING_S = 0.012
_FOOT_SLOPE = 0.4
_P_FARTHEST_S, _P_NEAREST_S, _P_REACH_S = 0.16, 0.03, 0.08  # the first two from the QRS's onset
_T_NEAREST_S, _T_REACH_S = 0.06, 0.12  # the first from the QRS's end
_T_FARTHEST_S, _T_FARTHEST_OF_RR = 0.42, 0.55  # from R


@dataclass(frozen=True)
class Waves:
    """A recording's beats, and the points in each.

    Attributes:
        beats: Shape (n_beats, n_samples), at `FS`. Each is averaged with its neighbours, and
            starts its QRS at a height of 0.
        spans_s: Each beat's start and end in the recording.
        points: Each beat's index of p_onset, p, p_end, qrs_onset, q, r, s, qrs_end, t and t_end.
        rr_s: The usual time between beats.
    """

    beats: Array
    spans_s: Array
    points: dict[str, Array]
    rr_s: float

    def height(self, point: str) -> Array:
        """Return each beat's value at a point."""
        return self.beats[np.arange(len(self.beats)), self.points[point]]

    def seconds(self, start: str, end: str) -> Array:
        """Return each beat's time from one point to another."""
        return (self.points[end] - self.points[start]) / FS

    def stretched(self, start: Array, end: Array, n_samples: int) -> Array:
        """Resample each beat between two indices, shape (n_beats, n_samples)."""
        places, axis = np.linspace(start, end, n_samples, axis=1), np.arange(self.beats.shape[1])
        return np.array([np.interp(at, axis, x) for at, x in zip(places, self.beats, strict=True)])


def locate_waves(recording: Recording) -> Waves:
    """Delineate the first lead's beats, which must be marked."""
    cut = recording.beats(_BEFORE_S, _AFTER_S, FS)
    beats = scipy.ndimage.uniform_filter1d(cut.values, _NEIGHBOURS, axis=0)
    rr_s = float(np.median(np.diff(cut.spans_s[:, 0]))) if len(cut) > 1 else _RESTING_RR_S
    rows, r = np.arange(len(beats)), np.full(len(beats), _R)

    onset, end = _qrs_bounds(beats)
    beats = beats - beats[rows, onset, None]
    away_from_r = beats * (-1 if beats[:, _R].mean() >= 0 else 1)
    q, s = _highest(away_from_r, onset, r - 1), _highest(away_from_r, r + 1, end)

    # The QRS is levelled before smoothing, or it would smear into its neighbours.
    slow = np.where(_between(beats, onset, r), 0, beats)
    slow = np.where(_between(beats, r, end), beats[rows, end, None], slow)
    slow = scipy.ndimage.gaussian_filter1d(slow, _SLOW_SMOOTHING_S * FS, axis=1)
    p_range = onset - _samples(_P_FARTHEST_S), onset - _samples(_P_NEAREST_S)
    p_onset, p, p_end = _slow_wave(slow, *p_range, _P_REACH_S)
    t_latest = r + _samples(min(_T_FARTHEST_S, _T_FARTHEST_OF_RR * rr_s))
    _, t, t_end = _slow_wave(slow, end + _samples(_T_NEAREST_S), t_latest, _T_REACH_S)

    points = {"p_onset": p_onset, "p": p, "p_end": np.minimum(p_end, onset), "t": t, "t_end": t_end}
    points |= {"qrs_onset": onset, "q": q, "r": r, "s": s, "qrs_end": end}
    return Waves(beats, cut.spans_s, points, rr_s)


def _samples(seconds: float) -> int:
    return round(seconds * FS)


def _qrs_bounds(beats: Array) -> tuple[Array, Array]:
    first, last = _R - _samples(_QRS_EARLIEST_S), _R + _samples(_QRS_LATEST_S)
    bend = scipy.ndimage.gaussian_filter1d(beats, _QRS_SMOOTHING_S * FS, axis=1, order=2)
    bend = np.abs(bend[:, first:last])
    sharp = bend >= _QRS_BEND * bend.max(axis=1, keepdims=True)
    onset, end = first + sharp.argmax(axis=1), last - 1 - sharp[:, ::-1].argmax(axis=1)
    return np.minimum(onset, _R - 1), np.maximum(end, _R + 1)


def _slow_wave(
    beats: Array, start: Array, stop: Array, reach_s: float
) -> tuple[Array, Array, Array]:
    """Return the onset, peak and end of the wave that peaks between two indices."""
    # One polarity serves all beats: that of the mean beat's larger departure from a straight line.
    usual = beats.mean(axis=0)[start.min() : max(stop.max(), start.min() + 1) + 1]
    usual = usual - np.linspace(usual[0], usual[-1], len(usual))
    upright = beats if usual.max() >= -usual.min() else -beats
    peak, reach, slope = (
        _highest(upright, start, stop),
        _samples(reach_s),
        np.gradient(upright, axis=1),
    )
    last = beats.shape[1] - 1
    onset = last - _foot(slope[:, ::-1], last - peak, reach)
    return onset, peak, _foot(-slope, peak, reach)


def _foot(descent: Array, peak: Array, reach: int) -> Array:
    """Return where a wave's descent, past its steepest, has nearly stopped."""
    limit = np.minimum(peak + reach, descent.shape[1] - 1)
    steepest = _highest(descent, peak, limit)
    calm = descent < _FOOT_SLOPE * descent[np.arange(len(peak)), steepest, None]
    calm &= _between(descent, steepest, limit)
    return np.where(calm.any(axis=1), calm.argmax(axis=1), limit)


def _between(beats: Array, start: Array, stop: Array) -> Array:
    """Return a mask of each beat's samples from one index to another, and at least the first."""
    axis = np.arange(beats.shape[1])
    return (axis >= start[:, None]) & (axis <= np.maximum(start, stop)[:, None])


def _highest(beats: Array, start: Array, stop: Array) -> Array:
    return np.where(_between(beats, start, stop), beats, -np.inf).argmax(axis=1)
