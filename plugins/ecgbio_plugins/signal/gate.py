"""The stage that every pipeline starts with, unless its spec says otherwise."""

from dataclasses import dataclass

import numpy as np
import scipy

from ecgbio import Array, Preprocessor, Recording, UnusableSignal
from ecgbio_plugins.signal import damage
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass
from ecgbio_plugins.signal.quality import assess, is_flat

TO_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "uV": 1e-3}
_SOUND_MIN_FS = 500
_SOUND_CONTRAST = 3.0  # loud against quiet; steady noise stays near 2


@dataclass
class Quality(Preprocessor):
    """Refuses what is not a heartbeat, bridges damage, marks beats and converts to millivolts.

    If the unit is unknown, the usual QRS is scaled to 1 and the unit stays unknown. With
    `heart_sounds`, a signal that is no ECG passes if it has bursts of sound.
    """

    heart_sounds: bool = False

    def process(self, recording: Recording) -> Recording:
        fs = recording.fs
        is_sound = recording.leads[0].upper() == "PCG"
        if is_sound and not self.heart_sounds:
            raise UnusableSignal("this is a heart sound (PCG), not an ECG")
        found = None if is_sound else assess(recording.signal, fs)
        if found is None or found.refusal:
            x = _finite(recording.signal)
            if is_flat(recording.signal) or not (
                self.heart_sounds and _has_bursts(x, fs, 2.2 if is_sound else _SOUND_CONTRAST)
            ):
                others = ", ".join(filter(None, recording.leads[1:]))
                hint = f" (in lead {recording.leads[0]}; --lead can choose {others})" * bool(others)
                raise UnusableSignal(
                    f"{found.refusal if found else 'no heart sound stands out'}{hint}"
                )
            return Recording(x / np.abs(x - x.mean()).max(), fs, recording.leads[:1])

        signals = np.empty_like(recording.signals)
        scale = TO_MILLIVOLTS.get(recording.unit or "") or 1 / _usual_swing(
            found.signal, fs, found.peaks_s
        )
        for lead, x in enumerate([found.signal, *map(_finite, recording.signals[1:])]):
            np.multiply(x, scale, out=signals[lead])
        signals.flags.writeable = False
        unit = recording.unit and "mV"
        return recording.replace(
            signals=signals, unit=unit, peaks_s=found.peaks_s, dropped=found.dropped
        )


def _finite(x: Array) -> Array:
    return damage.bridge(x, damage.runs(~np.isfinite(x)))


def _usual_swing(x: Array, fs: float, peaks_s: Array) -> float:
    peaks = np.round(peaks_s[:: len(peaks_s) // 500 + 1] * fs).astype(int)
    beats = x.take(peaks[:, None] + np.arange(-round(0.06 * fs), round(0.06 * fs)), mode="clip")
    return float(np.ptp(beats.mean(axis=0))) or 1.0


def _has_bursts(x: Array, fs: float, contrast: float) -> bool:
    """Tell whether most seconds hold a burst of sound, as drift, hum, noise and steps do not."""
    if fs < _SOUND_MIN_FS or len(x) < 3 * fs or not np.ptp(x):
        return False
    y = bandpass(x, fs, 20.0, 150.0, 4, MAINS_HZ)
    loudness = np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(y * y, round(0.05 * fs))))
    size = round(1.5 * fs)
    blocks = loudness[: len(x) // size * size].reshape(-1, size)
    peaks = np.arange(len(blocks)) * size + blocks.argmax(axis=1)
    stands_out = blocks.max(axis=1) > contrast * np.quantile(blocks, 0.3, axis=1) + 1e-3 * np.ptp(x)
    return bool(np.mean(stands_out & ~damage.square_edges(x, fs, peaks / fs)) > 0.5)
