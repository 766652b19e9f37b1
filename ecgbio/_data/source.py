"""The interface of a data set."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

from ecgbio._data.entry import Entry
from ecgbio._plugins.stages import Stage

INCOMPLETE = ".incomplete"
"""An empty file of this name lies in a set's folder until `ecgbio data fetch` has finished."""


class Source(Stage, ABC):
    """Lists a data set's recordings.

    A subclass writes `entries`. Its dataclass fields are the parameters that may follow its name,
    as in `ptb:healthy=true`. It can be fetched if it sets `folder` and `url`.
    """

    _stage_kind = "source"

    credit: ClassVar[str] = ""
    """Who recorded the data, and its licence."""
    simulated: ClassVar[bool] = False
    """Whether the people are made up."""
    population: ClassVar[str] = ""
    """A name that sets share if they hold the same people under the same names, as excerpts do.
    By default it is the source's own name."""

    folder: ClassVar[str] = ""
    """The set's folder under the data root."""
    url: ClassVar[str] = ""
    """Where `ecgbio data fetch` finds the set's files."""
    checksums: ClassVar[str | tuple[str, ...]] = "SHA256SUMS.txt"
    """The file at `url` that lists each file's SHA-256 and name. Of several, those that exist."""
    fetched: ClassVar[tuple[str, ...]] = ("*",)
    """Patterns for the listed files that are needed."""

    @abstractmethod
    def entries(self, root: Path) -> Iterable[Entry]:
        """List the recordings under the data root, without loading their signals.

        Args:
            root: The folder that holds the named sets, which `ECGBIO_DATA` chooses.
        """


def is_incomplete(source: Source | type[Source], root: Path) -> bool:
    """Tell whether a download of this set was started and has not finished."""
    return bool(source.folder) and (root / source.folder / INCOMPLETE).exists()
