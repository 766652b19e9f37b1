"""A folder with one subfolder for each person."""

import datetime
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ecgbio import EcgbioError, Entry, Reader, Source
from ecgbio_plugins.readers.archives import recordings_in

_NOT_RECORDINGS = (
    r"(?i)[.~].*|__MACOSX|(readme|licen[sc]e|notes?|records|sha\d+sums|manifest)(\..*)?"
)
# Instruments' own formats, which labs often keep beside a text export of the same recording.
_ORIGINALS = {".acq", ".dcm", ".gz", ".h5", ".hdf5", ".npz", ".scp"}
# These may hold a recording, but beside other recordings they are more often notes or archives.
_LAST_RESORTS = {".ecg", ".json", ".xml", ".zip"}


@dataclass
class Folder(Source):
    """Every recording below each subfolder. A date such as 2024-03-05 in its path is its day.

    Args:
        path: A folder with one subfolder for each person, named after them.
        nameless: If no subfolder holds a recording, let each file in the folder stand for a person.
    """

    path: Path
    nameless: bool = False

    def entries(self, root: Path) -> Iterator[Entry]:
        people = [path for path in sorted(self.path.iterdir()) if not _is_passed_over(path.name)]
        files_of = {person: _recordings(person) for person in people if person.is_dir()}
        if any(files_of.values()):
            self._warn_of_what_is_left_out(people, files_of)
            for person, files in files_of.items():
                for file in files:
                    yield from _entries_of(file, person)
        elif self.nameless and (loose := _recordings(self.path.resolve())):
            yield from (Entry(file.name, file.name, file, _date_in(file.name)) for file in loose)
        else:
            raise EcgbioError(
                f"{self.path} has no recordings in subfolders; make one subfolder for each person"
            )

    def _warn_of_what_is_left_out(
        self, paths: list[Path], files_of: dict[Path, list[Path]]
    ) -> None:
        suffixes = Reader.known_suffixes()
        empty = [person for person, files in files_of.items() if not files]
        loose = [path for path in paths if path.is_file() and path.suffix.lower() in suffixes]
        self._warn_of("subfolders without a file of a known ending", empty)
        self._warn_of("files that are in nobody's subfolder", loose)

    def _warn_of(self, what: str, left_out: list[Path]) -> None:
        if left_out:
            logging.getLogger("ecgbio").warning(
                "%s: leaving out %s: %d, such as %s",
                self.path,
                what,
                len(left_out),
                left_out[0].name,
            )


def _entries_of(file: Path, person: Path) -> Iterator[Entry]:
    """Yield a file's entry, or one for each recording of a zip file such as Apple Health's."""
    place = file.relative_to(person).as_posix()
    key = f"{person.name}/{place}"
    members = recordings_in(file) if file.suffix.lower() == ".zip" else []
    if len(members) < 2:
        yield Entry(key, person.name, file, _date_in(place) or _date_in("".join(members)))
        return
    for number, member in enumerate(members, 1):
        day = _date_in(member) or _date_in(place)
        yield Entry(f"{key}#{number}", person.name, file, day, record=number)


def _is_passed_over(name: str) -> bool:
    return bool(re.fullmatch(_NOT_RECORDINGS, name))


def _recordings(person: Path) -> list[Path]:
    """Return one file for each recording below a person's folder."""
    files = [
        file
        for file in sorted(person.rglob("*"))
        if file.is_file() and not any(map(_is_passed_over, file.relative_to(person.parent).parts))
    ]
    suffixes = Reader.known_suffixes()
    readable = [file for file in files if file.suffix.lower() in suffixes]
    if not readable:
        return [file for file in files if file.suffix.lower() in _LAST_RESORTS]
    headers = [file for file in readable if file.suffix == ".hea"]
    wfdb_parts = {part for header in headers for part in _parts_of(header)}
    left_out = wfdb_parts | _exported_originals(readable)
    return [file for file in readable if file not in left_out]


def _exported_originals(files: list[Path]) -> set[Path]:
    """Return the files such as a.acq or a.csv.gz that have an export such as a.csv beside them."""
    originals = {file for file in files if file.suffix.lower() in _ORIGINALS}
    exports = set(files) - originals
    export_names = exports | {file.with_suffix("") for file in exports}
    return {file for file in originals if file.with_suffix("") in export_names}


def _parts_of(header: Path) -> Iterator[Path]:
    """Yield the signal files and segments of a WFDB record, which are no recordings themselves."""
    yield header.with_suffix(".dat")
    lines = [line.split() for line in header.read_text("latin-1").splitlines()]
    names = [fields[0] for fields in lines if fields and not fields[0].startswith("#")]
    for name in names[1:]:  # the first is the record's own
        yield from {header.parent / name, header.parent / f"{name}.hea"} - {header}


def _date_in(text: str) -> datetime.date | None:
    match = re.search(r"(?<!\d)((?:19|20)\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)", text)
    if not match:
        return None
    year, _, month, day = match.groups()
    try:
        return datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None
