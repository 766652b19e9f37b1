"""One gallery shared by all requests, with what guards it against guessing and replay."""

import hashlib
import logging
import math
import re
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import HTTPException

from ecgbio import Decision, EcgbioError, Gallery, Recording, UnusableSignal

_FREE_FAILURES, _FIRST_DELAY_S, _LONGEST_DELAY_S = 5, 5, 900
_RECORDINGS_REMEMBERED = 100_000
_STEP_S = 2  # between a monitor's decisions
_USED = "this recording was already used; make a new one"
_NOBODY = "nobody of this name is enrolled"


class Service:
    """Each method may be called from any thread, and raises `HTTPException` with the cause."""

    def __init__(self, path: Path, gallery: Gallery) -> None:
        self._path, self._gallery, self._lock = path, gallery, threading.Lock()
        self.pipeline = gallery.pipeline  # one that cannot run is reported at the start
        self._failures: dict[str, tuple[int, float]] = {}  # in a row, and when the last was
        self._used: OrderedDict[bytes, None] = OrderedDict()

    @contextmanager
    def turn(self, needs_people: bool = True) -> Iterator[Gallery]:
        """Lend the gallery to one caller, and word its errors so that they name nobody."""
        if needs_people and not self._path.exists():
            raise HTTPException(404, _NOBODY)
        try:
            with self._lock:
                yield self._gallery
        except UnusableSignal as error:
            raise HTTPException(422, str(error)) from None
        except EcgbioError as error:
            cause = str(error)
            if cause.startswith("unknown subject") or "nobody is enrolled" in cause:
                raise HTTPException(404, _NOBODY) from None
            if cause.startswith(f"{self._path}: "):  # of the file, and no fault of the request
                cause = re.sub(r"""(['"]).*\1""", "a person", cause.removeprefix(f"{self._path}: "))
                raise HTTPException(503, cause) from None
            raise HTTPException(400, cause.replace(str(self._path), "the gallery")) from None

    def people(self) -> dict[str, int]:
        with self.turn(needs_people=False) as gallery:
            return gallery.subjects() if self._path.exists() else {}

    def enroll(self, name: str, recording: Recording) -> list[str]:
        """Enrol a recording, and return the warnings once it is on disk."""
        log, heard = logging.getLogger("ecgbio"), BufferingHandler(1000)
        with self.turn(needs_people=False) as gallery:
            log.addHandler(heard)
            try:
                gallery.enroll(name, recording)
            finally:
                log.removeHandler(heard)
            self._remember(recording)
        ours = (own.getMessage() for own in heard.buffer if own.thread == threading.get_ident())
        return [text.removeprefix(f"{self._path}: ") for text in ours]

    def erase(self, name: str) -> None:
        with self.turn() as gallery:
            gallery.remove(name)
            self._failures.pop(name, None)

    def verify(self, name: str, recording: Recording, **options: Any) -> Decision:
        with self.turn() as gallery:
            failures, last = self._failures.get(name, (0, 0.0))
            if failures >= _FREE_FAILURES:
                delay = min(_FIRST_DELAY_S * 2 ** (failures - _FREE_FAILURES), _LONGEST_DELAY_S)
                if (wait := math.ceil(last + delay - time.monotonic())) > 0:
                    cause = f"{failures} attempts in a row failed for this name; wait {wait} s"
                    raise HTTPException(429, cause, {"Retry-After": str(wait)})
            self._require_new(recording)
            decision = self._fresh(gallery.verify(name, recording, **options), recording)
            if decision.accepted:
                self._failures.pop(name, None)
            else:
                self._failures[name] = failures + 1, time.monotonic()
            return decision

    def identify(self, recording: Recording, **options: Any) -> Decision:
        with self.turn() as gallery:
            self._require_new(recording)
            return self._fresh(gallery.identify(recording, **options), recording)

    def _require_new(self, recording: Recording) -> None:
        if _digest(recording) in self._used:
            raise HTTPException(409, _USED)

    def _fresh(self, decision: Decision, recording: Recording) -> Decision:
        """Return a decision, unless its probe was enrolled, perhaps before this process began."""
        self._remember(recording)
        if "very recording that was enrolled" in (decision.warning or ""):
            raise HTTPException(409, _USED)
        return decision

    def _remember(self, recording: Recording) -> None:
        self._used[_digest(recording)] = None
        if len(self._used) > _RECORDINGS_REMEMBERED:
            self._used.popitem(last=False)


def _digest(recording: Recording) -> bytes:
    """Hash where the signal rises, which no positive gain and no offset changes."""
    rises = np.packbits(np.diff(recording.signal) > 0)
    return hashlib.blake2b(rises.tobytes(), digest_size=16).digest()


class Stream:
    """Feeds `Gallery.monitor`, and asks it for a decision only when it has the samples for one."""

    def __init__(self, service: Service, name: str, **options: Any) -> None:
        self._service, self._n_samples, self._n_decisions = service, 0, 0
        self._waiting: deque[Recording] = deque()
        with service.turn() as gallery:
            self._decisions = gallery.monitor(name, iter(self._waiting.popleft, None), **options)

    def feed(self, chunk: Recording) -> list[Decision]:
        """Take the next samples, and return the decisions that they complete."""
        if len(chunk.signal):
            self._waiting.append(chunk)
        self._n_samples += len(chunk.signal)
        found = []
        while self._n_samples >= round((self._n_decisions + 1) * _STEP_S * chunk.fs):
            with self._service.turn():
                found.append(next(self._decisions))
            self._n_decisions += 1
        return found
