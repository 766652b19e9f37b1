"""What a client is told: the warnings of its request, and the status and cause of a refusal."""

import logging
import re
import tempfile
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ecgbio import EcgbioError, InputTooLarge, UnknownSubject, UnusableGallery, UnusableSignal

IDLE_S = 30
"""How long an upload, or a stream's next message, may take to arrive."""
EXPECTED_ERRORS = (HTTPException, ValidationError, TimeoutError, ClientDisconnect, EcgbioError)

_MOST_WARNINGS = 50
_FLAGS = r"--(fs|lead|unit|record|threshold)\b"
_gathering: ContextVar["Warnings | None"] = ContextVar("gathering", default=None)


class Warnings:
    """The warnings of one request or stream, each once.

    Args:
        gallery: The gallery's file, whose path is kept from the client.
    """

    def __init__(self, gallery: Path) -> None:
        self._gallery = gallery
        self._texts: list[str] = []

    def gather_logged(self) -> None:
        """Add whatever ecgbio logs from now on in this task, and in the threads that it calls."""
        _gathering.set(self)

    def add(self, text: str) -> None:
        text = for_client(text, self._gallery)
        if text not in self._texts and len(self._texts) < _MOST_WARNINGS:
            self._texts.append(text)

    def listed(self, of_decision: str | None = None) -> list[str]:
        """Return the warnings so far. That of a decision, which may join several, comes first."""
        if not of_decision:
            return list(self._texts)
        first = for_client(of_decision, self._gallery)
        return [first, *(text for text in self._texts if text not in first)]


class _Gatherer(logging.Handler):
    """Hands each of ecgbio's warnings to the request that caused it."""

    def emit(self, record: logging.LogRecord) -> None:
        if warnings := _gathering.get():
            warnings.add(record.getMessage())


logging.getLogger("ecgbio").addHandler(_Gatherer(logging.WARNING))


def for_client(text: str, gallery: Path) -> str:
    """Reword a message of ecgbio, which speaks of the commands' flags and of paths."""
    text = text.removeprefix(f"{gallery}: ")
    text = re.sub(f"^{re.escape(str(gallery))} ", "the gallery ", text)
    temporary_folder = re.escape(tempfile.gettempdir()) + r"[/\\](\S*[/\\])?"
    text = re.sub(temporary_folder, "", text)
    return re.sub(_FLAGS, r"`\1`", text)


class Refusal(NamedTuple):
    """An HTTP status, and a cause that names nobody and quotes no sample."""

    status: int
    cause: str


def refusal_for(error: Exception, gallery: Path) -> Refusal:
    """Return what to answer to an error, by its type."""
    cause = for_client(str(error), gallery)
    match error:
        case HTTPException():
            return Refusal(error.status_code, error.detail)
        case ValidationError():
            first = error.errors()[0]
            return Refusal(400, f"`{'.'.join(map(str, first['loc']))}`: {first['msg']}")
        case TimeoutError() | ClientDisconnect():
            return Refusal(408, f"the request stopped, or took over {IDLE_S} s to arrive")
        case UnknownSubject():
            return Refusal(404, "nobody of this name is enrolled")
        case InputTooLarge():
            return Refusal(413, cause)
        case UnusableSignal():
            return Refusal(422, cause)
        case UnusableGallery():
            return Refusal(503, re.sub(r"""(?<!\w)(['"]).*\1""", "a person", cause))
        case EcgbioError():
            return Refusal(400, cause)
    return Refusal(500, "the server failed; its log has the cause")
