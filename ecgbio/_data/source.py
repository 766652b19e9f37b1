"""The interface of a data set."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

from ecgbio._data.entry import Entry
from ecgbio._plugins.stages import Stage


class Source(Stage, ABC):
    """Lists a data set's recordings."""

    _stage_kind = "source"

    credit: ClassVar[str] = ""
    """Who recorded the data, and its licence."""
    simulated: ClassVar[bool] = False
    folder: ClassVar[str] = ""
    """The set's folder under the data root."""
    url: ClassVar[str] = ""
    """Where `ecgbio data fetch` finds the set's files."""
    checksums: ClassVar[str] = "SHA256SUMS.txt"
    """The file at `url` that lists each file's SHA-256 and name."""
    fetched: ClassVar[tuple[str, ...]] = ("*",)
    """Patterns for the listed files that are needed."""

    @abstractmethod
    def entries(self, root: Path) -> Iterable[Entry]:
        """List the recordings under the data root, without loading their signals."""
