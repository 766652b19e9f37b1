"""What a network reads: beats or windows of one or more leads."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt

from ecgbio import Array, Extractor, Recording, UnusableSignal

Positive = Annotated[float, Gt(0)]
NotNegative = Annotated[float, Ge(0)]
Count = Annotated[int, Ge(1)]

_LEAST_SIZE = 1e-30  # keeps a flat row from being divided by zero


@dataclass(kw_only=True)
class CutsInputs(Extractor):
    """An extractor that cuts a recording into a network's inputs.

    Args:
        rows: What one row is: one of the marked `beats`, or one of the `windows`, which overlap by
            half and need no beats.
        leads: How many leads the network reads, counted from the recording's first.
        fs: The rate in Hz of the network's input, whatever the recording's. Values are
            interpolated, so filter out what lies above half of it.
        before_s: Seconds of a beat before its R peak.
        after_s: Seconds of a beat after its R peak.
        window_s: Seconds in a window.
    """

    rows: Literal["beats", "windows"] = "beats"
    leads: Count = 1
    fs: Positive = 125.0
    before_s: Positive = 0.24
    after_s: Positive = 0.4
    window_s: Positive = 2.0

    @property
    def n_samples(self) -> int:
        """The length of each lead in one input."""
        seconds = self.before_s + self.after_s if self.rows == "beats" else self.window_s
        return round(seconds * self.fs)

    def cut(self, recording: Recording) -> tuple[Array, Array]:
        """Return inputs, shape (n_rows, n_leads, n_samples), and their spans in seconds."""
        if len(recording.leads) < self.leads:
            raise UnusableSignal(
                f"{self.leads} leads are needed, and the recording has {len(recording.leads)}"
            )
        if self.rows == "beats":
            return self._cut_beats(recording)
        return self._cut_windows(recording)

    def _cut_beats(self, recording: Recording) -> tuple[Array, Array]:
        beats_of_lead = [
            recording.beats(self.before_s, self.after_s, self.fs, lead)
            for lead in range(self.leads)
        ]
        inputs = np.stack([beats.values for beats in beats_of_lead], axis=1)
        return inputs, beats_of_lead[0].spans_s

    def _cut_windows(self, recording: Recording) -> tuple[Array, Array]:
        spans_s = recording.windows(self.window_s, step_s=self.window_s / 2).spans_s
        starts_s = spans_s[:, :1]
        positions = (starts_s + np.arange(self.n_samples) / self.fs) * recording.fs
        samples = np.arange(len(recording.signal))
        leads = [np.interp(positions, samples, lead) for lead in recording.signals[: self.leads]]
        return np.stack(leads, axis=1), spans_s


def standardized(inputs: Array) -> Array:
    """Remove each lead's offset and each row's size. The ratio of the leads' sizes is kept."""
    centred = inputs - inputs.mean(axis=2, keepdims=True)
    size = np.sqrt(np.mean(centred**2, axis=(1, 2), keepdims=True))
    return (centred / np.maximum(size, _LEAST_SIZE)).astype(np.float32)
