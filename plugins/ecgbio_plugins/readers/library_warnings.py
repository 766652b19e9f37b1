"""Keeping a library's warnings with the file that one thread is reading.

They may quote a patient's details, so none may be shown as it is. Python 3.11 catches warnings for
the whole process, and any thread that leaves `warnings.catch_warnings` puts back what it found. So
our own way of showing warnings stays installed, and passes on those of every other thread.

ecgdatakit also catches warnings itself. The lock keeps other readers' warnings from it, but not one
that unrelated code raises in another thread at that moment.
"""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

_MODULES = r"(bioread|ecgdatakit|edfio|openpyxl|pydicom|ecgbio_plugins\.readers)\b"
_ONE_READER_AT_A_TIME = threading.RLock()  # since the filters belong to the process too


class LibraryWarning(NamedTuple):
    """A warning's text, its class, and the source file that it came from."""

    text: str
    category: type[Warning]
    source_file: str


_caught: ContextVar[list[LibraryWarning] | None] = ContextVar("caught", default=None)


@contextmanager
def caught_warnings() -> Iterator[list[LibraryWarning]]:
    """Gather this thread's Python warnings in a list. Do not yield to a caller inside it."""
    caught: list[LibraryWarning] = []
    with _ONE_READER_AT_A_TIME:
        if not isinstance(warnings.showwarning, _ShowUnlessCaught):
            warnings.showwarning = _ShowUnlessCaught(warnings.showwarning)
        logging.getLogger("pydicom").addFilter(_is_not_caught)  # it logs each warning as well
        token = _caught.set(caught)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("always", module=_MODULES)
                yield caught
        finally:
            _caught.reset(token)


@dataclass
class _ShowUnlessCaught:
    """Stands in for `warnings.showwarning`, which it calls unless this thread is reading."""

    show: Callable[..., None]

    def __call__(
        self, message: Any, category: Any, filename: str, *rest: Any, **named: Any
    ) -> None:
        caught = _caught.get()
        if caught is None:
            self.show(message, category, filename, *rest, **named)
        else:
            caught.append(LibraryWarning(str(message), category, filename))


def _is_not_caught(record: logging.LogRecord) -> bool:
    return _caught.get() is None
