"""One gallery shared by all requests, with what guards it against guessing and replay."""

import hashlib
import math
import threading
import time
import unicodedata
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fastapi import HTTPException

from ecgbio import Decision, Gallery, Recording, UnknownSubject, UnusableGallery
from ecgbio_server.options import Identifying, Verifying

_FREE_FAILURES, _FIRST_DELAY_S, _LONGEST_DELAY_S = 5, 5, 900
_RECORDINGS_REMEMBERED = 100_000
_USED = "this recording was already used; make a new one"
_CHECK_LASTS_S = 60


class _Failures(NamedTuple):
    """How many attempts in a row failed for one name, and when the last one did."""

    count_in_a_row: int = 0
    last_at: float = 0.0


class Service:
    """A gallery whose methods may be called from any thread.

    Args:
        path: The gallery's file, which need not exist yet.
        gallery: The gallery at that path.
    """

    def __init__(self, path: Path, gallery: Gallery) -> None:
        self.path, self._gallery = path, gallery
        self.pipeline = gallery.pipeline  # one that cannot run is reported at the start
        self._lock, self._check_lock = threading.Lock(), threading.Lock()
        self._has_existed = path.exists()
        self._last_checked: object = None
        self._failures: dict[str, _Failures] = {}
        self._used: OrderedDict[bytes, None] = OrderedDict()

    def _exists(self) -> bool:
        """Tell whether the first enrolment has been made. A file that has gone is an error."""
        if self.path.exists():
            self._has_existed = True
        elif self._has_existed:
            raise UnusableGallery("the gallery's file has vanished; put it back")
        return self._has_existed

    @contextmanager
    def turn(self) -> Iterator[Gallery]:
        """Lend the gallery to one caller at a time, once it exists."""
        if not self._exists():
            raise UnknownSubject("nobody is enrolled")
        with self._lock:
            yield self._gallery

    def check(self) -> None:
        """Raise `UnusableGallery` if the file is damaged or gone. Other requests go on meanwhile.

        Anybody may ask for this, so an unchanged file is read at most once a minute.
        """
        with self._check_lock:
            if not self._exists():
                return
            status = self.path.stat()
            minute = time.monotonic() // _CHECK_LASTS_S
            state = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, minute
            if state != self._last_checked:
                self._gallery.check()
                self._last_checked = state

    def people(self) -> dict[str, int]:
        """Return how many recordings each enrolled person has."""
        with self._lock:
            return self._gallery.subjects() if self._exists() else {}

    def gated(self, recording: Recording) -> Recording:
        """Return a recording with its beats, and with the stretches that the gate drops."""
        return self.pipeline.inspect(recording)  # each call builds a gate, so it needs no lock

    def enroll(self, name: str, recordings: Sequence[Recording]) -> None:
        """Store all of a person's recordings or none. One that they have already is skipped."""
        with self._lock:
            self._exists()
            pairs = [(name, recording) for recording in recordings]
            self._gallery.enroll_many(pairs, skip_repeats=True)
            self._has_existed = True
            for recording in recordings:
                self._remember(recording)

    def erase(self, name: str) -> None:
        with self.turn() as gallery:
            gallery.remove(name)
            self._failures.pop(_composed(name), None)

    def verify(self, name: str, recording: Recording, options: Verifying) -> Decision:
        with self.turn() as gallery:
            failures = self._failures.get(_composed(name), _Failures())
            _require_waited(failures)
            self._require_new(recording)
            decision = gallery.verify(
                name,
                recording,
                fmr=options.fmr,
                personal=options.personal,
                threshold=options.threshold,
                update=options.update,
            )
            self._use_up(recording, decision)
            if decision.accepted:
                self._failures.pop(_composed(name), None)
            else:
                one_more = _Failures(failures.count_in_a_row + 1, time.monotonic())
                self._failures[_composed(name)] = one_more
            return decision

    def identify(self, recording: Recording, options: Identifying) -> Decision:
        with self.turn() as gallery:
            self._require_new(recording)
            decision = gallery.identify(
                recording, top=options.top, fpir=options.fpir, threshold=options.threshold
            )
            self._use_up(recording, decision)
            return decision

    def _require_new(self, recording: Recording) -> None:
        if _digest(recording) in self._used:
            raise HTTPException(409, _USED)

    def _use_up(self, recording: Recording, decision: Decision) -> None:
        """Remember a probe, and refuse it if it was enrolled, perhaps before this process began."""
        self._remember(recording)
        if decision.was_enrolled:
            raise HTTPException(409, _USED)

    def _remember(self, recording: Recording) -> None:
        self._used[_digest(recording)] = None
        if len(self._used) > _RECORDINGS_REMEMBERED:
            self._used.popitem(last=False)


def _composed(name: str) -> str:
    """Return the one form of a name under which its failures count, however accents are encoded."""
    return unicodedata.normalize("NFC", name)


def _require_waited(failures: _Failures) -> None:
    n_over = failures.count_in_a_row - _FREE_FAILURES
    if n_over < 0:
        return
    delay_s = min(_FIRST_DELAY_S * 2**n_over, _LONGEST_DELAY_S)
    wait_s = math.ceil(failures.last_at + delay_s - time.monotonic())
    if wait_s > 0:
        cause = f"{failures.count_in_a_row} attempts in a row failed for this name; wait {wait_s} s"
        raise HTTPException(429, cause, {"Retry-After": str(wait_s)})


def _digest(recording: Recording) -> bytes:
    """Hash where the signal rises, which no positive gain and no offset changes."""
    rises = np.packbits(np.diff(recording.signal) > 0)
    return hashlib.blake2b(rises.tobytes(), digest_size=16).digest()
