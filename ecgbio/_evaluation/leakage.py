"""Finding probes that share their signal with what a pipeline was fitted on."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ecgbio._types.features import Array

Span = tuple[Hashable, float, float]
# A recording's key, the digest of all its samples, and the landmarks of stretches of them.
Marked = tuple[str, str, Iterable[Hashable]]

_TOUCHING_S = 1e-6  # far below one sample, and above the rounding of times
_SHARED_LANDMARKS = 2  # one could be chance
_SHOWN = 5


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
        own_starts, own_ends, rows = np.transpose(probed[recording])
        begun = starts.searchsorted(own_ends - _TOUCHING_S)
        mask[rows.astype(int)] = reach[begun] > own_starts + _TOUCHING_S
    return mask


def _by_recording(spans: Iterable[Span]) -> dict[Hashable, list[tuple[float, float, int]]]:
    grouped: dict[Hashable, list[tuple[float, float, int]]] = {}
    for row, (recording, start, end) in enumerate(spans):
        grouped.setdefault(recording, []).append((start, end, row))
    return grouped


def duplicates(
    fitted: Iterable[Marked], probes: Iterable[Marked], known: Iterable[tuple[str, str]]
) -> list[str]:
    """Warn of probes that share samples with a fitted recording, and of pairs that are known."""
    holders: dict[Hashable, list[str]] = {}
    for key, digest, landmarks in fitted:
        for mark in [*landmarks, digest]:
            holders.setdefault(mark, []).append(key)
    pairs = []
    for probe, digest, landmarks in probes:
        marks = [*landmarks, *[digest] * _SHARED_LANDMARKS] if digest else []
        shared = Counter(key for mark in marks for key in holders.get(mark, ()))
        pairs += [f"{probe} and {k}" for k, n in sorted(shared.items()) if n >= _SHARED_LANDMARKS]
    pairs = list(dict.fromkeys([*pairs, *(f"{probe} and {key}" for probe, key in known)]))
    return _warning("a probe duplicates the signal of an enrolled or background recording", pairs)


def _warning(what: str, cases: Sequence[str]) -> list[str]:
    more = f", and {len(cases) - _SHOWN} more" if len(cases) > _SHOWN else ""
    return [f"leakage: {what}: {'; '.join(cases[:_SHOWN])}{more}"] if cases else []
