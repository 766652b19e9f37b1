"""The low-pass filter, and the template with its twelve features."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgbio import Array, Extractor, Features, Preprocessor, Recording
from ecgbio_plugins import Count, Positive
from ecgbio_plugins.signal.filters import equiripple_lowpass

_SAMPLES, _FS = 150, 256.0  # the paper's template: 0.586 s
_R = 60  # the paper does not say where R is; here both P and T fit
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
        x = equiripple_lowpass(recording.signals, recording.fs, self.cutoff_hz, self.transition_hz)
        return recording.replace(signals=x)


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
        peaks = beats.spans_s[:, 0] + _R / _FS
        rows = beats.values.copy()
        trials = np.minimum(peaks // _TRIAL_S, max(round(recording.seconds / _TRIAL_S) - 1, 0))
        for trial in np.unique(trials):
            own = rows[trials == trial]
            rows[trials == trial] = (own - own.min()) / (np.ptp(own) or 1)
        intervals, amplitudes = _features(rows, peaks)
        chosen = {
            "all": [intervals, amplitudes],
            "interval": [intervals],
            "amplitude": [amplitudes],
            "none": [],
        }
        template = [rows[:, :: self.downsample]] if self.downsample else []
        return beats.with_values(np.hstack(template + chosen[self.features]))


def _features(rows: Array, peaks_s: Array) -> tuple[Array, Array]:
    """Return Table I's four intervals and eight amplitudes."""
    p_at, t_at = (w.start + rows[:, w].argmax(axis=1) for w in (_P_WINDOW, _T_WINDOW))
    s_at = _S_WINDOW.start + rows[:, _S_WINDOW].argmin(axis=1)
    p, s, t = (rows[np.arange(len(rows)), at] for at in (p_at, s_at, t_at))
    r = rows[:, _R]
    # The shorter of a beat's two intervals, as a dropped neighbour doubles the other.
    gaps = np.diff(peaks_s, prepend=-np.inf, append=np.inf)
    rr = np.minimum(np.minimum(gaps[:-1], gaps[1:]), _LONGEST_RR_S)
    intervals = [rr, (s_at - _R) / _FS, (s_at - p_at) / _FS, (t_at - _R) / _FS]
    return np.column_stack(intervals), np.column_stack([r, s, p, t, p - s, t - s, r - p, r - t])
