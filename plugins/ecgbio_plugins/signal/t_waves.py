"""Telling tall T waves from heartbeats.

A T wave can be as steep as the QRS before it, but it is round: it has almost nothing above 15 Hz.
"""

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal.filters import bandpass, moving_rms, odd_size, typical_hz

_NEAR_S = 0.06  # Half of the stretch in which a peak's frequency is measured.
_HIGH_HZ = 15.0
_QRS_S = 0.07
_EARLIEST_S, _LATEST_S = 0.15, 0.39  # From a QRS to the steep part of its T wave.
_SAME_BEAT_S = 0.15

# A T wave is slower than this, and its QRS has this many times more above 15 Hz than both the wave
# and the background. No ectopic rhythm of MIT-BIH, CinC 2017 or PTB-XL meets the first two limits.
_SURE_HZ, _SURE_RATIO = 8.5, 3.0
_LIKELY_HZ, _LIKELY_RATIO = 11.0, 1.8
_MIN_COUNT, _MIN_SHARE = 2, 0.1  # How many of the peaks must surely be T waves.


def replace_t_waves(peaks: Array, slope: Array, rate: float) -> Array:
    """Replace peaks that are T waves by their QRS, if that is not among the peaks already.

    Nothing changes unless T waves are a habit of the signal, because a lone round peak soon after
    a beat may well be an ectopic beat.

    Args:
        peaks: The peaks, as sorted indices into `slope`.
        slope: The differences of the band-passed signal.
        rate: The sampling rate of `slope`, in Hz.
    """
    enough = max(_MIN_COUNT, _MIN_SHARE * len(peaks))
    hz = _frequency(peaks, slope, rate)
    if np.count_nonzero(hz < _SURE_HZ) < enough:
        return peaks
    qrs, ratio = _qrs_before(peaks, slope, rate)
    if np.count_nonzero((hz < _SURE_HZ) & (ratio > _SURE_RATIO)) < enough:
        return peaks

    is_t_wave = (hz < _LIKELY_HZ) & (ratio > _LIKELY_RATIO)
    kept, qrs = peaks[~is_t_wave], qrs[is_t_wave]
    reach = _SAME_BEAT_S * rate
    # A QRS is new if no kept peak lies within reach of it.
    is_new = np.searchsorted(kept, qrs - reach) == np.searchsorted(kept, qrs + reach)
    return np.union1d(kept, qrs[is_new])


def _qrs_before(peaks: Array, slope: Array, rate: float) -> tuple[Array, Array]:
    """Return where each peak's QRS would be if it were a T wave, and how many times sharper."""
    high = bandpass(slope, rate, _HIGH_HZ, high_hz=None)
    sharpness = moving_rms(high, odd_size(_QRS_S * rate))
    delays = np.arange(round(_EARLIEST_S * rate), round(_LATEST_S * rate))
    before = np.maximum(peaks[:, None] - delays, 0)
    qrs = before[np.arange(len(peaks)), sharpness[before].argmax(axis=1)]
    ratio = sharpness[qrs] / (np.maximum(sharpness[peaks], np.median(sharpness)) + 1e-300)
    ratio[_frequency(qrs, slope, rate) < _SURE_HZ] = 0  # A pulse's upstroke is no QRS.
    return qrs, ratio


def _frequency(peaks: Array, slope: Array, rate: float) -> Array:
    half = round(_NEAR_S * rate)
    around = slope.take(peaks[:, None] + np.arange(-half, half + 1), mode="clip")
    return typical_hz(around, rate)
