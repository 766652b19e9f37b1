"""One recording of a data set, before it is loaded."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
