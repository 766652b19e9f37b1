"""Recognising a signal that was met before, under another name or cut differently."""

import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ecgbio._types.features import Array

_SAMPLES = 96
_MAX_LANDMARKS = 5000
_SHARED_LANDMARKS = 2  # one could be chance
_MOST_HOLDERS = 100  # of one landmark, so that thousands of copies do not each meet all the others


def landmarks(x: Array, fs: float) -> set[int]:
    """Hash the order of one lead's samples after the sharpest bend of each second or so.

    The hashes survive cropping, a positive gain and an offset, but not resampling or filtering.
    A signal that is too smooth for them gets two hashes of all its samples instead.
    """
    from scipy.ndimage import maximum_filter1d

    x = np.nan_to_num(x)
    if len(x) < 2 * _SAMPLES or not np.ptp(x):
        return set()
    bend = np.abs(np.diff(x, 2))
    sharpest = (bend == maximum_filter1d(bend, max(round(fs), 1))) & (bend > 0)
    starts = np.flatnonzero(sharpest[:-_SAMPLES])[:_MAX_LANDMARKS]
    cuts = x[starts[:, None] + np.arange(_SAMPLES)]
    orders = np.argsort(cuts, axis=1, kind="stable")
    # A smooth or level stretch has the same order in anybody's signal.
    ragged = (np.abs(np.diff(orders, axis=1)) > 1).sum(axis=1) > _SAMPLES // 4
    hashes = {_hashed(row.tobytes()) for row in orders[ragged]}
    return hashes if len(hashes) > 1 else {_hashed(x.tobytes()), _hashed(x[::-1].tobytes())}


def _hashed(data: bytes) -> int:
    return zlib.crc32(data) << 32 | zlib.adler32(data)


class LandmarkIndex:
    """Finds the signals that share samples with another.

    Args:
        signals: The landmarks of each signal that may be found.
    """

    def __init__(self, signals: Sequence[Array]) -> None:
        marks = np.concatenate([np.empty(0, np.uint64), *signals])
        holders = np.repeat(np.arange(len(signals)), [len(of_one) for of_one in signals])
        order = np.argsort(marks, kind="stable")
        self._marks, self._holders = marks[order], holders[order]

    def sharing(self, marks: Array) -> list[int]:
        """Return, in order, the numbers of the signals that have enough of these landmarks."""
        marks = np.unique(marks).astype(np.uint64)
        starts = self._marks.searchsorted(marks, side="left")
        ends = self._marks.searchsorted(marks, side="right")
        ends = np.minimum(ends, starts + _MOST_HOLDERS)
        is_held = ends > starts
        counts: Counter[int] = Counter()
        for start, end in zip(starts[is_held].tolist(), ends[is_held].tolist(), strict=True):
            counts.update(set(self._holders[start:end].tolist()))
        return sorted(holder for holder, count in counts.items() if count >= _SHARED_LANDMARKS)
