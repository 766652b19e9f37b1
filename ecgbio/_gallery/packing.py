"""A recording's features as bytes.

For each extractor in turn: the numbers of rows, of columns and of bytes per value as little-endian
32-bit integers, then the values row by row, then the spans as 64-bit floats. From format 3 on,
a note may come first: a header of no rows and no columns, with the length of the JSON that follows.
"""

import json
import struct
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ecgbio._gallery.database import BACKGROUND, ENROLLED
from ecgbio._pipeline.enrolment import Enrolment, Template, check_widths
from ecgbio._types.features import Features

_HEADER = struct.Struct("<III")
_SPAN_BYTES = 16  # a start and an end


class Note(NamedTuple):
    """What a gallery knows of a recording, beside its features.

    Attributes:
        is_update: Whether it was an accepted probe, and not enrolled by hand.
        name: Its file's name, if the user asked to keep that.
    """

    is_update: bool = False
    name: str = ""


_NO_NOTE = Note()


def with_note(note: Note, packed: bytes) -> bytes:
    """Return a recording as it is stored: its packed features, behind a note if it needs one."""
    if note == _NO_NOTE:
        return packed
    text = json.dumps(note).encode()
    return _HEADER.pack(0, 0, len(text)) + text + packed


def without_note(data: bytes) -> tuple[Note, bytes]:
    """Return a stored recording's note and its packed features."""
    rows, width, length = _HEADER.unpack_from(data)
    if rows or width:
        return _NO_NOTE, data
    end = _HEADER.size + length
    return Note(*json.loads(data[_HEADER.size : end])), data[end:]


def template_of(data: bytes) -> Template:
    """Return the features of one stored recording."""
    enrolment = unpack([(ENROLLED, "", data)]).enrolled
    assert enrolment is not None
    return enrolment.template(0)


def pack(template: Template) -> bytes:
    parts = []
    for features in template:
        size = features.values.itemsize
        parts.append(_HEADER.pack(*features.values.shape, size))
        parts += [
            features.values.astype(f"<f{size}").tobytes(),
            features.spans_s.astype("<f8").tobytes(),
        ]
    return b"".join(parts)


class _Column:
    """One extractor's rows, gathered without making an object for each recording."""

    def __init__(self, width: int, size: int) -> None:
        self.width, self.size = width, size
        self.values, self.spans = bytearray(), bytearray()
        self.bounds = array("q", [0])  # where each recording's rows start, and where the last end

    def take(self, data: bytes, at: int) -> int:
        """Add the features that start at one place in the bytes, and return where they end."""
        rows, width, size = _HEADER.unpack_from(data, at)
        values_start = at + _HEADER.size
        spans_start = values_start + rows * width * size
        end = spans_start + rows * _SPAN_BYTES
        values = data[values_start:spans_start]
        if (width, size) != (self.width, self.size):
            check_widths({width, self.width})
            values = np.frombuffer(values, f"<f{size}").astype(f"<f{self.size}").tobytes()
        self.values += values
        self.spans += data[spans_start:end]
        self.bounds.append(self.bounds[-1] + rows)
        return end

    def features(self) -> Features:
        values = np.frombuffer(self.values, f"<f{self.size}").reshape(-1, self.width)
        return Features(values, np.frombuffer(self.spans, "<f8").reshape(-1, 2))


class _People:
    """Gathers packed recordings, which must come sorted by subject."""

    def __init__(self) -> None:
        self.columns: list[_Column] = []
        self.subjects: list[str] = []
        self.labels = array("q")

    def take(self, subject: str, data: bytes) -> None:
        if not self.subjects or subject != self.subjects[-1]:
            self.subjects.append(subject)
        self.labels.append(len(self.subjects) - 1)
        at = place = 0
        while at < len(data):
            if place == len(self.columns):
                _, width, size = _HEADER.unpack_from(data, at)
                self.columns.append(_Column(width, size))
            at = self.columns[place].take(data, at)
            place += 1

    def enrolment(self) -> Enrolment | None:
        if not self.subjects:
            return None
        rows = [column.features() for column in self.columns]
        bounds = [np.asarray(column.bounds) for column in self.columns]
        return Enrolment(rows, bounds, np.asarray(self.labels), self.subjects)


class StoredPeople(NamedTuple):
    """Everybody whom a gallery holds.

    Attributes:
        enrolled: The enrolled people, if any.
        background: The background people, if any.
        updates: The places, in `enrolled`, of the recordings that were accepted probes.
    """

    enrolled: Enrolment | None
    background: Enrolment | None = None
    updates: Sequence[int] = ()


def unpack(records: Iterable[tuple[int, str, bytes]]) -> StoredPeople:
    """Gather rows of role, subject and stored recording."""
    enrolled, background, updates = _People(), _People(), []
    for role, subject, data in records:
        note, packed = without_note(data)
        if note.is_update:
            updates.append(len(enrolled.labels))
        people = background if role == BACKGROUND else enrolled
        people.take(subject, packed)
    return StoredPeople(enrolled.enrolment(), background.enrolment(), updates)
