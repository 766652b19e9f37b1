"""Finding a WFDB header, and tidying it into the form that the wfdb package accepts.

Published headers stray from the specification: dates in any form, names with a folder or an
ending, a sample count of 0, and µV. The package refuses or misreads these.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from ecgbio import EcgbioError

_MAX_BYTES = 4_000_000
_RECORD_FIELDS = 4  # name, signals, rate and samples; the time and date that follow are not used
_NO_FILE = "~"
_STORAGE = re.compile(r"(?P<format>\d+)(x(?P<per_frame>[1-9]\d*))?(:\d+)?(\+(?P<offset>\d+))?")
_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_FLAC_FORMATS = ("508", "516", "524")


def header_of(path: Path) -> Path | None:
    """Return the header that a record's name, or one of its signal files, belongs to."""
    if path.suffix == ".hea":
        return path if path.is_file() and not _is_edan(path) else None
    if not path.is_file():
        header = Path(f"{path}.hea")
        return header if header.is_file() else None
    header = path.with_suffix(".hea")
    if header.is_file() and header.stat().st_size <= _MAX_BYTES:
        return header if path.name.encode() in header.read_bytes() else None
    return None


def _is_edan(path: Path) -> bool:
    """EDAN's Holter recorders write a binary header with WFDB's ending."""
    with path.open("rb") as file:
        return path.name == "patient.hea" and b"\0" in file.read(4096)


@dataclass
class TidyHeader:
    """A header without its comments and its oddities.

    Attributes:
        path: The header's file.
        lines: The record's line, then one for each signal or segment.
        files: Where each signal file that `lines` names really is.
        segments: The header of each segment, by its name in `lines`.
        is_changed: Whether the package would need this version rather than the files on disk.
    """

    path: Path
    lines: list[str]
    files: dict[str, Path]
    segments: dict[str, "TidyHeader"]
    is_changed: bool


def tidy_header(path: Path, is_segment: bool = False) -> TidyHeader:
    """Read a header, and the headers of its segments."""
    written = _lines(path)
    first, *rest = [line.split(maxsplit=8) for line in written]
    count = re.search(r"/(\d+)$", first[0])
    has_segments = bool(count and rest and all(len(f) == 2 and "." not in f[0] for f in rest))
    rest = rest if has_segments else rest[: int(first[1])]  # notes may follow without a "#"
    first[2:3] = map(_without_exponents, first[2:3])
    if has_segments:
        if first[2:] and first[3:4] in ([], ["0"]):
            first[3:4] = [str(sum(int(length) for _, length in rest))]
    elif stored := [fields for fields in rest if not re.match(r"0\b", "".join(fields[1:2]))]:
        first[1] = str(int(first[1]) - len(rest) + len(stored))  # format 0 has no samples
        rest = stored
    files, segments = {}, {}
    for fields in rest:
        if has_segments and not is_segment and fields[0] != _NO_FILE:
            header = _beside(path, f"{fields[0]}.hea")
            fields[0] = _plain_name(header.stem)
            segments[fields[0]] = tidy_header(header, is_segment=True)
        elif not has_segments:
            if fields[0] != _NO_FILE:
                file = _beside(path, fields[0])
                fields[0] = f"{_plain_name(file.stem)}{file.suffix}"
                files[fields[0]] = file
            fields[2:3] = [re.sub("[µμ]", "u", _without_exponents(gain)) for gain in fields[2:3]]
    name, slash, n_segments = first[0].rpartition("/") if has_segments else (first[0], "", "")
    first[0] = _plain_name(name) + slash + n_segments
    if first[_RECORD_FIELDS:] and not _is_time_and_date(first[_RECORD_FIELDS:]):
        del first[_RECORD_FIELDS:]
    if files:
        _settle_length(first, rest, files)
    lines = [" ".join(fields) for fields in [first, *rest]]
    is_changed = (
        lines != [" ".join(line.split(maxsplit=8)) for line in written]
        or any(name != file.name or file.parent != path.parent for name, file in files.items())
        or any(segment.is_changed for segment in segments.values())
    )
    lines = [line.encode("ascii", "ignore").decode().strip() for line in lines]
    return TidyHeader(path, lines, files, segments, is_changed)


