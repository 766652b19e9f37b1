"""A folder with one subfolder for each person."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ecgbio import EcgbioError, Entry, Reader, Source

_NOT_RECORDINGS = (
    r"(?i)[.~].*|__MACOSX|(readme|licen[sc]e|notes?|records|sha\d+sums|manifest)(\..*)?"
)


@dataclass
class Folder(Source):
    """Every recording below each subfolder. A date such as 2024-03-05 in its path is its day."""

    path: Path

    def entries(self, root: Path) -> Iterator[Entry]:
        suffixes = Reader.known_suffixes()
        files = [
            file
            for file in sorted(file for person in self.path.iterdir() for file in person.rglob("*"))
            if file.suffix.lower() in suffixes
            and file.is_file()
            and not any(
                re.fullmatch(_NOT_RECORDINGS, part) for part in file.relative_to(self.path).parts
            )
        ]
        parts = {part for file in files if file.suffix == ".hea" for part in _parts_of(file)}
        if not files:
            raise EcgbioError(
                f"{self.path} has no recordings in subfolders; make one subfolder for each person"
            )
        for file in files:
            if file not in parts:
                subject, *rest = file.relative_to(self.path).parts
                yield Entry("/".join([subject, *rest]), subject, file, _date_in("/".join(rest)))


def _parts_of(header: Path) -> Iterator[Path]:
    """Yield the signal files and segments of a WFDB record, which are no recordings themselves."""
    yield header.with_suffix(".dat")
    lines = [line.split() for line in header.read_text("latin-1").splitlines()]
    for name, *_ in [line for line in lines if line and not line[0].startswith("#")][1:]:
        yield from {header.parent / name, header.parent / f"{name}.hea"} - {header}


def _date_in(text: str) -> datetime.date | None:
    match = re.search(r"(?<!\d)((?:19|20)\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)", text)
    try:
        return datetime.date(int(match[1]), int(match[3]), int(match[4])) if match else None
    except ValueError:
        return None
