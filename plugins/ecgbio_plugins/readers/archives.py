"""A recording in gzip or zip, which is unpacked to a temporary folder and read from there."""

import gzip
import json
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import ecgbio
from ecgbio import EcgbioError, InputTooLarge, Reader, Recording, StreamingReader
from ecgbio_plugins.readers.arrays.containers import Json, Npz
from ecgbio_plugins.readers.assembly import check_unpacked, choose_record
from ecgbio_plugins.readers.tables.devices import sidecar
from ecgbio_plugins.readers.tables.reader import Spreadsheet, Text

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_PIECE_BYTES = 1 << 20
_NOT_RECORDINGS = r"(?i)[.~][^.].*|__MACOSX|(readme|licen[sc]e|notes?|records|sha\d+sums)(\..*)?"
_LOOSE_SUFFIXES = {".json", ".xml", ".ecg"}  # a recording, unless the archive has a likelier one
_OFFICE_MEMBERS = {"mimetype", "[Content_Types].xml", "Index/Document.iwa"}
_MAX_LISTED = 10


@dataclass
class Archive(Reader, StreamingReader):
    """A recording of any known format in gzip or zip. `--record` chooses among several in a zip."""

    suffixes = (".gz",)
    last_resort = True

    def accepts(self, path: Path, head: bytes) -> bool:
        is_other_zip = Spreadsheet().accepts(path, head) or Npz().accepts(path, head)
        return head.startswith((_GZIP, _ZIP)) and not is_other_zip

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        with _unpacked(path, record) as (file, record):
            return ecgbio.read(file, fs=fs, lead=lead, record=record)

    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        with _unpacked(path, record) as (file, record):
            head = _head(file)
            is_table = file.suffix in (".csv", ".tsv", ".txt") and not Json().accepts(file, head)
            if is_table and Text().accepts(file, head):
                yield from Text().stream(file, fs, lead, record)
            else:
                yield ecgbio.read(file, fs=fs, lead=lead, record=record)


def _head(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.read(4096)


@contextmanager
def _unpacked(path: Path, record: int | None) -> Iterator[tuple[Path, int | None]]:
    """Give the unpacked file, and --record unless that was used up in choosing the file."""
    with tempfile.TemporaryDirectory(prefix="ecgbio-unpacked-") as name:
        # A table's sidecars are sought in four folders, none of which may be the machine's own.
        folder = Path(name, "a", "b", "c")
        folder.mkdir(parents=True)
        try:
            if _head(path).startswith(_GZIP):
                file = _gunzip(path, folder)
            else:
                file, record = _unzip(path, folder, record)
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
            raise EcgbioError("the archive is cut short or damaged; fetch it again") from error
        if Archive().accepts(file, _head(file)):
            raise EcgbioError("it holds another archive; unpack it")
        try:
            yield file, record
        except ecgbio.UnusableSignal:
            raise
        except EcgbioError as error:
            kind = InputTooLarge if isinstance(error, InputTooLarge) else EcgbioError
            raise kind(str(error).replace(str(file), file.name)) from error


def _gunzip(path: Path, folder: Path) -> Path:
    file = folder / (re.sub(r"(?i)\.gz$", "", path.name).strip(".") or "recording")
    with gzip.open(path) as packed, file.open("wb") as unpacked:
        while piece := packed.read(_PIECE_BYTES):
            check_unpacked(unpacked.tell() + len(piece), path)
            unpacked.write(piece)
    if file.suffix != ".json" and (sidecar_fields := sidecar(path)):
        file.with_suffix(".json").write_text(json.dumps(sidecar_fields))
    return file


def _unzip(path: Path, folder: Path, record: int | None) -> tuple[Path, int | None]:
    with zipfile.ZipFile(path) as archive:
        members = _members(archive)
        if _OFFICE_MEMBERS & {str(name) for name in members}:
            raise EcgbioError("this is an office document other than .xlsx; save it as CSV")
        recordings = _recordings(list(members))
        if len(recordings) == 1:
            chosen = recordings[0]
        else:
            chosen = _choose_member(recordings, record)
            record = None
        needed = [name for name in members if _belongs_to(name, chosen)]
        check_unpacked(sum(members[name].file_size for name in needed), path)
        try:
            files = {name: archive.extract(members[name], folder) for name in needed}
        except (RuntimeError, NotImplementedError) as error:
            raise EcgbioError(
                "the archive has a password or an unusual compression; unpack it"
            ) from error
    return Path(files[chosen]), record


def _choose_member(recordings: list[PurePosixPath], record: int | None) -> PurePosixPath:
    """Return the one of several recordings that --record names."""
    if record is not None:
        return recordings[choose_record(len(recordings), record)]
    listed = [f"{number} {name}" for number, name in enumerate(recordings[:_MAX_LISTED], 1)]
    if len(recordings) > _MAX_LISTED:
        listed.append("...")
    raise EcgbioError(
        f"the archive holds {len(recordings)} files that could be recordings; unpack "
        f"it, or choose one with --record: {', '.join(listed)}"
    )


def _belongs_to(member: PurePosixPath, recording: PurePosixPath) -> bool:
    """Tell whether a member may be needed to read a recording."""
    if member.parent != recording.parent:
        return False
    # A WFDB header may name any file beside it. Other formats' companions share their stem.
    return recording.suffix == ".hea" or member.stem == recording.stem


def recordings_in(path: Path) -> list[str]:
    """Name a zip file's recordings in the order of --record, or none if it cannot be listed."""
    try:
        with zipfile.ZipFile(path) as archive:
            return list(map(str, _recordings(list(_members(archive)))))
    except (zipfile.BadZipFile, EcgbioError):
        return []  # reading it gives the reason


def _members(archive: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    files = (member for member in archive.infolist() if not member.is_dir())
    return {PurePosixPath(member.filename.replace("\\", "/")): member for member in files}


def _recordings(names: list[PurePosixPath]) -> list[PurePosixPath]:
    """Return the members that could be recordings, in the order of their names."""
    names = sorted(name for name in names if not _is_passed_over(name))
    if not names:
        raise EcgbioError("the archive holds no recording")
    headers = [name for name in names if name.suffix == ".hea"]
    if headers:
        return headers[:1] if _are_one_segmented_record(headers, names) else headers
    for suffixes in (Reader.known_suffixes(), _LOOSE_SUFFIXES):
        if recordings := [name for name in names if name.suffix.lower() in suffixes]:
            return recordings
    return names


def _is_passed_over(name: PurePosixPath) -> bool:
    return any(re.fullmatch(_NOT_RECORDINGS, part) for part in name.parts)


def _are_one_segmented_record(headers: list[PurePosixPath], names: list[PurePosixPath]) -> bool:
    """Tell whether the first WFDB header is a record's, and the others are its segments'."""
    # The segments of a WFDB record, such as 041s01 and 041s02 of 041s, extend its name.
    record_name = str(headers[0].with_suffix(""))
    all_extend_name = all(str(header).startswith(record_name) for header in headers)
    return all_extend_name and headers[0].with_suffix(".dat") not in names
