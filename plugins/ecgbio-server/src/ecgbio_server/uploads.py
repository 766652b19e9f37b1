"""Turning a request's body into a recording, within the limits."""

import re
import tempfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import HTTPException, Request
from pydantic import BaseModel, ConfigDict, Field
from starlette.datastructures import UploadFile
from starlette.types import Message

import ecgbio

MAX_UPLOAD_MB, MAX_UNPACKED_MB, MAX_SECONDS = 20, 100, 600
_MAX_FILES = 16
# A reader may look for a file's companions in four folders, which must all be this upload's own.
_PRIVATE_FOLDERS = ("a", "b", "c")

Rate = Annotated[float, Field(gt=0, le=100_000)]
Body = bytes | list[tuple[str, bytes]]
"""JSON, or the name and the content of each uploaded file."""


class Samples(BaseModel):
    """A recording as JSON. A null is a missing sample."""

    samples: list[float | None]
    fs: Rate
    unit: str | None = None

    def recording(self) -> ecgbio.Recording:
        return ecgbio.Recording(np.array(self.samples, float), self.fs, unit=self.unit)


class Reading(BaseModel):
    """What an uploaded file may not state, as the commands' flags of the same names."""

    model_config = ConfigDict(extra="forbid")  # a misspelt option must not pass unheeded

    fs: Rate | None = None
    lead: str | None = None
    unit: str | None = None
    record: int | None = None


_FILE = {"type": "object", "properties": {"file": {"type": "string", "format": "binary"}}}
BODY_SCHEMA: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {"schema": _FILE},
            "application/json": {"schema": Samples.model_json_schema()},
        },
    }
}


async def body_of(request: Request) -> Body:
    """Receive the body, and stop as soon as it is too large."""
    received = 0

    def check(size: int) -> None:
        if size > MAX_UPLOAD_MB * 1e6:
            raise HTTPException(413, f"the upload is over the limit of {MAX_UPLOAD_MB} MB")

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        check(received)
        return message

    check(int(request.headers.get("content-length", 0)))
    limited = Request(request.scope, receive)
    if not request.headers.get("content-type", "").startswith("multipart/"):
        return await limited.body()
    async with limited.form(max_files=_MAX_FILES) as form:
        files = [own for own in form.getlist("file") if isinstance(own, UploadFile)]
        if not files or set(form) != {"file"}:
            raise HTTPException(400, "send the field `file` alone, and put options in the address")
        return [(own.filename or "", await own.read()) for own in files]


def recording_of(body: Body, reading: Reading) -> ecgbio.Recording:
    """Read the samples, or the first file. Any others are its companions, as WFDB needs."""
    if isinstance(body, bytes):
        recording = Samples.model_validate_json(body).recording()
    else:
        recording = _read(body, reading)
    if recording.seconds > MAX_SECONDS:
        raise HTTPException(413, f"the recording is over the limit of {MAX_SECONDS} s")
    return recording


def _read(files: list[tuple[str, bytes]], reading: Reading) -> ecgbio.Recording:
    last_parts = (re.split(r"[/\\]", name)[-1][-60:] for name, _ in files)
    names = [re.sub(r"[^\w .()+-]", "_", name).strip(". ") or "upload" for name in last_parts]
    with tempfile.TemporaryDirectory(prefix="ecgbio-upload-") as private:
        folder = Path(private, *_PRIVATE_FOLDERS)
        folder.mkdir(parents=True)
        for name, (_, content) in zip(names, files, strict=True):
            (folder / name).write_bytes(content)
        try:
            flags = reading.model_dump(include=set(Reading.model_fields))
            return ecgbio.read(folder / names[0], **flags).replace(name=names[0])
        except ecgbio.EcgbioError as error:
            cause = re.sub(re.escape(str(folder)) + ".", "", str(error))
            unusable = isinstance(error, ecgbio.UnusableSignal)
            status = 413 if "over the limit" in cause else 422 if unusable else 400
            raise HTTPException(status, cause) from None
