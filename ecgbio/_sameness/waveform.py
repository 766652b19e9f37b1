"""Proving a copy by what is left of two signals once their usual beat is taken away.

That remainder is noise, and small changes from beat to beat. Two recordings of one heart do not
share it.
"""

from typing import NamedTuple

import numpy as np

from ecgbio._sameness.rhythm import CONTEXT, FEWEST_BEATS, SAME_BEAT_S, nearest
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording, interpolated

SHARED = 0.6
"""The correlation of remainders from which two recordings share their signal."""

_BAND_HZ = (4, 30)
_BEFORE_S, _AFTER_S, _BEAT_FS = 0.2, 0.35, 200
_MOST_LAG = 8  # samples at that rate
_FILTER_MARGIN_S = 2
_ENOUGH_BEATS = 8  # fewer agree more easily by chance
_TINY = 1e-12


class Stretch(NamedTuple):
    """A recording, the times of its beats, and the place of the one around which to compare."""

    recording: Recording
    peaks_s: Array
    beat: int

    def whole_beats_s(self) -> Array:
        """Return the times of the nearby beats that the recording's ends do not cut."""
        near = self.peaks_s[max(self.beat - CONTEXT, 0) : self.beat + CONTEXT + 1]
        return near[(near >= _BEFORE_S) & (near + _AFTER_S <= self.recording.seconds)]


class Alignment(NamedTuple):
    """The correlation of two remainders, and where the second recording starts in the first."""

    correlation: float
    start_s: float


def aligned(first: Stretch, second: Stretch) -> Alignment:
    """Return the best correlation in any pair of leads. If it proves nothing, the start is a guess.

    A steady rhythm does not show which beat is which, so the first stretch's middle beat is tried
    against each beat of the second.
    """
    middle_s = first.peaks_s[first.beat]
    guessed_start_s = float(middle_s - second.peaks_s[second.beat])
    our_times, their_times = first.whole_beats_s(), second.whole_beats_s()
    if min(len(our_times), len(their_times)) < FEWEST_BEATS:
        return Alignment(0.0, guessed_start_s)
    ours = _remainders(first.recording, our_times, most_lag=0)[:, :, 0]
    # A filter or another lead moves every peak by the same time, which the lags allow for.
    theirs = _remainders(second.recording, their_times, most_lag=_MOST_LAG)
    # Its axes are our beat, our lead, their beat, their lead and the lag.
    correlations = np.tensordot(ours, theirs, axes=(-1, -1))

    best = Alignment(0.0, guessed_start_s)
    for start_s in (middle_s - their_times).tolist():
        counterparts = nearest(their_times, our_times - start_s)
        misses_s = their_times[counterparts] + start_s - our_times
        shared = np.flatnonzero(abs(misses_s) < SAME_BEAT_S)
        if len(shared) < FEWEST_BEATS:
            continue
        over_beats = correlations[shared, :, counterparts[shared]].mean(axis=0)
        discount = min(len(shared) / _ENOUGH_BEATS, 1) ** 0.5
        best = max(best, Alignment(float(abs(over_beats).max() * discount), start_s))
    return best if best.correlation >= SHARED else Alignment(best.correlation, guessed_start_s)


def _remainders(recording: Recording, peaks_s: Array, most_lag: int) -> Array:
    """Return what the usual beat leaves of each, shape (n_beats, n_leads, n_lags, n_values).

    The lags run from -most_lag to most_lag. The values of each have the length 1.
    """
    from scipy.signal import butter, sosfiltfilt

    start_s = max(round(peaks_s[0]) - _FILTER_MARGIN_S, 0)
    part = recording.crop(start_s, peaks_s[-1] + _FILTER_MARGIN_S)
    band = butter(2, np.minimum(_BAND_HZ, 0.45 * part.fs), "band", fs=part.fs, output="sos")
    signals = sosfiltfilt(band, np.nan_to_num(part.signals))

    n_before, n_after = round(_BEFORE_S * _BEAT_FS), round(_AFTER_S * _BEAT_FS)
    offsets_s = np.arange(-n_before - most_lag, n_after + most_lag) / _BEAT_FS
    positions = (peaks_s[:, None] - start_s + offsets_s) * part.fs
    beats = np.stack([interpolated(lead, positions) for lead in signals], axis=1, dtype=np.float32)
    beats -= beats.mean(axis=0)
    # Each moment of the beat and each beat counts alike, or the QRS or one odd beat would decide.
    beats /= np.linalg.norm(beats, axis=0) + _TINY
    by_lag = np.lib.stride_tricks.sliding_window_view(beats, n_before + n_after, axis=-1)
    by_lag = by_lag[..., ::2]  # within the band, every second value holds all there is
    return by_lag / (np.linalg.norm(by_lag, axis=-1, keepdims=True) + _TINY)
