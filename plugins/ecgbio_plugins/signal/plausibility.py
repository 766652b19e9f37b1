"""Noticing that a recording's stated sampling rate or unit is probably wrong."""

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal.detection import median
from ecgbio_plugins.signal.quality import MIN_FS, assess

# Beats a minute. The records of CinC 2017, PTB-XL and MIT-BIH lie between 28 and 217.
_POSSIBLE_BPM = (27.0, 220.0)
_ORDINARY_BPM = (40.0, 130.0)
_ORDINARY_BEATS = 5
_STEADY = 1.25  # The upper quartile of the intervals over the lower.
# Beats are found at up to about twice or half the true rate, so these trials leave no gap.
_TRIAL_FACTORS = (3, 1 / 3, 8, 1 / 8)
_TRIAL_S = 15.0

# Well outside any real QRS, and well inside what a unit that is wrong by 1000 gives.
_POSSIBLE_MV = (0.02, 20.0)
_HALF_QRS_S = 0.06
_MOST_AVERAGED = 500  # beats


def doubt_about_rate(peaks_s: Array, fs: float) -> str | None:
    """Advise checking the sampling rate if these beats come at an impossible rate."""
    return _rate_advice(_beats_a_minute(peaks_s), fs) if len(peaks_s) > 1 else None


def doubt_about_refusal(x: Array, fs: float) -> str | None:
    """Advise checking the sampling rate if a refused signal is an ordinary ECG at another one."""
    if fs < MIN_FS:
        return None
    for factor in _TRIAL_FACTORS:
        trial = assess(x[: round(_TRIAL_S * factor * fs)], factor * fs)
        if not trial.refusal and _is_ordinary(trial.peaks_s):
            return _rate_advice(_beats_a_minute(trial.peaks_s) / factor, fs)
    return None


def doubt_about_unit(swing_mv: float, unit: str) -> str | None:
    """Advise checking the unit if it makes the QRS implausibly large or small."""
    if _POSSIBLE_MV[0] <= swing_mv <= _POSSIBLE_MV[1]:
        return None
    size = np.format_float_positional(swing_mv, precision=2, fractional=False, trim="-")
    return f"the QRS is {size} mV if the unit is {unit}, but about 1 mV is usual; check --unit"


def usual_swing(x: Array, fs: float, peaks_s: Array) -> float:
    """Return the distance from the lowest to the highest point of the average QRS."""
    stride = len(peaks_s) // _MOST_AVERAGED + 1
    peaks = np.round(peaks_s[::stride] * fs).astype(int)
    half = round(_HALF_QRS_S * fs)
    qrs = x.take(peaks[:, None] + np.arange(-half, half), mode="clip").mean(axis=0)
    return float(qrs.max() - qrs.min()) or 1.0


def _is_ordinary(peaks_s: Array) -> bool:
    """Tell whether beats come at a usual and steady rate. Those found by chance in noise do not."""
    if len(peaks_s) < _ORDINARY_BEATS:
        return False
    short, long = np.quantile(np.diff(peaks_s), [0.25, 0.75])
    is_steady = long < _STEADY * short
    return is_steady and _ORDINARY_BPM[0] <= _beats_a_minute(peaks_s) <= _ORDINARY_BPM[1]


def _beats_a_minute(peaks_s: Array) -> float:
    return 60 / (median(peaks_s[1:] - peaks_s[:-1]) + 1e-9)


def _rate_advice(bpm: float, fs: float) -> str | None:
    if _POSSIBLE_BPM[0] <= bpm <= _POSSIBLE_BPM[1]:
        return None
    return f"at {fs:g} Hz the heart rate would be {bpm:.0f} a minute; check --fs"
