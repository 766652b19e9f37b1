"""Recognising a signal that was met before, under another name or cut differently."""

import zlib

import numpy as np

from ecgbio._types.features import Array

_SAMPLES = 96
_MAX_LANDMARKS = 5000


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
    at = np.flatnonzero(sharpest[:-_SAMPLES])[:_MAX_LANDMARKS]
    cuts = x[at[:, None] + np.arange(_SAMPLES)]
    orders = np.argsort(cuts, axis=1, kind="stable")
    # A smooth or level stretch has the same order in anybody's signal.
    ragged = (np.abs(np.diff(orders, axis=1)) > 1).sum(axis=1) > _SAMPLES // 4
    found = {_hashed(row.tobytes()) for row in orders[ragged]}
    return found if len(found) > 1 else {_hashed(x.tobytes()), _hashed(x[::-1].tobytes())}


def _hashed(data: bytes) -> int:
    return zlib.crc32(data) << 32 | zlib.adler32(data)
