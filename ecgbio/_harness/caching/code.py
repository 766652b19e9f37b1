"""The part of a cache key that stands for steps, so that an edit never meets a stale result."""

import sys
import uuid
from collections.abc import Iterable

from ecgbio._harness.caching.dependencies import Dependencies
from ecgbio._harness.caching.file_hashes import FileHashes, Unsure
from ecgbio._plugins.steps import Step
from ecgbio._system.hashing import digest
from ecgbio._types.errors import log

# The shipped stages compute with these.
_LIBRARIES = ("numpy", "scipy", "sklearn", "torch", "deap")


class CodeDigests:
    """Hashes of the code and files behind steps. Make a new one for each run."""

    def __init__(self) -> None:
        self._files = FileHashes()
        self._known: dict[tuple[type, str], str] = {}
        libraries = [self._files.of_library(name) for name in _LIBRARIES]
        self._base = digest(self._files.of_package("ecgbio"), libraries, sys.version)

    def of_steps(self, steps: Iterable[Step]) -> str:
        """Return a key. If what a step depends on is not known, no other run gets the same key."""
        return digest(self._base, *map(self._of_step, steps))

    def _of_step(self, step: Step) -> str:
        key = step.stage, step.identity
        if key not in self._known:
            try:
                self._known[key] = Dependencies(step, self._files).digest()
            except (Unsure, RecursionError) as reason:
                log.info("%s is computed afresh in every run, because %s", step.name, reason)
                self._known[key] = uuid.uuid4().hex
        return self._known[key]
