"""Why a signal is refused, and naming what one without heartbeats holds instead."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal import damage
from ecgbio_plugins.signal.filters import MAINS_HZ

_MOSTLY = 0.8  # The share of the signal's power that lets one thing name it.
_DRIFT_HZ = 0.6
# The window spreads a tone over three bins, and a real tone wavers a little.
_TONE_BINS, _TONE_WAVER_HZ = 3, 0.05
_NEAR_MAINS_HZ = 1


class OtherWave(Enum):
    """A wave that repeats with the heart or the breath, but is no ECG."""

    PULSE = auto()
    VIBRATION = auto()
    BREATH_MARKS = auto()


@dataclass(frozen=True)
class Refusal:
    """Why a signal is unusable.

    Attributes:
        message: The reason, in words for the user.
        other_wave: What the signal is, if it has beats that are not those of an ECG.
    """

    message: str
    other_wave: OtherWave | None = None


FLAT = Refusal("the signal is a flat line; check the electrodes")


def mostly_damage(dropped: damage.Dropped, seconds: float) -> Refusal | None:
    """Name the main kind of damage, if damage takes up most of the signal."""
    lost_s: dict[str, float] = {}
    for begin, end, kind in dropped:
        lost_s[kind] = lost_s.get(kind, 0) + end - begin
    if sum(lost_s.values()) <= seconds / 2:
        return None
    main_kind = max(lost_s, key=lambda kind: lost_s[kind])
    if main_kind == damage.STUCK:
        return FLAT
    return Refusal(f"no heartbeat, mostly {main_kind}")


def mostly_one_tone(x: Array, fs: float) -> Refusal | None:
    """Name drift, hum or a sine, if that holds most of the signal's power."""
    power = np.abs(np.fft.rfft((x - x.mean()) * np.hanning(len(x)))) ** 2
    hz = np.fft.rfftfreq(len(x), 1 / fs)
    if power[hz < _DRIFT_HZ].sum() > _MOSTLY * power.sum():
        return Refusal("no heartbeat, only baseline drift")
    top_hz, bin_hz = hz[power.argmax()], hz[1]
    in_tone = np.abs(hz - top_hz) < _TONE_BINS * bin_hz + _TONE_WAVER_HZ
    if power[in_tone].sum() > _MOSTLY * power.sum():
        is_hum = any(abs(top_hz - mains) < _NEAR_MAINS_HZ for mains in MAINS_HZ)
        tone = "mains hum" if is_hum else "a sine wave"
        return Refusal(f"no heartbeat, only {tone} at {top_hz:.1f} Hz")
    return None
