"""Turning a request into its options and recordings, within the limits."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from fastapi import HTTPException, Request
from pydantic import BaseModel, Field
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.datastructures import UploadFile
from starlette.types import Message

import ecgbio
from ecgbio import InputTooLarge, Recording
from ecgbio_server import options
from ecgbio_server.messages import Warnings
from ecgbio_server.options import Given, Reading

MAX_UPLOAD_MB, MAX_UNPACKED_MB, MAX_SECONDS = 20, 100, 600
_MAX_FILES = 16
_LONGEST_FILE_NAME = 60
# A reader may look for a file's companions in four folders, which must all be this upload's own.
_PRIVATE_FOLDERS = ("a", "b", "c")
_BROKEN_FORM = "the form is malformed or cut short; send it again"

Options = TypeVar("Options", bound=Reading)


class Samples(BaseModel):
    """A recording as JSON."""

    samples: list[float | None] = Field(description="One lead. A null is a missing sample.")

    def recording(self, fs: float | None, unit: str | None) -> Recording:
        if fs is None:
            raise HTTPException(400, "samples need their sampling rate in Hz; give `fs`")
        return _within_limit(Recording(np.array(self.samples, float), fs, unit=unit))


class File(NamedTuple):
    """An uploaded file, under a name that is safe to write."""

    name: str
    content: bytes


@dataclass
class Form:
    """A form's files, and its fields of text."""

    files: list[File] = field(default_factory=list)
    fields: list[Given] = field(default_factory=list)


@dataclass
class Sent(Generic[Options]):
    """What a request asks for: its options, and one or more recordings."""

    options: Options
    recordings: list[Recording]

    def only_recording(self) -> Recording:
        if len(self.recordings) > 1:
            names = ", ".join(recording.name for recording in self.recordings)
            raise HTTPException(
                400, f"a decision takes one recording, but {len(self.recordings)} came: {names}"
            )
        return self.recordings[0]


@dataclass
class Upload:
    """A request that has arrived whole, and has not been read yet."""

    address: list[Given]
    body: bytes | Form
    warnings: Warnings

    def read(self, model: type[Options]) -> Sent[Options]:
        """Return the route's options, and the recordings as read with them."""
        if isinstance(self.body, Form):
            given = [*self.address, *self.body.fields]
            chosen = options.options_from(given, model, self.warnings, content=["file"])
            return Sent(chosen, _recordings_in(self.body.files, chosen, self.warnings))
        given = [*self.address, *options.given_in_json(self.body)]
        chosen = options.options_from(given, model, self.warnings, content=["samples"])
        samples = Samples(samples=options.single_value(given, "samples"))
        return Sent(chosen, [samples.recording(chosen.fs, chosen.unit)])


async def receive_upload(request: Request, warnings: Warnings) -> Upload:
    """Receive a request's body, and stop as soon as it is too large."""
    _require_small(int(request.headers.get("content-length", 0)))
    body = bytearray()
    async for piece in request.stream():
        body += piece
        _require_small(len(body))
    address = options.given_in_address(request)
    if request.headers.get("content-type", "").startswith("multipart/"):
        return Upload(address, await _form_in(request, bytes(body)), warnings)
    return Upload(address, bytes(body), warnings)


def _require_small(n_bytes: int) -> None:
    if n_bytes > MAX_UPLOAD_MB * 1e6:
        raise InputTooLarge(f"the upload is over the limit of {MAX_UPLOAD_MB} MB")


def _within_limit(recording: Recording) -> Recording:
    if recording.seconds > MAX_SECONDS:
        raise InputTooLarge(f"the recording is over the limit of {MAX_SECONDS} s")
    return recording


