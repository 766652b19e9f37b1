"""The record of whom a training saw. It holds hashes, and no name or sample."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._types.features import Array

MARKS_KEPT = 8
"""Of each lead's landmarks. That many recognise half of it 19 times in 20."""
_MARKS_NEEDED = 2  # one could be shared by chance


def person_id(namespace: str, subject: str) -> int:
    """Return the number that stands for a subject of a data set (see `DataSet.namespace`)."""
    return int.from_bytes(hashlib.sha256(f"{namespace}\0{subject}".encode()).digest()[:8]) >> 1


def _shortened(landmarks: Iterable[int]) -> list[int]:
    """Return 32 bits of each landmark, in order. Zero is left free to mean none."""
    return sorted({mark >> 32 for mark in landmarks} - {0})


@dataclass(frozen=True, eq=False)
class Seen:
    """Who was trained or calibrated on.

    Attributes:
        data: The names of the data sets.
        people: The `person_id` of each, shape (n_people,).
        fingerprints: The smallest landmarks of each recording's each lead, shape (n, MARKS_KEPT).
    """

    data: tuple[str, ...]
    people: Array
    fingerprints: Array

    @classmethod
    def of(cls, data: Iterable[str], people: Iterable[int], signals: Sequence[set[int]]) -> "Seen":
        """Make the record. `signals` holds the landmarks of each lead of each recording."""
        fingerprints = np.zeros((len(signals), MARKS_KEPT), np.uint32)
        for row, landmarks in zip(fingerprints, signals, strict=True):
            kept = _shortened(landmarks)[:MARKS_KEPT]
            row[: len(kept)] = kept
        return cls(
            tuple(dict.fromkeys(data)), np.array(sorted(set(people)), np.int64), fingerprints
        )

    def has_person(self, person: int) -> bool:
        """Tell whether this `person_id` was seen."""
        return bool((self.people == person).any())

    def has_signal(self, landmarks: Iterable[int]) -> bool:
        """Tell whether a recording with these landmarks shares samples with one that was seen."""
        marks = np.array(_shortened(landmarks), np.uint32)
        shared = np.isin(self.fingerprints, marks).sum(axis=1)
        return bool((shared >= _MARKS_NEEDED).any())
