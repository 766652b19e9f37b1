"""The errors that users see, their warnings, and the wording that these share."""

import difflib
import logging
import re
import traceback
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

log = logging.getLogger("ecgbio")

_NAMES_SHOWN = 5
_CHOICES_SHOWN = 30
_CHOICES_SEARCHED = 5000  # for the nearest name, as difflib compares with each in turn
_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


class EcgbioError(Exception):
    """A bad call, spec or file. The message names the cause and, where there is one, the remedy."""


class UnusableSignal(EcgbioError):
    """A signal was read, but nobody can be recognised from it. The message is the reason."""


class UnknownSubject(EcgbioError):
    """Nobody of that name is in the gallery, or nobody at all is enrolled yet."""


class UnusableGallery(EcgbioError):
    """A gallery cannot be used, whatever is asked of it.

    Its file is missing, damaged, locked or read-only, its key is wrong, or its pipeline cannot run
    here as it did when the gallery was made.
    """


class InputTooLarge(EcgbioError):
    """A file or a recording is over a limit of size. The message gives the limit."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Word a complaint about a name, with the nearest valid one or else all of them."""
    choices = sorted(known)
    complaint = f"unknown {what} {name!r}"
    if not choices:
        return f"{complaint}; there are none"
    nearest = difflib.get_close_matches(str(name).lower(), choices[:_CHOICES_SEARCHED], n=1)
    if nearest:
        return f"{complaint}; did you mean {nearest[0]!r}?"
    shown = ", ".join(choices[:_CHOICES_SHOWN])
    if len(choices) > _CHOICES_SHOWN:
        shown += ", ..."
    return f"{complaint}; choose from {shown}"


def describe(error: BaseException) -> str:
    """Put any exception on one line; an unplanned one also says where in user code it arose."""
    if isinstance(error, EcgbioError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    message = " ".join(str(error).split())
    description = f"{type(error).__name__}: {message}"
    if frame := _frame_to_blame(error):
        description += f" ({Path(frame.filename).name}, line {frame.lineno})"
    return description


def _frame_to_blame(error: BaseException) -> traceback.FrameSummary | None:
    """Return the innermost frame outside the installed libraries, or else the innermost of all."""
    frames = traceback.extract_tb(error.__traceback__)
    in_files = [frame for frame in frames if not frame.filename.startswith("<")]
    in_user_code = [frame for frame in in_files if "site-packages" not in frame.filename]
    if in_user_code:
        return in_user_code[-1]
    return in_files[-1] if in_files else None


def listed(names: Iterable[str]) -> str:
    """Name the first few, and count the rest."""
    names = list(names)
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def counted(people: Collection[str]) -> str:
    """Count people and name a few, as in "2 people (Ann, Bo)"."""
    noun = "person" if len(people) == 1 else "people"
    return f"{len(people)} {noun} ({listed(sorted(people))})"


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, in place of logging them."""
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def _passes_unless_kept(record: logging.LogRecord) -> bool:
    if (kept := _kept.get()) is None or record.levelno != logging.WARNING:
        return True
    kept.append(record.getMessage())
    return False


log.addFilter(_passes_unless_kept)


def topic_of(warning: str) -> str:
    """Return a warning without its numbers, which is equal for warnings of one kind."""
    return re.sub(r"[\d.]+", "", warning)


def by_topic(warnings: Iterable[tuple[str, str]]) -> list[str]:
    """Join pairs of a recording's name and its warning into one warning for each topic."""
    topics: dict[str, dict[str, str]] = {}
    for name, text in warnings:
        topics.setdefault(topic_of(text), {})[name] = text
    joined = []
    for text_by_name in topics.values():
        first, *others = text_by_name
        likewise = f". The same goes for {listed(others)}" if others else ""
        joined.append(f"{first}: {text_by_name[first]}{likewise}")
    return joined
