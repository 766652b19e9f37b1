"""The two errors that users see, and the wording they share."""

import difflib
import logging
import traceback
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger("ecgbio")


class EcgbioError(Exception):
    """A bad call, spec or file. The message names the cause and, where there is one, the remedy."""


class UnusableSignal(EcgbioError):
    """A signal was read, but nobody can be recognised from it. The message is the reason."""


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
