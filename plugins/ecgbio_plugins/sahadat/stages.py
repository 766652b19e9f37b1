"""The low-pass filter, and the template with its twelve features."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgbio import Array, Extractor, Features, Preprocessor, Recording
from ecgbio_plugins import Count, Positive
from ecgbio_plugins.signal.filters import equiripple_lowpass

_SAMPLES, _FS = 150, 256.0  # the paper's template: 0.586 s
_R = 60  # the index of R in the template; the paper does not give it, and here both P and T fit
# The paper does not give its windows. These follow the waves' usual places.
_P_WINDOW = slice(0, _R - 15)  # until 60 ms before R
_S_WINDOW = slice(_R + 1, _R + 21)  # the 80 ms after R
_T_WINDOW = slice(_R + 30, _SAMPLES)  # from 120 ms after R
_TRIAL_S = 10.0  # the paper scales each trial of this length by its own range
_LONGEST_RR_S = 2.0  # stands in for the interval of a beat without neighbours


@dataclass
class Equiripple(Preprocessor):
    """A Parks-McClellan low-pass filter without delay.

    Args:
        cutoff_hz: The highest frequency that passes, in Hz.
        transition_hz: The width in Hz from there to the stop band. Narrower makes a longer filter.
    """

    cutoff_hz: Positive = 40.0
    transition_hz: Positive = 10.0

    def process(self, recording: Recording) -> Recording:
        signals = equiripple_lowpass(
            recording.signals, recording.fs, self.cutoff_hz, self.transition_hz
        )
        return recording.replace(signals=signals)


@dataclass
class Template(Extractor):
    """0.58 s of each beat, scaled by its 10 s trial's range, and features from windowed extremes.

    `qrs` must come first.

    Args:
        downsample: Keeps every n-th of the template's 150 samples. Null leaves the template out.
        features: Which features of the paper's Table I follow the template: the four intervals in
            seconds ("interval"), the eight heights ("amplitude"), "all" or "none".
    """

    downsample: Count | None = 1
    features: Literal["all", "interval", "amplitude", "none"] = "all"

    def __post_init__(self) -> None:
        if self.downsample is None and self.features == "none":
            raise ValueError("without a template and without features nothing is left")

    def extract(self, recording: Recording) -> Features:
        beats = recording.beats(_R / _FS, (_SAMPLES - _R) / _FS, _FS)
        peaks_s = beats.spans_s[:, 0] + _R / _FS
        rows = _scaled_by_trial(beats.values, peaks_s, recording.seconds)
        columns = []
        if self.downsample:
            columns.append(rows[:, :: self.downsample])
        intervals, amplitudes = _features(rows, peaks_s)
        if self.features in ("all", "interval"):
            columns.append(intervals)
        if self.features in ("all", "amplitude"):
            columns.append(amplitudes)
        return beats.with_values(np.hstack(columns))


def _scaled_by_trial(beats: Array, peaks_s: Array, recording_s: float) -> Array:
    """Scale the beats of each trial together, so that they range from 0 to 1."""
    # A rest of less than half a trial joins the trial before it.
    last_trial = max(round(recording_s / _TRIAL_S) - 1, 0)
    trials = np.minimum(peaks_s // _TRIAL_S, last_trial)
    scaled = beats.copy()
    for trial in np.unique(trials):
        in_trial = trials == trial
        rows = beats[in_trial]
        scaled[in_trial] = (rows - rows.min()) / (np.ptp(rows) or 1)
    return scaled


def _features(rows: Array, peaks_s: Array) -> tuple[Array, Array]:
    """Return Table I's four intervals and eight amplitudes."""
    p_at = _P_WINDOW.start + rows[:, _P_WINDOW].argmax(axis=1)
    s_at = _S_WINDOW.start + rows[:, _S_WINDOW].argmin(axis=1)
    t_at = _T_WINDOW.start + rows[:, _T_WINDOW].argmax(axis=1)
    intervals = [_rr_s(peaks_s), (s_at - _R) / _FS, (s_at - p_at) / _FS, (t_at - _R) / _FS]

    every_row = np.arange(len(rows))
    p, r, s, t = rows[every_row, p_at], rows[:, _R], rows[every_row, s_at], rows[every_row, t_at]
    amplitudes = [r, s, p, t, p - s, t - s, r - p, r - t]
    return np.column_stack(intervals), np.column_stack(amplitudes)


def _rr_s(peaks_s: Array) -> Array:
    """Return the shorter of each beat's two intervals, as a dropped neighbour doubles the other."""
    gaps_s = np.diff(peaks_s, prepend=-np.inf, append=np.inf)
    before_s, after_s = gaps_s[:-1], gaps_s[1:]
    return np.minimum(np.minimum(before_s, after_s), _LONGEST_RR_S)
