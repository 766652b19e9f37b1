"""CYBHi and Heartprint: recordings from hands and fingers, which are downloaded by hand."""

import contextlib
import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ecgbio import EcgbioError, Entry, Recording, Source
from ecgbio_plugins.datasets.parts import Part, keys_of, training_warning, warn_if_incomplete

_CYBHI_FS = 1000
_CYBHI_NAME = re.compile(r"(?P<day>\d{8})-(?P<person>[^-]+)-[^-]+-(?P<unit>[^-]+)")
_CYBHI_SHORT_TERM_COLUMN = 3  # the long-term part has its ECG in the first column
_HEARTPRINT_FS = 250
_HEARTPRINT_SAMPLES = 3747  # The lines after these are not signal.
_SITTING_MINUTES = 15


def _read_column(path: Path, column: int, fs: float, n_samples: int | None = None) -> Recording:
    try:
        with path.open(encoding="latin-1") as file:
            lines = [line for line in file if line.strip() and not line.startswith("#")]
        values = [float(line.split()[column]) for line in lines[:n_samples]]
    except (ValueError, IndexError) as error:
        raise EcgbioError(
            f"{path}: column {column + 1} does not hold numbers throughout"
        ) from error
    return Recording(np.array(values), fs, ("I",), name=str(path))


def _files(root: Path, name: str, pattern: str) -> list[Path]:
    folders = [path for path in root.glob("*") if path.name.lower() == name]
    paths = sorted(path for folder in folders for path in folder.rglob(pattern))
    return [
        path for path in paths if "__MACOSX" not in path.parts and not path.name.startswith(".")
    ]


@dataclass
class Cybhi(Source):
    """CYBHi: hands and fingers at 1000 Hz. The long-term part has two visits, months apart.

    Args:
        part: The part to list. People are never matched between the two parts.
    """

    credit = "CYBHi, by da Silva, Lourenço, Fred, Raposo and Aires-de-Sousa (2014)."
    folder = "cybhi"

    part: Literal["both", "long-term", "short-term"] = "both"

    def entries(self, root: Path) -> Iterator[Entry]:
        for path in _files(root, self.folder, "*-term/*.txt"):
            part = path.parent.name
            match = _CYBHI_NAME.fullmatch(path.stem)
            if not match or "VIDEOPRINT" in path.stem.upper() or self.part not in ("both", part):
                continue
            if part == "short-term" and match["unit"] != "8B":
                continue  # the other unit recorded the same heartbeats at the same time
            column = _CYBHI_SHORT_TERM_COLUMN if part == "short-term" else 0
            # Ten codes name different people in the two parts.
            yield Entry(
                f"{part}/{path.stem}",
                f"{part}/{match['person']}",
                partial(_read_column, path, column, _CYBHI_FS),
                datetime.date.fromisoformat(match["day"]),
            )


