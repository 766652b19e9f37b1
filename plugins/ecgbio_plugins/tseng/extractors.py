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
        spans_s = np.column_stack([recording.peaks_s[:-1], recording.peaks_s[1:]])
        spans_s = spans_s[recording.trusts(spans_s)]
        if not len(spans_s):
            raise UnusableSignal("too few beats: there is no whole R-R interval")
        starts_s, ends_s = _of_normal_length(spans_s).T
        times_s = np.linspace(starts_s, ends_s, self.length, endpoint=False, axis=1)
        signal = recording.signal
        cycles = np.interp(times_s * recording.fs, np.arange(len(signal)), signal)

        group_size = min(self.group, len(cycles))
        means = sliding_window_view(cycles, group_size, axis=0).mean(axis=2)
        # A group runs from the start of its first interval to the end of its last.
        group_spans_s = np.column_stack([starts_s[: len(means)], ends_s[group_size - 1 :]])
        return Features(means, group_spans_s)


def _of_normal_length(spans_s: Array) -> Array:
    """Return the R-R intervals whose length is near the median."""
    lengths_s = spans_s[:, 1] - spans_s[:, 0]
    # Unlike `np.median`, this is always one of the lengths, so at least one interval is kept.
    median_s = np.sort(lengths_s)[len(lengths_s) // 2]
    return spans_s[np.abs(lengths_s / median_s - 1) <= _NORMAL_RR]


def word_frequencies(rows: Array, distance: int, bits: int) -> Array:
    """Return the share of each word among each row's runs of `bits` rises and falls."""
    rises = rows[:, distance:] > rows[:, :-distance]
    place_values = 2 ** np.arange(bits)[::-1]  # a run is read as a binary number
    words = sliding_window_view(rises, bits, axis=1) @ place_values
    counts = np.array([np.bincount(row, minlength=2**bits) for row in words])
    return counts / words.shape[1]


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
        frequencies = [
            word_frequencies(windows.values, distance, self.bits) for distance in self.distances
        ]
        return windows.with_values(np.hstack(frequencies))
