"""Recognising heart sounds, for the one method that was published on them."""

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal import damage
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, moving_rms

_MIN_FS = 500
_MIN_SECONDS = 3
_BAND_HZ = (20.0, 150.0)
_BURST_S = 0.05
_BLOCK_S = 1.5  # Long enough for a beat.
_QUIET_QUANTILE = 0.3
_FAINTEST = 1e-3  # As a share of the signal's range. Filters leave as much of a slow wave.
# Loud against quiet. Steady noise stays near 2, so a signal that is named as a sound needs less.
_CONTRAST, _CONTRAST_IF_NAMED = 3.0, 2.2


def has_bursts(x: Array, fs: float, *, is_named_sound: bool) -> bool:
    """Tell whether most seconds hold a burst of sound, as drift, hum, noise and steps do not."""
    if fs < _MIN_FS or len(x) < _MIN_SECONDS * fs or not np.ptp(x):
        return False
    y = bandpass(x, fs, *_BAND_HZ, order=4, notch_hz=MAINS_HZ)
    loudness = moving_rms(y, round(_BURST_S * fs))
    size = round(_BLOCK_S * fs)
    blocks = loudness[: len(x) // size * size].reshape(-1, size)
    peaks = np.arange(len(blocks)) * size + blocks.argmax(axis=1)
    contrast = _CONTRAST_IF_NAMED if is_named_sound else _CONTRAST
    quiet = np.quantile(blocks, _QUIET_QUANTILE, axis=1)
    stands_out = blocks.max(axis=1) > contrast * quiet + _FAINTEST * np.ptp(x)
    is_burst = stands_out & ~damage.square_edges(x, fs, peaks / fs)
    return bool(np.mean(is_burst) > 0.5)
