"""The immutable signal that passes through a pipeline."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ecgbio._types.array_likes import as_floats
from ecgbio._types.errors import EcgbioError, UnusableSignal, unknown
from ecgbio._types.features import Array, Features
from ecgbio._types.leads import named_leads

_UNITS = {
    "V": ("v", "volt", "volts"),
    "mV": ("mv", "millivolt", "millivolts", "мв"),
    "uV": ("uv", "µv", "μv", "microvolt", "microvolts", "мкв"),
}
_HARMLESS_GAP_S = 0.05  # a bridged gap this short leaves a beat's shape as it was
_MAX_LEADS = 16  # with more rows than this and than columns, the axes are taken to be swapped


def _frozen(values: Any, what: str) -> Array:
    """Return a read-only float array that no writable array shares memory with."""
    array = as_floats(values, what)
    owner = array.base if isinstance(array.base, np.ndarray) else array
    if array.flags.writeable or owner.flags.writeable:
        array = array.copy()
        array.flags.writeable = False
    return array


def _frozen_marks(marks: Any, what: str) -> Array | None:
    return None if marks is None else _frozen(marks, what)


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A signal, and what preprocessors have marked in it. It never says whose it is.

    Attributes:
        signals: Shape (n_leads, n_samples), or 1-D for one lead. A NaN or a masked sample is
            missing. A data frame with a named column for each lead is taken too.
        fs: Sampling rate in Hz.
        leads: The name of each lead, or "" where it has none. The first is the one in use.
        unit: "V", "mV", "uV", or None if unknown.
        name: Where it came from, for messages. A pipeline clears it before any stage runs.
        peaks_s: Times of the R peaks, once they are marked.
        segments_s: Shape (n_segments, 2): stretches marked by a segmenting preprocessor.
        dropped: Stretches not to be trusted, each as (start_s, end_s, reason).

    Example:
        samples = ecgbio.read("monday.csv").signal
        first_half = ecgbio.Recording(samples, fs=250, unit="mV").crop(0, 7.5)
    """

    signals: Array
    fs: float
    leads: tuple[str, ...] = ()
    unit: str | None = None
    name: str = ""
    peaks_s: Array | None = None
    segments_s: Array | None = None
    dropped: tuple[tuple[float, float, str], ...] = ()

    def __post_init__(self) -> None:
        signals = self.signals
        leads = (self.leads,) if isinstance(self.leads, str) else tuple(self.leads)
        if not isinstance(signals, np.ndarray) and (named := named_leads(signals, "signals")):
            named = named.called(leads, "signals")
            signals, leads = named.signals, named.names
        signals = np.atleast_2d(_frozen(signals, "signals"))
        if signals.ndim != 2 or len(signals) > max(signals.shape[1], _MAX_LEADS):
            raise EcgbioError(f"signals must have shape (n_leads, n_samples), not {signals.shape}")
        if not (isinstance(self.fs, Real) and math.isfinite(self.fs) and self.fs > 0):
            raise EcgbioError(f"the sampling rate must be a positive number of Hz, not {self.fs!r}")
        if leads and len(leads) != len(signals):
            raise EcgbioError(f"{len(leads)} lead names were given for {len(signals)} leads")
        fields = {
            "signals": signals,
            "fs": float(self.fs),
            "leads": leads or ("",) * len(signals),
            "unit": None if self.unit is None else unit_named(self.unit),
            "peaks_s": _frozen_marks(self.peaks_s, "peaks_s"),
            "segments_s": _frozen_marks(self.segments_s, "segments_s"),
            "dropped": tuple(self.dropped),
        }
        for field, value in fields.items():
            object.__setattr__(self, field, value)

    def __repr__(self) -> str:
        return f"<Recording: {self.seconds:g} s at {self.fs:g} Hz, leads {self.leads}>"

    @property
    def signal(self) -> Array:
        """The first lead, shape (n_samples,)."""
        return self.signals[0]

    @property
    def seconds(self) -> float:
        """The duration."""
        return self.signals.shape[1] / self.fs

    def replace(self, **changes: Any) -> "Recording":
        """Return a copy with some attributes changed.

        Args:
            changes: New values by attribute, as in `replace(signals=filtered)`.
        """
        return dataclasses.replace(self, **changes)

    def crop(self, start_s: float, end_s: float) -> "Recording":
        """Return a stretch as a recording of its own, without any marks.

        Args:
            start_s: Where it starts, in seconds.
            end_s: Where it ends, in seconds. A time past the end stands for the end.
        """
        start, stop = self._sample_at(start_s), self._sample_at(end_s)
        return Recording(self.signals[:, start:stop], self.fs, self.leads, self.unit, self.name)

    def _sample_at(self, time_s: float) -> int:
        """Return the place of the nearest sample, from 0 up to the signal's length."""
        within_s = min(max(time_s, 0), self.seconds)
        return round(within_s * self.fs)

    def trusts(self, spans_s: Array) -> Array:
        """Tell for each span whether it is inside the signal and nowhere dropped.

        Args:
            spans_s: Starts and ends in seconds, shape (n_spans, 2).
        """
        starts, ends = spans_s.T
        trusted = (starts >= 0) & (ends <= self.seconds)
        for start, end, _ in self.dropped:
            if end - start > _HARMLESS_GAP_S:
                trusted &= (ends <= start) | (starts >= end)
        return trusted

    def beats(
        self, before_s: float, after_s: float, fs: float | None = None, lead: int = 0
    ) -> Features:
        """Cut out each whole, trusted beat around its R peak, to a fraction of a sample.

        Args:
            before_s: How many seconds to take before each peak.
            after_s: How many seconds to take after it.
            fs: The rows' sampling rate in Hz. Give it for rows of the same length from every
                device. Values are interpolated, so filter first if it is far below the signal's.
            lead: Which lead to cut, counted from 0.
        """
        if self.peaks_s is None:
            raise EcgbioError("no beats are marked; add `qrs` to the spec's preprocess list")
        if lead >= len(self.signals):
            raise UnusableSignal(f"{lead + 1} leads are needed, and there are {len(self.signals)}")
        spans = self.peaks_s[:, None] + np.array([-before_s, after_s])
        spans = spans[self.trusts(spans)]
        if not len(spans):
            raise UnusableSignal("too few beats: none is whole and undamaged")
        rate = fs or self.fs
        n_samples = round((before_s + after_s) * rate)
        starts_s = spans[:, :1]
        times_s = starts_s + np.arange(n_samples) / rate
        return Features(interpolated(self.signals[lead], times_s * self.fs), spans)

    def windows(
        self, length_s: float, step_s: float | None = None, shortest_s: float | None = None
    ) -> Features:
        """Cut the first lead's trusted stretches into windows, by default without overlap.

        Args:
            length_s: The length of a window, in seconds.
            step_s: The time from one window's start to the next, in seconds.
            shortest_s: If no window fits, the longest trusted stretch is returned as the only row,
                provided that it has this many seconds.
        """
        size = round(length_s * self.fs)
        step = max(round((step_s or length_s) * self.fs), 1)
        stretches = self._trusted_stretches()
        starts = np.concatenate(
            [np.arange(start, stop - size + 1, step) for start, stop in stretches]
        )
        if not len(starts):
            start, stop = max(stretches, key=lambda stretch: stretch[1] - stretch[0])
            needed_s = shortest_s or length_s
            if stop - start < needed_s * self.fs:
                raise UnusableSignal(f"too short: no clean stretch of {needed_s:g} s")
            starts, size = np.array([start]), stop - start
        spans = np.column_stack([starts, starts + size]) / self.fs
        return Features(self.signal[starts[:, None] + np.arange(size)], spans)

    def _trusted_stretches(self) -> list[tuple[int, int]]:
        """Return the start and stop, in samples, of each stretch between the dropped ones.

        Where dropped stretches overlap, the stop comes before the start.
        """
        n_samples = len(self.signal)
        stretches = []
        start = 0
        for gap_start_s, gap_end_s, _ in sorted(self.dropped):
            if gap_end_s - gap_start_s > _HARMLESS_GAP_S:
                stop = min(int(gap_start_s * self.fs), n_samples)
                stretches.append((start, stop))
                start = max(start, math.ceil(gap_end_s * self.fs))
        stretches.append((start, n_samples))
        return stretches


def unit_named(text: str) -> str:
    """Return the usual spelling of a unit of voltage."""
    for unit, spellings in _UNITS.items():
        if str(text).strip().lower() in spellings:
            return unit
    raise EcgbioError(unknown("unit", text, _UNITS))


def interpolated(x: Array, positions: Array) -> Array:
    """Return a signal's values at fractional positions, by Catmull-Rom interpolation.

    Unlike a straight line between two samples, it keeps the height of a narrow peak.
    """
    left = np.floor(positions).astype(int)
    t = positions - left
    # Each position lies between the samples b and c, whose outer neighbours are a and d.
    a, b, c, d = (x.take(left + k, mode="clip") for k in (-1, 0, 1, 2))
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
