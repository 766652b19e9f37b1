"""Locating the waves of each beat by thresholds on its derivatives, as Kyoso and Singh do.

The survey gives no constant. These come from the usual durations of the waves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ecgbio import Array, Recording

FS = 500
_BEFORE_S, _AFTER_S = 0.35, 0.55
_R = round(_BEFORE_S * FS)  # the index of R in a beat
_RESTING_RR_S = 0.85  # assumed if there is only one beat
_NEIGHBOURS = 5  # beats averaged around each, because derivatives amplify noise

# The QRS is where the second derivative is over a share of its largest.
_QRS_SMOOTHING_S = 0.004
_QRS_BEND = 0.12
_QRS_EARLIEST_S, _QRS_LATEST_S = 0.08, 0.1

# P and T end where their slope falls below a share of their steepest.
_SLOW_SMOOTHING_S = 0.012
_FOOT_SLOPE = 0.4
_P_REACH_S, _T_REACH_S = 0.08, 0.12  # the farthest that a wave's ends are from its peak

# Their peaks lie within these distances.
_P_FARTHEST_S, _P_NEAREST_S = 0.16, 0.03  # before the QRS's onset
_T_NEAREST_S = 0.06  # after the QRS's end
_T_FARTHEST_S, _T_FARTHEST_OF_RR = 0.42, 0.55  # after R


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
        places = np.linspace(start, end, n_samples, axis=1)
        samples = np.arange(self.beats.shape[1])
        return np.array(
            [np.interp(at, samples, beat) for at, beat in zip(places, self.beats, strict=True)]
        )


class _SlowWave(NamedTuple):
    """The indices of a P or T wave's points in each beat."""

    onset: Array
    peak: Array
    end: Array


def locate_waves(recording: Recording) -> Waves:
    """Delineate the first lead's beats, which must be marked."""
    raw_beats = recording.beats(_BEFORE_S, _AFTER_S, FS)
    starts_s = raw_beats.spans_s[:, 0]
    rr_s = float(np.median(np.diff(starts_s))) if len(starts_s) > 1 else _RESTING_RR_S
    beats = scipy.ndimage.uniform_filter1d(raw_beats.values, _NEIGHBOURS, axis=0)

    qrs_onset, qrs_end = _qrs_bounds(beats)
    beats = beats - _heights_at(beats, qrs_onset)
    r = np.full(len(beats), _R)
    away_from_r = -beats if beats[:, _R].mean() >= 0 else beats
    q = _highest(away_from_r, qrs_onset, r - 1)
    s = _highest(away_from_r, r + 1, qrs_end)

    # The QRS is levelled before smoothing, or it would smear into its neighbours.
    slow = np.where(_between(beats, qrs_onset, r), 0, beats)
    slow = np.where(_between(beats, r, qrs_end), _heights_at(beats, qrs_end), slow)
    slow = scipy.ndimage.gaussian_filter1d(slow, _SLOW_SMOOTHING_S * FS, axis=1)

    p_earliest = qrs_onset - _samples(_P_FARTHEST_S)
    p_latest = qrs_onset - _samples(_P_NEAREST_S)
    p = _slow_wave(slow, p_earliest, p_latest, _P_REACH_S)
    t_earliest = qrs_end + _samples(_T_NEAREST_S)
    t_latest = r + _samples(min(_T_FARTHEST_S, _T_FARTHEST_OF_RR * rr_s))
    t = _slow_wave(slow, t_earliest, t_latest, _T_REACH_S)

    points = {
        "p_onset": p.onset,
        "p": p.peak,
        "p_end": np.minimum(p.end, qrs_onset),
        "qrs_onset": qrs_onset,
        "q": q,
        "r": r,
        "s": s,
        "qrs_end": qrs_end,
        "t": t.peak,
        "t_end": t.end,
    }
    return Waves(beats, raw_beats.spans_s, points, rr_s)


def _samples(seconds: float) -> int:
    return round(seconds * FS)


def _qrs_bounds(beats: Array) -> tuple[Array, Array]:
    """Return the first and the last index around R at which each beat bends sharply."""
    start, stop = _R - _samples(_QRS_EARLIEST_S), _R + _samples(_QRS_LATEST_S)
    bend = scipy.ndimage.gaussian_filter1d(beats, _QRS_SMOOTHING_S * FS, axis=1, order=2)
    bend = np.abs(bend[:, start:stop])
    sharp = bend >= _QRS_BEND * bend.max(axis=1, keepdims=True)
    onset = start + sharp.argmax(axis=1)
    end = stop - 1 - sharp[:, ::-1].argmax(axis=1)
    return np.minimum(onset, _R - 1), np.maximum(end, _R + 1)


def _slow_wave(beats: Array, earliest: Array, latest: Array, reach_s: float) -> _SlowWave:
    """Locate the wave that peaks between two indices."""
    upright = beats if _is_upright(beats, earliest.min(), latest.max()) else -beats
    peak = _highest(upright, earliest, latest)
    slope = np.gradient(upright, axis=1)
    reach = _samples(reach_s)
    end = _foot(-slope, peak, reach)
    # The onset is the foot of the same wave when time runs backwards.
    last = beats.shape[1] - 1
    onset = last - _foot(slope[:, ::-1], last - peak, reach)
    return _SlowWave(onset, peak, end)


def _is_upright(beats: Array, first: int, last: int) -> bool:
    """Tell whether the mean beat rises more above a straight line than it falls below it.

    The line joins two indices. This one polarity then serves all the beats.
    """
    last = max(last, first + 1)
    usual = beats.mean(axis=0)[first : last + 1]
    departure = usual - np.linspace(usual[0], usual[-1], len(usual))
    return departure.max() >= -departure.min()


def _foot(descent: Array, peak: Array, reach: int) -> Array:
    """Return where a wave's descent, past its steepest, has nearly stopped."""
    limit = np.minimum(peak + reach, descent.shape[1] - 1)
    steepest = _highest(descent, peak, limit)
    calm = descent < _FOOT_SLOPE * _heights_at(descent, steepest)
    calm &= _between(descent, steepest, limit)
    return np.where(calm.any(axis=1), calm.argmax(axis=1), limit)


def _between(beats: Array, start: Array, stop: Array) -> Array:
    """Return a mask of each beat's samples from one index to another, and at least the first."""
    samples = np.arange(beats.shape[1])
    stop = np.maximum(start, stop)
    return (samples >= start[:, None]) & (samples <= stop[:, None])


def _highest(beats: Array, start: Array, stop: Array) -> Array:
    """Return the index of each beat's highest sample from one index to another."""
    return np.where(_between(beats, start, stop), beats, -np.inf).argmax(axis=1)


def _heights_at(beats: Array, indices: Array) -> Array:
    """Return each beat's value at its index, shape (n_beats, 1)."""
    return np.take_along_axis(beats, indices[:, None], axis=1)
