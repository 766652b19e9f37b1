"""The stage that every pipeline starts with, unless its spec says otherwise."""

import logging
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgbio import Array, Preprocessor, Recording, UnusableSignal
from ecgbio_plugins.signal import damage, plausibility
from ecgbio_plugins.signal.quality import Assessment, assess, is_flat
from ecgbio_plugins.signal.refusals import OtherWave, Refusal
from ecgbio_plugins.signal.sounds import has_bursts

log = logging.getLogger("ecgbio")

TO_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "uV": 1e-3}
_OTHER_LEAD_S = 60.0  # How much of each other lead is judged before it is recommended.
# Signals that follow the heart's movement or its blood. Some have waves as sharp as a QRS.
_OTHER_HEART_SIGNALS = r"(?<![a-z])([bsgi]cg(?![a-z])|ballisto|seismocard|gyrocard|ppg|pleth|abp)"


@dataclass
class Quality(Preprocessor):
    """Refuses what is not an ECG, bridges damage, marks beats and converts to millivolts.

    If the unit is unknown, the usual QRS is scaled to 1 and the unit stays unknown. An implausible
    heart rate or QRS size is logged as a warning, once for each file.

    Args:
        heart_sounds: Let a signal that is no ECG pass if it has bursts of sound, at a rate of
            500 Hz or more. It is then scaled to a peak of 1, and no beats are marked.
    """

    heart_sounds: bool = False

    def process(self, recording: Recording) -> Recording:
        if recording.leads[0].upper() == "PCG":
            return self._process_named_sound(recording)
        assessment = assess(recording.signal, recording.fs)
        refusal = assessment.refusal
        if refusal is None:
            refuse_other_heart_signal(recording.leads[0])
            return self._marked_and_scaled(recording, assessment)
        if self.heart_sounds and refusal.other_wave is not OtherWave.PULSE:
            sound = _as_sound(recording, is_named_sound=False)
            if sound is not None:
                return sound
        raise UnusableSignal(refusal.message + _advice(recording, refusal))

    def _process_named_sound(self, recording: Recording) -> Recording:
        if not self.heart_sounds:
            raise UnusableSignal("this is a heart sound (PCG), not an ECG")
        sound = _as_sound(recording, is_named_sound=True)
        if sound is None:
            raise UnusableSignal("no heart sound stands out")
        return sound

    def _marked_and_scaled(self, recording: Recording, assessment: Assessment) -> Recording:
        """Return a usable recording with its damage bridged, its beats marked and its new scale."""
        peaks_s = assessment.peaks_s
        self._warn(recording, "fs", plausibility.doubt_about_rate(peaks_s, recording.fs))
        swing = plausibility.usual_swing(assessment.signal, recording.fs, peaks_s)
        if recording.unit:
            scale, unit = TO_MILLIVOLTS[recording.unit], "mV"
            doubt = plausibility.doubt_about_unit(swing * scale, recording.unit)
            self._warn(recording, "unit", doubt)
        else:
            scale, unit = 1 / swing, None
        signals = np.empty_like(recording.signals)
        for lead, x in enumerate([assessment.signal, *map(_finite, recording.signals[1:])]):
            np.multiply(x, scale, out=signals[lead])
        signals.flags.writeable = False
        return recording.replace(
            signals=signals, unit=unit, peaks_s=peaks_s, dropped=assessment.dropped
        )

    def _warn(self, recording: Recording, topic: str, doubt: str | None) -> None:
        """Log a doubt once for each file. A pipeline hides the file's name, and adds it itself."""
        if not doubt:
            return
        if not recording.name:
            log.warning("%s", doubt)
        elif (recording.name, topic) not in self._warned:
            self._warned.add((recording.name, topic))
            log.warning("%s: %s", recording.name, doubt)

    @cached_property
    def _warned(self) -> set[tuple[str, str]]:
        return set()


def refuse_other_heart_signal(lead: str) -> None:
    """Refuse a lead whose name says that it is no ECG, even if it was asked for."""
    if re.search(_OTHER_HEART_SIGNALS, lead.lower()) and not re.search("e[ck]g", lead.lower()):
        raise UnusableSignal(f"not an ECG: the channel is named {lead!r}; rename it if it is one")


def _advice(recording: Recording, refusal: Refusal) -> str:
    """Return what to add to a refusal: a rate to check, or other leads that are usable."""
    fs = recording.fs
    if doubt := plausibility.doubt_about_refusal(recording.signal, fs):
        return f"; {doubt}"
    if refusal.other_wave is not None:
        return ""
    usable = [
        name
        for name, x in zip(recording.leads[1:], recording.signals[1:], strict=True)
        if name and not assess(x[: round(_OTHER_LEAD_S * fs)], fs).refusal
    ]
    if not usable:
        return ""
    return f" (in lead {recording.leads[0]}; --lead can choose {', '.join(usable)})"


def _as_sound(recording: Recording, *, is_named_sound: bool) -> Recording | None:
    """Return the first lead scaled to a peak of 1, or None if it has no bursts of sound."""
    x = _finite(recording.signal)
    if is_flat(recording.signal) or not has_bursts(x, recording.fs, is_named_sound=is_named_sound):
        return None
    return Recording(x / np.abs(x - x.mean()).max(), recording.fs, recording.leads[:1])


def _finite(x: Array) -> Array:
    return damage.bridge(x, damage.runs(~np.isfinite(x)))
