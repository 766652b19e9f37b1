"""One recording of a data set, before it is loaded."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ecgbio._data.reading import read
from ecgbio._types.recording import Recording


@dataclass(frozen=True)
class Entry:
    """One recording of a data set, not yet loaded.

    Attributes:
        key: Its name, unique in the set.
        subject: Whose it is.
        origin: A file, or a function that returns the recording.
        date: The day it was recorded, if known.
        fs, lead, unit, record: As for `read`.
    """

    key: str
    subject: str
    origin: Path | Callable[[], Recording]
    date: datetime.date | None = None
    fs: float | None = None
    lead: str | None = None
    unit: str | None = None
    record: int | None = None

    def load(self) -> Recording:
        """Read the recording."""
        if callable(self.origin):
            return self.origin()
        return read(self.origin, fs=self.fs, lead=self.lead, unit=self.unit, record=self.record)