@dataclass
class Heartprint(Source):
    """Heartprint: fingers at 250 Hz, in up to four sessions. Copied recordings are listed once.

    A recording's date is read from its file's name. Its attribute `session` is 1, 2, 3R or 3L.
    Sessions are not days: two of a person's sessions may fall on one day.

    Args:
        shared: The session that gets the recordings which are filed under both 3R and 3L.
        sittings: Give a recording of 2022 the date of the person's recording of 2021 that has the
            same time of day, within 15 minutes. Such pairs are as alike as those of one day, so
            they appear to be one sitting under two dates.
        part: `train` lists the 100 people with even numbers, whom the default model has seen.
            `test` lists the 99 with odd numbers, on whom nothing should be trained or tuned.
    """

    credit = "Heartprint, by Islam, Alhichri, Bazi, Ammour, Alajlan and Jomaa (2022)."
    folder = "heartprint"

    shared: Literal["3R", "3L"] = "3R"
    sittings: bool = False
    part: Part = "all"

    def __post_init__(self) -> None:
        self._misdated: set[str] = set()  # the keys whose dates `sittings` would have changed

    def entries(self, root: Path) -> Iterator[Entry]:
        listed = list(self._without_copies(self._files_of_part(root)))
        dates = _dates_of_sittings(listed)
        if self.sittings:
            return (replace(entry, date=dates[entry.key]) for entry in listed)
        self._misdated = {entry.key for entry in listed if entry.date != dates[entry.key]}
        return iter(listed)

    def warnings_for_training(self, entries: Sequence[Entry]) -> Iterator[str]:
        test_keys = keys_of("heartprint", "test")
        test_people = {entry.subject for entry in entries if entry.key in test_keys}
        return training_warning("heartprint", test_people)

    def warnings_for_probes(
        self, enrolled: Sequence[Entry], probes: Sequence[Entry]
    ) -> Iterator[str]:
        days = {(entry.subject, entry.date) for entry in enrolled}
        later = [probe for probe in probes if (probe.subject, probe.date) not in days]
        people = {probe.subject for probe in later}
        compared = [entry for entry in [*enrolled, *later] if entry.subject in people]
        if any(entry.key in self._misdated for entry in compared):
            yield (
                "some of Heartprint's recordings of 2022 seem to be from a sitting of 2021, and "
                "count as later than they are, which flatters long spans of time; add "
                "sittings=true to the set's parameters"
            )

    def _files_of_part(self, root: Path) -> list[Path]:
        files = _files(root, self.folder, "Session-*/*/*.txt")
        if self.part == "all":
            return files
        files = [path for path in files if _key_of(path) in keys_of("heartprint", self.part)]
        keys = [_key_of(path) for path in files]
        warn_if_incomplete("heartprint", self.part, keys, "unpack all of Heartprint again")
        return files

    def _without_copies(self, files: Sequence[Path]) -> Iterator[Entry]:
        """List each of a person's recordings once, under the first session that has it."""
        last_session = "3L" if self.shared == "3R" else "3R"
        seen = set()
        for session in ("1", "2", self.shared, last_session):
            of_session = [path for path in files if path.parent.parent.name == f"Session-{session}"]
            for path in of_session:
                subject = path.parent.name
                samples = path.read_bytes().split()[:_HEARTPRINT_SAMPLES]
                fingerprint = subject, hash(tuple(samples))
                if fingerprint in seen:
                    continue
                seen.add(fingerprint)
                yield Entry(
                    _key_of(path),
                    subject,
                    partial(_read_column, path, 0, _HEARTPRINT_FS, _HEARTPRINT_SAMPLES),
                    _leading_date(path.name),
                    attributes={"session": session},
                )


def _key_of(path: Path) -> str:
    """Return a Heartprint file's key: its session, its person and its name."""
    return f"{path.parent.parent.name}/{path.parent.name}/{path.stem}"


def _dates_of_sittings(entries: Sequence[Entry]) -> dict[str, datetime.date | None]:
    """Return, by key, the day on which each recording seems to have been made."""
    people: dict[str, list[Entry]] = {}
    for entry in entries:
        people.setdefault(entry.subject, []).append(entry)
    dates = {}
    for entry in entries:
        earlier = (other for other in people[entry.subject] if _is_redated_sitting(entry, other))
        dates[entry.key] = next(earlier, entry).date
    return dates


def _is_redated_sitting(entry: Entry, other: Entry) -> bool:
    """Tell whether `entry`, dated 2022, continues the sitting of `other` in session 3R of 2021."""
    late = re.search(r"/2022\d{4}_(\d\d)(\d\d)_", entry.key)
    early = re.search(r"^Session-3R/.*/2021\d{4}_(\d\d)(\d\d)_", other.key)
    if not (late and early):
        return False
    return abs(_minute_of_day(late) - _minute_of_day(early)) <= _SITTING_MINUTES


def _minute_of_day(time: re.Match[str]) -> int:
    hour, minute = time.groups()
    return 60 * int(hour) + int(minute)


def _leading_date(name: str) -> datetime.date | None:
    """Read YYYYMMDD or DDMMYYYY. Only one can fit, as the "20" of a year is never a month."""
    digits = name[:8]
    day, month, year = digits[:2], digits[2:4], digits[4:]  # if the year comes last
    for text in (digits, year + month + day):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(text)
    return None
