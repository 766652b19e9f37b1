"""Naming what a signal without heartbeats holds instead."""

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal.filters import MAINS_HZ

FLAT = "the signal is a flat line; check the electrodes"

_MOSTLY = 0.8  # The share of the signal's power that lets one thing name it.
_DRIFT_HZ = 0.6


def mostly_damage(dropped: list[tuple[float, float, str]], seconds: float) -> str | None:
    """Name the main kind of damage, if damage takes up most of the signal."""
    lost: dict[str, float] = {}
    for begin, end, why in dropped:
        lost[why] = lost.get(why, 0) + end - begin
    if sum(lost.values()) <= seconds / 2:
        return None
    why = max(lost, key=lost.__getitem__)
    return FLAT if why.startswith("stuck") else f"no heartbeat, mostly {why}"


def mostly_one_tone(x: Array, fs: float) -> str | None:
    """Name drift, hum or a sine, if that holds most of the signal's power."""
    power = np.abs(np.fft.rfft((x - x.mean()) * np.hanning(len(x)))) ** 2
    hz = np.fft.rfftfreq(len(x), 1 / fs)
    if power[hz < _DRIFT_HZ].sum() > _MOSTLY * power.sum():
        return "no heartbeat, only baseline drift"
    top_hz = hz[power.argmax()]
    # The window spreads a tone over three bins, and a real tone wavers a little.
    if power[np.abs(hz - top_hz) < 3 * hz[1] + 0.05].sum() > _MOSTLY * power.sum():
        is_hum = any(abs(top_hz - mains) < 1 for mains in MAINS_HZ)
        return f"no heartbeat, only {'mains hum' if is_hum else 'a sine wave'} at {top_hz:.1f} Hz"
    return None
