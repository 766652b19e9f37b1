"""Warnings about results that are too good for the wrong reason."""

import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgbio._harness.protocols import Split
from ecgbio._recording import Recording
from ecgbio._spec.model import Spec

_SAMPLES = 96
_SHARED = 2
_SHOWN = 5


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


def duplicates(split: Split, loaded: Mapping[Any, Any]) -> list[str]:
    """Name probes that share samples with a recording that is fitted on."""
    holders: dict[object, list[str]] = {}
    for item in split.reference + split.background:
        found = loaded[item.identity]
        for mark in [*found.landmarks, found.digest]:
            holders.setdefault(mark, []).append(item.key)
    pairs = []
    for probe in split.probes:
        found = loaded[probe.identity]
        marks = [*found.landmarks, *[found.digest] * _SHARED] if found.digest else []
        shared = Counter(key for mark in marks for key in holders.get(mark, ()))
        pairs += [f"{probe.key} and {key}" for key, n in sorted(shared.items()) if n >= _SHARED]
    if not pairs:
        return []
    more = f", and {len(pairs) - _SHOWN} more" if len(pairs) > _SHOWN else ""
    return [
        "leakage: a probe duplicates the signal of an enrolled or background recording: "
        f"{'; '.join(pairs[:_SHOWN])}{more}"
    ]


def own_training_set(spec: Spec, data_names: set[str]) -> list[str]:
    """Name pretrained stages that have seen this data."""
    return [
        f"leakage: {spec.name} uses {step.name}, which was trained on {name}, the data under test"
        for step in spec.steps()
        for name in step.build().trained_on
        if name in data_names
    ]
