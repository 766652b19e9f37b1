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
# The places of the fields in the record's line. The time and the date that end it are not used.
_NAME, _N_SIGNALS, _RATE, _N_SAMPLES, _TIME = range(5)
# The places of the fields in a signal's line. A segment's line has only a name and a length.
_FILE, _FORMAT, _GAIN = range(3)
_DESCRIPTION = 8  # the last field, which may hold spaces
_NO_FILE = "~"
_STORAGE = re.compile(r"(?P<format>\d+)(x(?P<per_frame>[1-9]\d*))?(:\d+)?(\+(?P<offset>\d+))?")
_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_FLAC_FORMATS = ("508", "516", "524")
_KNOWN_FORMATS = (*_BYTES_PER_SAMPLE, *_FLAC_FORMATS)

_Line = list[str]
"""The fields of one line of a header."""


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


def tidy_header(path: Path, *, is_segment: bool = False) -> TidyHeader:
    """Read a header, and the headers of its segments."""
    written = [line.split(maxsplit=_DESCRIPTION) for line in _lines(path)]
    record, *rest = [list(fields) for fields in written]  # copies, which are tidied in place
    if len(record) > _RATE:
        record[_RATE] = _without_exponents(record[_RATE])
    files: dict[str, Path] = {}
    segments: dict[str, TidyHeader] = {}
    if _lists_segments(record, rest):
        _tidy_segmented_record(record, rest)
        if not is_segment:
            segments = _tidy_segments(rest, path)
    else:
        record[_NAME] = _plain_name(record[_NAME])
        rest = _stored_signals(record, rest)
        files = _tidy_signals(rest, path)
    if record[_TIME:] and not _is_time_and_date(record[_TIME:]):
        del record[_TIME:]
    if files:
        _settle_length(record, rest, files)
    tidied = [record, *rest]
    is_changed = (
        tidied != written
        or any(name != file.name or file.parent != path.parent for name, file in files.items())
        or any(segment.is_changed for segment in segments.values())
    )
    lines = [" ".join(fields).encode("ascii", "ignore").decode().strip() for fields in tidied]
    return TidyHeader(path, lines, files, segments, is_changed)


def _field(line: _Line, place: int) -> str:
    """Return a field, or "" if the line ends before it."""
    return line[place] if place < len(line) else ""


def _lists_segments(record: _Line, rest: list[_Line]) -> bool:
    """Tell whether the lines after the record's own are those of segments, not of signals."""
    if not rest or not re.search(r"/\d+$", record[_NAME]):
        return False
    return all(len(fields) == 2 and "." not in fields[_NAME] for fields in rest)


def _tidy_segmented_record(record: _Line, segments: list[_Line]) -> None:
    """Give the record's line a plain name, and the length of its segments if it states none."""
    if _lacks_length(record):
        _set_length(record, sum(int(length) for _, length in segments))
    name, _, n_segments = record[_NAME].rpartition("/")
    record[_NAME] = f"{_plain_name(name)}/{n_segments}"


def _tidy_segments(segments: list[_Line], path: Path) -> dict[str, TidyHeader]:
    """Give the segments' lines plain names, and return the segments' headers by those names."""
    headers = {}
    for fields in segments:
        if fields[_NAME] != _NO_FILE:
            file = _beside(path, f"{fields[_NAME]}.hea")
            fields[_NAME] = _plain_name(file.stem)
            headers[fields[_NAME]] = tidy_header(file, is_segment=True)
    return headers


def _stored_signals(record: _Line, rest: list[_Line]) -> list[_Line]:
    """Return the lines of the signals that have samples, and correct the record's count of them."""
    n_signals = int(record[_N_SIGNALS])
    signals = rest[:n_signals]  # notes may follow without a "#"
    # Format 0 has no samples.
    stored = [fields for fields in signals if not re.match(r"0\b", _field(fields, _FORMAT))]
    if not stored:
        return signals
    n_dropped = len(signals) - len(stored)
    record[_N_SIGNALS] = str(n_signals - n_dropped)
    return stored


def _tidy_signals(signals: list[_Line], path: Path) -> dict[str, Path]:
    """Give the signals' lines plain file names and gains, and return the files by those names."""
    files = {}
    for fields in signals:
        if fields[_FILE] != _NO_FILE:
            file = _beside(path, fields[_FILE])
            fields[_FILE] = f"{_plain_name(file.stem)}{file.suffix}"
            files[fields[_FILE]] = file
        if len(fields) > _GAIN:
            fields[_GAIN] = re.sub("[µμ]", "u", _without_exponents(fields[_GAIN]))
    return files


def _lacks_length(record: _Line) -> bool:
    """Tell whether a record's line states a rate, but a sample count of 0 or none."""
    return len(record) > _RATE and _field(record, _N_SAMPLES) in ("", "0")


def _set_length(record: _Line, n_samples: int) -> None:
    record[_N_SAMPLES:_TIME] = [str(n_samples)]  # a slice, as the line may end before that field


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


def _settle_length(record: _Line, signals: list[_Line], files: dict[str, Path]) -> None:
    """Refuse a sample count that the files cannot keep, and fill in one that is 0 or left out."""
    held = {}
    for name, file in files.items():
        storages = [_field(fields, _FORMAT) for fields in signals if fields[_FILE] == name]
        held[file] = _frames_in(file, storages)
    shortest = min(held, key=lambda file: held[file])
    promised = _field(record, _N_SAMPLES)
    if promised.isdecimal() and int(promised) > held[shortest]:
        raise EcgbioError(
            f"the header promises {promised} samples, but {shortest.name} holds {held[shortest]}"
        )
    if _lacks_length(record):
        _set_length(record, held[shortest])


def _frames_in(file: Path, storages: list[str]) -> int:
    """Return how many samples of each signal a file holds, from its signals' format fields."""
    matches = [match for storage in storages if (match := _STORAGE.match(storage))]
    if len(matches) < len(storages) or matches[0]["format"] not in _KNOWN_FORMATS:
        raise EcgbioError(f"the header gives {file.name} no storage format that WFDB knows")
    storage_format = matches[0]["format"]
    per_frame = [int(match["per_frame"] or 1) for match in matches]
    if storage_format in _FLAC_FORMATS:
        import soundfile

        return soundfile.info(file).frames // per_frame[0]
    n_bytes = max(file.stat().st_size - int(matches[0]["offset"] or 0), 0)
    bytes_per_frame = sum(per_frame) * _BYTES_PER_SAMPLE[storage_format]
    return int(n_bytes / bytes_per_frame + 1e-6)  # 4/3 of a byte is not exact as a float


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
