"""Finding rows of features that were cut from the same stretch of one recording."""

from collections.abc import Hashable, Iterable

import numpy as np

from ecgbio._types.features import Array

Span = tuple[Hashable, float, float]

_TOUCHING_S = 1e-6  # far below one sample, and above the rounding of times


def overlapping(enrolled: Iterable[Span], probes: Iterable[Span]) -> Array:
    """Tell which probe rows share some time with an enrolled row of the same recording.

    Such rows hold the same samples, so recognising them proves little. Spans that only touch do
    not overlap.

    Args:
        enrolled: For each enrolled row, its recording's name, and its start and end in seconds.
        probes: The same for each probe row.

    Returns:
        A mask, shape (n_probe_rows,).
    """
    fitted, probed = _by_recording(enrolled), _by_recording(probes)
    mask = np.zeros(sum(map(len, probed.values())), bool)
    for recording in probed.keys() & fitted.keys():
        starts, ends, _ = np.transpose(sorted(fitted[recording]))
        reach = np.append(-np.inf, np.maximum.accumulate(ends))
        probe_starts, probe_ends, rows = np.transpose(probed[recording])
        begun = starts.searchsorted(probe_ends - _TOUCHING_S)
        mask[rows.astype(int)] = reach[begun] > probe_starts + _TOUCHING_S
    return mask


def _by_recording(spans: Iterable[Span]) -> dict[Hashable, list[tuple[float, float, int]]]:
    grouped: dict[Hashable, list[tuple[float, float, int]]] = {}
    for row, (recording, start, end) in enumerate(spans):
        grouped.setdefault(recording, []).append((start, end, row))
    return grouped
