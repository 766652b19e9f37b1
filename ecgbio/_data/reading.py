"""Reading a recording from a file, with whichever reader knows it, or from lines of samples."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import BinaryIO

from ecgbio._plugins.stages import Reader, StreamingReader, readers
from ecgbio._types.errors import EcgbioError, InputTooLarge, UnusableSignal, describe, log
from ecgbio._types.recording import Recording

_GIB = 1024**3
MAX_FILE_BYTES = 2 * _GIB
_HEAD_BYTES = 4096
_READ_BY_ROW = (b"\x93NUMPY", b"\x89HDF")  # these may hold a whole data set
_RATE_TOLERANCE = 0.01  # the share by which --fs may differ from a file's rate without a warning

_EXPORT = "export the recording as CSV or EDF"
_NO_SAMPLES = "which shows an ECG but holds no samples; export the raw data, for example as CSV"
_FORMATS = {
    rb"\s*%PDF": f"a PDF, {_NO_SAMPLES}",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\x00|MM\x00\*|RIFF....WEBP": f"a picture, {_NO_SAMPLES}",
    rb"\W*Brain ?Vision ": "a BrainVision file, which is not read; export it as EDF, as MNE can",
    rb".{0,200}<unisens": f"a Unisens header, which is not read; {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "an old Office file such as .xls; save it as .xlsx or CSV",
    rb"\{\\rtf": "rich text (RTF); save it as plain text",
    rb"7z\xbc\xaf|Rar!|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive other than zip and gzip; unpack it"
    ),
    rb"FEA1": "a Feather table of version 1, which is not read; save it as Parquet or CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save the samples as NPZ or CSV",
    rb"SQLite format 3": f"an SQLite database, such as a gallery, and no recording; {_EXPORT}",
    rb"ID3|OggS|fLaC|....ftyp": "compressed sound or video; convert it to WAV",
    rb"GDF [12]": f"a GDF file, which is not read; {_EXPORT}",
    rb"(?i:\W*<(!doctype html|html))": "a web page; download the file itself",
    rb"\W*<\x00?\?\x00?x": f"XML, but not HL7 aECG, or that of GE, Mortara or Philips; {_EXPORT}",
}
"""What each format starts with, and the rest of a sentence that begins with "this is"."""

_CHUNK_S = 0.25
_MAX_LINE_BYTES = 4096
_MAX_HEADER_LINES = 100
_CHARACTERS_QUOTED = 40  # of a line that is no number
_DECIMAL_COMMA = r"^([-+]?\d+),(\d+)$"
_START_OF_A_NUMBER = r"[-+]?\.?\d"


def read(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
    record: int | None = None,
) -> Recording:
    """Read a recording from a file.

    Args:
        path: The file. For WFDB, the record's name or any of its files.
        fs: The sampling rate in Hz. It overrides the file's.
        lead: A lead's name or its number from 1, or several with commas between.
        unit: "V", "mV" or "uV". It overrides the file's.
        record: Which recording, from 1, of a file that holds several.

    Raises:
        EcgbioError: The file cannot be read, or a flag is needed. The message names the remedy.
        UnusableSignal: The file's own labels say that it holds no ECG.

    Example:
        recording = ecgbio.read("monday.csv")
        print(recording.fs, recording.seconds, recording.leads)
    """
    lead = _checked_options(fs, lead, record)
    with _errors_of(path):
        recording = _reader_for(Path(path)).read(Path(path), fs, lead, record)
        _warn_of_differences(path, recording, fs, lead)
        return recording.replace(fs=fs or recording.fs, unit=unit or recording.unit, name=str(path))


def read_chunks(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
    record: int | None = None,
) -> Iterator[Recording]:
    """Yield what `read` returns as consecutive chunks, with the same rate, leads and unit.

    A `StreamingReader` holds only a chunk at a time. Any other reader gives the whole file as one
    chunk. Damage late in a file is raised when the chunks reach it.
    """
    lead = _checked_options(fs, lead, record)
    with _errors_of(path):
        reader = _reader_for(Path(path))
        if isinstance(reader, StreamingReader):
            chunks = reader.stream(Path(path), fs, lead, record)
        else:
            chunks = iter([reader.read(Path(path), fs, lead, record)])
        for place, chunk in enumerate(chunks):
            if place == 0:
                _warn_of_differences(path, chunk, fs, lead)
            yield chunk.replace(fs=fs or chunk.fs, unit=unit or chunk.unit, name=str(path))


@contextmanager
def _errors_of(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever goes wrong into an error that names the file."""
    try:
        yield
    except UnusableSignal:
        raise
    except InputTooLarge as error:
        raise InputTooLarge(f"{path}: {error}") from error
    except EcgbioError as error:
        raise EcgbioError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputTooLarge(f"{path}: the recording does not fit in memory; split it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            cause = describe(error).removeprefix(f"{Path(path)}: ")
        else:  # a library's own words mean little to the user, and may quote a patient's details
            cause = "the file is damaged, or of a variant that is not read; export it again"
        raise EcgbioError(f"{path}: {cause}") from error


def _checked_options(fs: object, lead: object, record: object) -> str | None:
    """Refuse options that no file could satisfy, and return `lead` as text."""
    if fs is not None and not (isinstance(fs, Real) and 0 < float(fs) < float("inf")):
        raise EcgbioError(f"--fs must be a positive number of Hz, not {fs}")
    if record is not None and not (isinstance(record, Integral) and int(record) >= 1):
        raise EcgbioError(f"--record counts from 1, in whole numbers, so it cannot be {record!r}")
    if isinstance(lead, list | tuple):
        return ",".join(map(str, lead))
    return None if lead is None else str(lead)


def _reader_for(file: Path) -> Reader:
    head = _head(file)
    for reader in readers():
        if _accepts(reader, file, head):
            return reader
    raise EcgbioError(why_unread(file, head))


def _warn_of_differences(
    path: object, recording: Recording, fs: float | None, lead: str | None
) -> None:
    """Warn of a rate that overrules the file's, and of leads that were asked for in vain."""
    if fs and abs(recording.fs / fs - 1) > _RATE_TOLERANCE:
        log.warning("%s: using --fs %g, although the file says %g Hz", path, fs, recording.fs)
    if not lead or lead in recording.leads:  # one lead's name may hold a comma
        return
    n_asked = len(set(lead.split(",")))
    if n_asked > len(recording.leads):
        log.warning(
            "%s: reading only %s of the leads %s; the others differ in rate, length or unit",
            path,
            ", ".join(recording.leads),
            lead,
        )


def _accepts(reader: Reader, file: Path, head: bytes) -> bool:
    try:
        return reader.accepts(file, head)
    except Exception as error:  # one faulty reader must not keep the others from the file
        log.warning("leaving out a reader of %s: %s", type(reader).__module__, describe(error))
        return False


def _head(file: Path) -> bytes:
    """Return a file's first bytes, or none if it is no file. Refuse one that is too large."""
    if not file.is_file():
        return b""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if file.stat().st_size > MAX_FILE_BYTES and not head.startswith(_READ_BY_ROW):
        raise InputTooLarge(f"the file is over the limit of {MAX_FILE_BYTES // _GIB} GiB; split it")
    return head


def why_unread(file: Path, head: bytes) -> str:
    """Say why no reader takes a file and what to do about it, going by its first bytes."""
    if not file.exists():
        return "no such file; check the path"
    if not file.is_file():
        return "this is not a file; name a recording"
    if not head:
        return "the file is empty"
    for start, description in _FORMATS.items():
        if re.match(start, head, re.DOTALL):
            return f"this is {description}"
    return "no reader knows this kind of file; `ecgbio plugins show readers` lists those known"


def read_lines(stream: BinaryIO, fs: float, unit: str | None) -> Iterator[Recording]:
    """Yield a stream with one sample a line as short recordings.

    Other text is taken for a header before the first number, and is an error after it.
    """
    samples: list[float] = []
    has_started = False
    lines = iter(lambda: stream.readline(_MAX_LINE_BYTES), b"")
    for number, line in enumerate(lines, 1):
        text = line.decode("utf-8-sig", "replace").strip()
        if not text or text.startswith("#"):
            continue
        try:
            samples.append(float(re.sub(_DECIMAL_COMMA, r"\1.\2", text)))
            has_started = True
        except ValueError:
            is_past_header = has_started or number > _MAX_HEADER_LINES
            if is_past_header or re.match(_START_OF_A_NUMBER, text):
                quoted = text[:_CHARACTERS_QUOTED]
                raise EcgbioError(
                    f"line {number} is {quoted!r}; send one sample a line, or nan for a gap"
                ) from None
        if len(samples) >= _CHUNK_S * fs:
            yield Recording(samples, fs, unit=unit)  # type: ignore[arg-type]
            samples = []
    if samples:
        yield Recording(samples, fs, unit=unit)  # type: ignore[arg-type]