async def _form_in(request: Request, body: bytes) -> Form:
    async def receive() -> Message:
        return {"type": "http.request", "body": body}

    # The parser would drop the last file of a form that lacks its end, without an error.
    _, parameters = parse_options_header(request.headers["content-type"])
    if b"--%s--" % parameters.get(b"boundary", b"") not in body:
        raise HTTPException(400, _BROKEN_FORM)
    form = Form()
    try:
        async with Request(request.scope, receive).form(max_files=_MAX_FILES) as parts:
            for key, part in parts.multi_items():
                if isinstance(part, str) and key != "file":
                    form.fields.append(Given(key, part, options.FORM))
                elif isinstance(part, UploadFile) and key == "file":
                    form.files.append(File(_safe_name(part.filename or ""), await part.read()))
                else:
                    raise HTTPException(400, "the field `file`, and no other, must hold a file")
    except FormParserError:
        raise HTTPException(400, _BROKEN_FORM) from None
    if not form.files:
        raise HTTPException(400, "the form has no field `file`")
    return form


def _safe_name(name: str) -> str:
    last_part = re.split(r"[/\\]", name)[-1][-_LONGEST_FILE_NAME:]
    return re.sub(r"[^\w .()+-]", "_", last_part).strip(". ") or "upload"


def _recordings_in(files: Sequence[File], reading: Reading, warnings: Warnings) -> list[Recording]:
    """Read each file that is no companion of another, with all the companions beside it."""
    companions = [file for file in files if any(_belongs_to(file, other) for other in files)]
    leading = [file for file in files if file not in companions] or files[:1]
    if len({file.name for file in companions}) < len(set(companions)):
        raise HTTPException(400, "two different signal files or sidecars have one name; zip each")
    for file in files:
        if _is_annotation(file, files):
            warnings.add(f"{file.name} was not read, since no header names it")
    recordings = []
    with tempfile.TemporaryDirectory(prefix="ecgbio-upload-") as private:
        folder = Path(private, *_PRIVATE_FOLDERS)
        folder.mkdir(parents=True)
        for file in companions:
            (folder / file.name).write_bytes(file.content)
        for file in leading:  # one after another, since two may have the same name
            if not _is_annotation(file, files):
                (folder / file.name).write_bytes(file.content)
                recordings.append(_read(folder / file.name, reading))
    return recordings


def _read(path: Path, reading: Reading) -> Recording:
    recording = ecgbio.read(
        path, fs=reading.fs, lead=reading.lead, unit=reading.unit, record=reading.record
    )
    return _within_limit(recording.replace(name=path.name))


def _belongs_to(file: File, other: File) -> bool:
    """Tell whether a file is no recording by itself, but is read along with another."""
    path = PurePath(file.name)
    if file.name == other.name:
        return False
    if path.suffix == ".info":  # of PhysioBank's export
        return other.name == f"{path.stem}.mat"
    if (file.name.lower(), other.name.lower()) == ("ecgraw.dat", "patient.hea"):  # of EDAN's Holter
        return True
    if other.name.endswith(".hea"):
        # In WFDB, after the record's line, each line begins with a signal file or with a segment.
        lines = re.findall(r"(?m)^\s*([^#\s]\S*)", other.content.decode(errors="replace"))
        named = {_safe_name(word) for word in lines[1:]}
        return (path.stem if path.suffix == ".hea" else file.name) in named
    if path.suffix == ".json" and b"SamplingFrequency" in file.content:
        is_inherited = path.stem.endswith("physio") and "_physio." in other.name
        is_table = not other.name.endswith(".json")
        return is_table and (is_inherited or other.name.startswith(f"{path.stem}."))
    return False


def _is_annotation(file: File, files: Sequence[File]) -> bool:
    """Tell whether a file is one such as 100.atr, which comes with a record and holds no signal."""
    path = PurePath(file.name)
    headers = [other for other in files if other.name == f"{path.stem}.hea"]
    may_be_recording = path.suffix.lower() in {*ecgbio.Reader.known_suffixes(), ".zip", ".json"}
    is_signal_file = any(_belongs_to(file, header) for header in headers)
    return bool(headers) and not may_be_recording and not is_signal_file
