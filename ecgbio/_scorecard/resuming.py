"""Keeping the finished tasks of a run in its folder, so that an interrupted run can go on.

The cache does as much for installed stages, but it keeps nothing of a stage that is being written.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ecgbio._harness.running.resources import Resources
from ecgbio._plugins.records import Record, read_record
from ecgbio._scorecard.cards import TaskResult, as_json
from ecgbio._scorecard.running import Entrant
from ecgbio._scorecard.tasks import suite
from ecgbio._system.hashing import checksum_of, digest
from ecgbio._system.packages import package_of, places_of
from ecgbio._types.errors import EcgbioError, log

_FILE = "scorecard-unfinished.json"


class _CheckpointFile(Record):
    """The results so far, by a key for the pipeline and its code, and then by task."""

    format: Literal[1]
    results: dict[str, dict[str, TaskResult]]


class Checkpoint:
    """The finished tasks of some pipelines. Without a folder, it keeps nothing."""

    def __init__(self, out: Path | None, entrants: Sequence[Entrant], resources: Resources) -> None:
        self._path = out / _FILE if out else None
        self._entrants: list[tuple[str, Entrant]] = []
        for entrant in entrants:
            if key := _key(entrant, resources):
                self._entrants.append((key, entrant))

    def restore(self) -> None:
        """Give each pipeline the results that an interrupted run had for the same code."""
        if not self._path or not self._path.is_file():
            return
        try:
            stored = read_record(_CheckpointFile, self._path).results
        except EcgbioError:
            return  # it is only a shortcut
        for key, entrant in self._entrants:
            if results := stored.get(key):
                entrant.tasks |= results
                name, tasks = entrant.spec.name, ", ".join(results)
                log.info("%s keeps %s from the interrupted run; --no-cache does not", name, tasks)

    def save(self) -> None:
        """Write the results so far. Failures are left out, so that they are tried again."""
        results = {
            key: {name: result for name, result in entrant.tasks.items() if not result.error}
            for key, entrant in self._entrants
        }
        if self._path:
            draft = self._path.with_suffix(".draft")
            draft.write_text(as_json(_CheckpointFile(format=1, results=results)), "utf-8")
            draft.replace(self._path)

    def remove(self) -> None:
        """Forget the results, once the run has written its files."""
        if self._path:
            self._path.unlink(missing_ok=True)


def _key(entrant: Entrant, resources: Resources) -> str:
    """Return a hash of a pipeline and its code, or "" if that is a notebook's and in no file."""
    neighbours: set[Path] = set()
    for step in entrant.spec.steps():
        places = [Path(place) for place in places_of(package_of(step.stage))]
        if not places:
            return ""
        # A single file can import those beside it, which the cache's key does not cover.
        for place in places:
            if place.is_file():
                neighbours.update(place.parent.glob("*.py"))
    cache_key = resources.key_of(entrant.spec.steps())
    code = cache_key, [checksum_of(file) for file in sorted(neighbours)]
    return digest(suite().version, entrant.spec.identity(), code)
