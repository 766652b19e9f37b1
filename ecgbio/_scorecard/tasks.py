"""The tasks of the scorecard, and finding or fetching their recordings."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal

from ecgbio._data.data_sets import DataSet, data_root, open_data, source_for
from ecgbio._data.source import is_incomplete
from ecgbio._plugins.records import Record, read_record
from ecgbio._system.hashing import digest
from ecgbio._system.progress import progress_bar
from ecgbio._types.errors import EcgbioError, kept_warnings, log

OVERALL = "overall"


class TaskSet(Record):
    """The recordings of some tasks.

    Attributes:
        name: What people call the data set.
        recordings: How many there are.
        fingerprint: What `fingerprint_of` gives for them.
        megabytes: The size of their download.
        url: Where they are fetched from, if the source itself has no address.
        by_hand: The page to download them from, if they cannot be fetched.
    """

    name: str
    recordings: int
    fingerprint: str
    megabytes: int = 0
    url: str = ""
    by_hand: str = ""


class Task(Record):
    """One test.

    Attributes:
        about: What it tests, in a few words.
        compare: The keyword arguments of `compare` that run it.
        caveat: What qualifies every figure on it.
    """

    about: str
    compare: dict[str, Any]
    caveat: str = ""

    @property
    def data(self) -> str:
        """The key of its recordings in `Suite.sets`."""
        return str(self.compare["data"])


class Suite(Record):
    """The file of tasks.

    Attributes:
        format: The layout of the file.
        version: Results are comparable only if they share it.
        sets: The recordings, by the text that `compare` takes for them.
        train: The key of the set that pipelines are trained on.
        tasks: The tests, by name.
        caveat: What qualifies the whole ranking.
    """

    format: Literal[1]
    version: int
    sets: dict[str, TaskSet]
    train: str
    tasks: dict[str, Task]
    caveat: str = ""

    def tasks_by_set(self) -> dict[str, list[str]]:
        """Return the names of the tasks that test each set's people."""
        names: dict[str, list[str]] = {}
        for name, task in self.tasks.items():
            names.setdefault(task.data, []).append(name)
        return names


def shipped_registry() -> Path:
    """Return the folder with the tasks and the scorecards that this copy of ecgbio came with."""
    in_wheel = Path(__file__).with_name("shipped")
    return in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "registry"


def suite() -> Suite:
    """Return the tasks that this copy of ecgbio came with."""
    return _suite_in(shipped_registry())


@cache
def _suite_in(registry: Path) -> Suite:
    return read_record(Suite, registry / "tasks.yaml")


def fingerprint_of(data: DataSet, signal_digests: Sequence[str]) -> str:
    """Return a hash of a set's recordings, given a hash of each one's samples."""
    names = [(entry.key, entry.subject, str(entry.date)) for entry in data.entries]
    return digest(names, list(signal_digests))


def present_sets(keys: Iterable[str], *, fetch: bool) -> dict[str, DataSet]:
    """Open those of these sets that are whole on this machine, after fetching if that is asked."""
    sets = {key: _if_whole(key) for key in keys}
    missing = [key for key, data in sets.items() if data is None]
    fetchable = [key for key in missing if not suite().sets[key].by_hand]
    if fetch and fetchable:
        _fetch(fetchable)
        sets |= {key: _if_whole(key) for key in fetchable}
    elif fetch:
        log.info("--fetch has nothing to download")
    return {key: data for key, data in sets.items() if data}


def _if_whole(key: str) -> DataSet | None:
    try:
        with kept_warnings():  # they say that files are missing, which `how_to_get` says better
            data = open_data(key)
    except EcgbioError:
        return None
    if data.source.needed_files() is None and is_incomplete(data.source, data_root()):
        return None
    return data if len(data.entries) >= suite().sets[key].recordings else None


def _fetch(keys: Sequence[str]) -> None:
    from ecgbio._data.download import fetch

    sets = {key: suite().sets[key] for key in keys}
    sizes = ", ".join(f"{needed.name} {needed.megabytes} MB" for needed in sets.values())
    total = sum(needed.megabytes for needed in sets.values())
    # A warning reaches a Python caller too, who has not asked for the log's other messages.
    log.warning("downloading up to about %d MB (%s) into %s", total, sizes, data_root())
    for key, needed in sets.items():
        source = source_for(key)
        try:
            with progress_bar() as progress:
                url = needed.url or source.url
                fetch(type(source), data_root(), url, progress, source.needed_files())
        except EcgbioError as error:
            log.warning("%s could not be fetched: %s", needed.name, error)
        else:
            log.info("Credit: %s", source.credit)


def how_to_get(key: str) -> str:
    """Say that a set is not all here, and what to do about it."""
    needed = suite().sets[key]
    folder = data_root() / source_for(key).folder
    remedy = f"--fetch downloads it (about {needed.megabytes} MB)"
    if needed.by_hand:
        remedy = f"download it from {needed.by_hand} and unpack it there"
    return f"{needed.name} is missing or incomplete in {folder}; {remedy}"
