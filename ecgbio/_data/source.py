"""The interface of a data set, and one of its recordings before it is loaded."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from ecgbio._data.reading import read
from ecgbio._plugins.stages import Stage
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.leads import lead_name
from ecgbio._types.recording import Recording, unit_named

INCOMPLETE = ".incomplete"
"""An empty file of this name lies in a set's folder until `ecgbio data fetch` has finished."""


@dataclass(frozen=True)
class Entry:
    """One recording of a data set, not yet loaded.

    Attributes:
        key: Its name, unique in the set.
        subject: Whose it is.
        origin: A file, a `Recording`, or a function that returns the recording.
        date: The day it was recorded, if known. A time of day only orders that day's recordings.
        fs: The sampling rate in Hz, to use instead of the origin's.
        lead: The lead to read, by name or by number from 1.
        unit: The unit of the samples ("V", "mV" or "uV"), to use instead of the file's. A function
            that states a unit keeps it, with a warning.
        record: Which recording to read, from 1, if the file holds several.
        attributes: Further facts as text, such as a manifest's extra columns. Studies can choose
            recordings by them. `condition` also tells two visits of one day apart.
    """

    key: str
    subject: str
    origin: Path | Recording | Callable[[], Recording]
    date: datetime.date | None = None
    fs: float | None = None
    lead: str | None = None
    unit: str | None = None
    record: int | None = None
    attributes: Mapping[str, str] = field(default_factory=dict, hash=False)

    def load(self) -> Recording:
        """Read the recording."""
        if not isinstance(self.origin, Recording) and not callable(self.origin):
            return read(self.origin, fs=self.fs, lead=self.lead, unit=self.unit, record=self.record)
        if self.record not in (None, 1):
            raise EcgbioError(f"{self.key} is one recording, so it has no record {self.record}")
        if callable(self.origin):
            return self._with_options(self.origin())
        recording = _with_leads(self.origin, self._places_in(self.origin))
        return recording.replace(
            fs=self.fs or recording.fs,
            unit=self.unit or recording.unit,
            name=recording.name or self.key,
        )

    def _with_options(self, recording: Recording) -> Recording:
        """Apply the options to what a function gave. It may have applied them itself."""
        if len(recording.leads) > 1:
            recording = _with_leads(recording, self._places_in(recording))
        elif None in _places(recording, self.lead):
            name = recording.leads[0] or "without a name"
            log.warning("%s: using its only lead, %s, for lead %s", self.key, name, self.lead)
        if self.unit and recording.unit not in (None, unit_named(self.unit)):
            log.warning("%s: keeping its unit, %s, and not %s", self.key, recording.unit, self.unit)
        if self.fs or self.unit:
            recording = recording.replace(
                fs=self.fs or recording.fs, unit=recording.unit or self.unit
            )
        return recording

    def _places_in(self, recording: Recording) -> list[int | None]:
        """Return where the chosen leads are, or refuse one that the recording lacks."""
        places = _places(recording, self.lead)
        if None in places:
            names = [name or str(number) for number, name in enumerate(recording.leads, 1)]
            raise EcgbioError(f"{self.key} has no lead {self.lead}; it has {', '.join(names)}")
        return places


class Visit(NamedTuple):
    """An occasion on which one person was recorded: a day, and a condition such as rest."""

    date: datetime.date | None
    condition: str | None


def visit_of(entry: Entry) -> Visit:
    return Visit(entry.date, entry.attributes.get("condition"))


def _places(recording: Recording, lead: str | None) -> list[int | None]:
    """Find leads by name or by number from 1. None stands for one that the recording lacks."""
    if lead is None:
        return []
    place_of = {lead_name(name): place for place, name in enumerate(recording.leads) if name}
    place_of |= {str(place + 1): place for place in range(len(recording.leads))}
    return [place_of.get(lead_name(name)) for name in str(lead).split(",")]


def _with_leads(recording: Recording, places: list[Any]) -> Recording:
    """Return a recording with only the leads at these places, or with all if none is given."""
    if not places:
        return recording
    names = tuple(recording.leads[place] for place in places)
    return recording.replace(signals=recording.signals[places], leads=names)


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

        A warning that it logs goes into the results of every study of the set.

        Args:
            root: The folder that holds the named sets, which `ECGBIO_DATA` chooses.
        """

    def needed_files(self) -> Sequence[str] | None:
        """Return the names in `folder` of the files that these parameters need, or None for all.

        A download then gets only those, and the source itself must warn if any are missing.
        """
        return None

    def warnings_for_training(self, entries: Sequence[Entry]) -> Iterable[str]:
        """Return what somebody must know who trains on these recordings. By default, nothing.

        Args:
            entries: The recordings of this set that are trained on.
        """
        return ()

    def warnings_for_probes(
        self, enrolled: Sequence[Entry], probes: Sequence[Entry]
    ) -> Iterable[str]:
        """Return what qualifies the figures of one gallery and its probes. By default, nothing.

        Args:
            enrolled: The recordings of this set that are enrolled.
            probes: Those that are scored against them.
        """
        return ()


def is_incomplete(source: Source | type[Source], root: Path) -> bool:
    """Tell whether a download of this set was started and has not finished."""
    return bool(source.folder) and (root / source.folder / INCOMPLETE).exists()
