"""Global shape and local binary patterns."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Interval, MinLen
from numpy.lib.stride_tricks import sliding_window_view

from ecgbio import Array, EcgbioError, Extractor, Features, Recording, UnusableSignal
from ecgbio_plugins import Count, Positive

_NORMAL_RR = 0.25  # how far from the median an interval may be, as a share of it
_SHORTEST_WINDOW_S = 2.0  # long enough for two beats


@dataclass
class Shape(Extractor):
    """The mean shape of a sliding group of R-R intervals, each stretched to the same length.

    Intervals that are over 25% from the median are left out. `qrs` must come first.

    Args:
        group: The number of intervals in a mean. A recording with fewer gives one row of them all.
        length: The number of samples that an interval is stretched to.
    """

    group: Count = 10
    length: Count = 150

    def extract(self, recording: Recording) -> Features:
        if recording.peaks_s is None:
            raise EcgbioError("no beats are marked; add `qrs` to the spec's preprocess list")
        spans = np.column_stack([recording.peaks_s[:-1], recording.peaks_s[1:]])
        spans = spans[recording.trusts(spans)]
        if not len(spans):
            raise UnusableSignal("too few beats: there is no whole R-R interval")
        seconds = spans[:, 1] - spans[:, 0]
        spans = spans[np.abs(seconds / np.sort(seconds)[len(seconds) // 2] - 1) <= _NORMAL_RR]
        times = np.linspace(spans[:, 0], spans[:, 1], self.length, endpoint=False, axis=1)
        cycles = np.interp(times * recording.fs, np.arange(len(recording.signal)), recording.signal)
        size = min(self.group, len(cycles))
        groups = np.column_stack([spans[: len(spans) - size + 1, 0], spans[size - 1 :, 1]])
        return Features(sliding_window_view(cycles, size, axis=0).mean(axis=2), groups)


def word_frequencies(rows: Array, distance: int, bits: int) -> Array:
    """Return the share of each word among each row's runs of `bits` rises and falls."""
    rises = rows[:, distance:] > rows[:, :-distance]
    words = sliding_window_view(rises, bits, axis=1) @ (1 << np.arange(bits)[::-1])
    return np.array([np.bincount(row, minlength=1 << bits) for row in words]) / words.shape[1]


@dataclass
class Pattern(Extractor):
    """How often each pattern of rises and falls occurs in a window.

    For a distance p, each sample gives the bit `x[i + p] > x[i]`, and neighbouring bits form words.
    No beat has to be found. Distances are in samples, so `resample` must come first.

    Args:
        distances: The distances p in samples. Each adds the frequencies of its words to a row.
        bits: The length of a word. There are 2 to the power of `bits` words for each distance.
        window_s: The length of a window in seconds. Longer windows give steadier frequencies.
        step_s: The time in seconds from one window's start to the next.
    """

    distances: Annotated[tuple[Count, ...], MinLen(1)] = (1, 2, 4, 8)
    bits: Annotated[int, Interval(ge=1, le=12)] = 7
    window_s: Positive = 10.0
    step_s: Positive = 1.0

    def extract(self, recording: Recording) -> Features:
        windows = recording.windows(
            self.window_s, self.step_s, shortest_s=min(_SHORTEST_WINDOW_S, self.window_s)
        )
        if windows.values.shape[1] < max(self.distances) + self.bits:
            raise UnusableSignal("too short for the longest distance")
        return windows.with_values(
            np.hstack([word_frequencies(windows.values, p, self.bits) for p in self.distances])
        )
