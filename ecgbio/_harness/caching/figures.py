"""Reusing a report's figures, since drawing them is a third of a cached comparison's time."""

import pickle
from collections.abc import Callable
from importlib.metadata import version

import numpy as np

from ecgbio._harness.caching.cache import Cache
from ecgbio._system.hashing import digest


def cached_figures(
    cache: Cache, code: str, drawing: Callable[[], dict[str, bytes]]
) -> dict[str, bytes]:
    """Return a drawing's files by name. `code` is a hash of ecgbio's own code."""
    key = digest("figures", code, version("matplotlib"), pickle.dumps(drawing))
    if (stored := cache.get(key)) is not None:
        return {name: content.tobytes() for name, content in stored.items()}
    files = drawing()
    cache.put(key, {name: np.frombuffer(content, np.uint8) for name, content in files.items()})
    cache.prune()
    return files