def _without_exponents(field: str) -> str:
    """Write out a number such as 5e2, of which the package would read only the 5."""
    number = r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE][-+]?\d{1,2}(?!\d)"
    return re.sub(number, lambda match: f"{Decimal(match[0]):f}", field)


def _lines(path: Path) -> list[str]:
    if path.stat().st_size > _MAX_BYTES:
        raise EcgbioError("this is too large to be a WFDB header")
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    stripped = (line.strip() for line in re.split(r"[\r\n]", text))
    lines = [line for line in stripped if line and not line.startswith("#")]
    if not lines or not re.match(r"\S+\s+\d+(\s|$)", lines[0]):
        raise EcgbioError("this is not a WFDB header: it must start with a name and a signal count")
    return lines


def _beside(header: Path, written: str) -> Path:
    """Find a file that a header names, perhaps with the folder in which it was published."""
    parts = [part for part in re.split(r"[/\\]", written) if part.strip(".")] or [written]
    for file in (header.parent / parts[-1], header.parent.joinpath(*parts)):
        if file.is_file():
            return file
    kind = "segment's header" if written.endswith(".hea") else "signal file"
    raise EcgbioError(f"the {kind} {parts[-1]} is missing; keep it beside its header")


def _settle_length(record: list[str], signals: list[list[str]], files: dict[str, Path]) -> None:
    """Refuse a sample count that the files cannot keep, and fill in one that is 0 or left out."""
    held = {
        file: _frames_in(file, ["".join(fields[1:2]) for fields in signals if fields[0] == name])
        for name, file in files.items()
    }
    shortest = min(held, key=held.__getitem__)
    promised = "".join(record[3:4])
    if promised.isdecimal() and int(promised) > held[shortest]:
        raise EcgbioError(
            f"the header promises {promised} samples, but {shortest.name} holds {held[shortest]}"
        )
    if promised in ("", "0") and len(record) > 2:
        record[3:4] = [str(held[shortest])]


def _frames_in(file: Path, storages: list[str]) -> int:
    """Return how many samples of each signal a file holds, from its signals' format fields."""
    matches = [match for storage in storages if (match := _STORAGE.match(storage))]
    if len(matches) < len(storages) or matches[0]["format"] not in (
        *_BYTES_PER_SAMPLE,
        *_FLAC_FORMATS,
    ):
        raise EcgbioError(f"the header gives {file.name} no storage format that WFDB knows")
    per_frame = [int(match["per_frame"] or 1) for match in matches]
    if matches[0]["format"] in _FLAC_FORMATS:
        import soundfile

        return soundfile.info(file).frames // per_frame[0]
    n_bytes = max(file.stat().st_size - int(matches[0]["offset"] or 0), 0)
    return int(n_bytes / (sum(per_frame) * _BYTES_PER_SAMPLE[matches[0]["format"]]) + 1e-6)


def _plain_name(name: str) -> str:
    return re.sub(r"[^-\w]", "_", name, flags=re.ASCII)


def _is_time_and_date(fields: list[str]) -> bool:
    forms = ["%H:%M:%S.%f" if "." in fields[0] else "%H:%M:%S", "%d/%m/%Y"]
    try:
        datetime.strptime(" ".join(fields), " ".join(forms[: len(fields)]))
    except ValueError:
        return False
    return True


@contextmanager
def record_name(header: TidyHeader) -> Iterator[str]:
    """Give the name under which the wfdb package can read a record.

    The package reads only from disk, so a changed header goes in a temporary folder, beside links
    to its signal files.
    """
    if not header.is_changed:
        yield str(header.path.with_suffix(""))
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, part in {"tidy-record": header, **header.segments}.items():
            (folder / f"{stem}.hea").write_text("\n".join(part.lines) + "\n")
            for link, file in part.files.items():
                if not (folder / link).exists():
                    _link(file, folder / link)
        yield str(folder / "tidy-record")


def _link(file: Path, link: Path) -> None:
    try:
        link.symlink_to(os.path.realpath(file))
    except OSError:  # Windows lets few users make links
        shutil.copyfile(file, link)
