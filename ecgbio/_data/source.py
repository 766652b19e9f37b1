"""The interface of a data set, and one of its recordings before it is loaded."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from ecgbio._data.reading import read
from ecgbio._plugins.stages import Stage
from ecgbio._types.recording import Recording

INCOMPLETE = ".incomplete"
"""An empty file of this name lies in a set's folder until `ecgbio data fetch` has finished."""


@dataclass(frozen=True)
class Entry:
    """One recording of a data set, not yet loaded.

    Attributes:
        key: Its name, unique in the set.
        subject: Whose it is.
        origin: A file, or a function that returns the recording.
        date: The day it was recorded, if known. A time of day only orders that day's recordings.
        fs: The sampling rate in Hz, to use instead of the file's.
        lead: The lead to read, by name or by number from 1.
        unit: The unit of the samples ("V", "mV" or "uV"), to use instead of the file's.
        record: Which recording to read, from 1, if the file holds several.
        attributes: Further facts as text, such as a manifest's extra columns. Studies can choose
            recordings by them. `condition` also tells two visits of one day apart.
    """

    key: str
    subject: str
    origin: Path | Callable[[], Recording]
    date: datetime.date | None = None
    fs: float | None = None
    lead: str | None = None
    unit: str | None = None
    record: int | None = None
    attributes: Mapping[str, str] = field(default_factory=dict, hash=False)

    def load(self) -> Recording:
        """Read the recording."""
        if callable(self.origin):
            return self.origin()
        return read(self.origin, fs=self.fs, lead=self.lead, unit=self.unit, record=self.record)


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
