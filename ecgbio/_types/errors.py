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
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), known[:5000], n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {nearest[0]!r}?"
    shown = ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
    return f"unknown {what} {name!r}; " + (f"choose from {shown}" if known else "there are none")


def describe(error: BaseException) -> str:
    """Put any exception on one line; an unplanned one also says where in user code it arose."""
    if isinstance(error, EcgbioError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    frames = traceback.extract_tb(error.__traceback__)
    frames = traceback.StackSummary.from_list([f for f in frames if not f.filename.startswith("<")])
    own = [f for f in frames if "site-packages" not in f.filename] or frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"


def listed(names: Iterable[str]) -> str:
    """Name the first few, and count the rest."""
    names = list(names)
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def counted(people: Collection[str]) -> str:
    """Count people and name a few, as in "2 people (Ann, Bo)"."""
    return f"{len(people)} {'person' if len(people) == 1 else 'people'} ({listed(sorted(people))})"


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
    """Return what warnings have in common that differ only in their numbers."""
    return re.sub(r"[\d.]+", "", warning)


def by_topic(warnings: Iterable[tuple[str, str]]) -> list[str]:
    """Join pairs of a recording's name and its warning into one warning for each topic."""
    topics: dict[str, dict[str, str]] = {}
    for name, text in warnings:
        topics.setdefault(topic_of(text), {})[name] = text
    joined = []
    for own in topics.values():
        first, *others = own
        likewise = f". The same goes for {listed(others)}" if others else ""
        joined.append(f"{first}: {own[first]}{likewise}")
    return joined
