"""What every phase of a comparison works with."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from ecgbio._harness.caching.cache import Cache, default_folder, size_limit
from ecgbio._harness.caching.keys import CacheKeys, runs_current_code, why_not_reused
from ecgbio._plugins.steps import Step
from ecgbio._system.progress import Progress, progress_bar
from ecgbio._system.workers import Workers
from ecgbio._types.errors import log

T = TypeVar("T")

# Recordings in one task: enough to outweigh its overhead, and few enough to keep workers even.
_FEWEST_RECORDINGS, _MOST_RECORDINGS = 12, 200
_TASKS_PER_WORKER = 16


class Resources:
    """The workers, the cache with its keys, and the progress bar."""

    def __init__(self, workers: Workers, cache: Cache, progress: Progress) -> None:
        self.workers, self.cache, self.progress = workers, cache, progress
        self._keys = CacheKeys()
        self._stages_warned_of: set[str] = set()

    def key_of(self, steps: Sequence[Step]) -> str:
        """Return a hash of some steps' code, parameters and weights. It holds for the whole run."""
        return self._keys.of_steps(steps)

    def cache_for(self, steps: Sequence[Step]) -> Cache:
        """Return the cache, or one that stores nothing if any of these steps may not be reused."""
        if self.cache.folder is None:
            return self.cache
        reasons = {step.name: reason for step in steps if (reason := why_not_reused(step))}
        for name in sorted(reasons.keys() - self._stages_warned_of):
            log.warning("%s is computed afresh in every run, because %s", name, reasons[name])
        self._stages_warned_of.update(reasons)
        return Cache(None) if reasons else self.cache

    def batches(self, recordings: Sequence[T]) -> list[Sequence[T]]:
        """Divide recordings among tasks."""
        even_share = len(recordings) // (_TASKS_PER_WORKER * self.workers.size)
        size = min(max(even_share, _FEWEST_RECORDINGS), _MOST_RECORDINGS)
        return [recordings[start : start + size] for start in range(0, len(recordings), size)]


@contextmanager
def resources_for(workers: Workers, *, cache: bool) -> Iterator[Resources]:
    """Show progress during a run, and bring the cache within its size limit afterwards."""
    store = Cache(default_folder() if cache and runs_current_code() else None)
    limit = size_limit()  # a bad setting is refused before the work, and not after it
    with progress_bar() as progress:
        yield Resources(workers, store, progress)
    store.prune(limit)
