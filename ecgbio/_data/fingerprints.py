"""Recognising a signal that was met before, under another name or cut differently."""

import zlib

import numpy as np

from ecgbio._types.recording import Recording

_SAMPLES = 96


def landmarks(recording: Recording) -> set[int]:
    """Hash the order of the samples after the signal's sharpest bends.

    The hashes survive cropping, a change of gain and an offset, but not resampling or filtering.
    """
    from scipy.ndimage import maximum_filter1d

    x = np.nan_to_num(recording.signal)
    if len(x) < 2 * _SAMPLES:
        return set()
    bend = np.abs(np.diff(x, 2))
    sharpest = (bend == maximum_filter1d(bend, max(round(recording.fs), 1))) & (bend > 0)
    at = np.flatnonzero(sharpest[:-_SAMPLES])[:5000]
    cuts = x[at[:, None] + np.arange(_SAMPLES)]
    orders = np.argsort(cuts, axis=1, kind="stable")
    # A smooth or level stretch has the same order in anybody's signal.
    ragged = (np.abs(np.diff(orders, axis=1)) > 1).sum(axis=1) > _SAMPLES // 4
    return {zlib.crc32(row.tobytes()) << 32 | zlib.adler32(row.tobytes()) for row in orders[ragged]}
