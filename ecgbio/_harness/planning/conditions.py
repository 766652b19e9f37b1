"""Making a test harder or easier, in the same way for every pipeline."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ecgbio._harness.planning.folds import SMALLEST_GALLERY
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._types.errors import EcgbioError

KINDS: dict[str, type] = {
    "probe-seconds": float,
    "probe-beats": int,
    "enroll-seconds": float,
    "enroll-beats": int,
    "enroll-recordings": int,
    "gallery-size": int,
    "snr-db": float,
}
"""The name of each condition in a sweep, and the type of its values."""


@dataclass(frozen=True)
class Conditions:
    """The limits and the noise that are put on a split. A condition that is None does nothing.

    Attributes:
        probe_seconds, probe_beats: How much of the start of each probe is used.
        enroll_seconds, enroll_beats: How much of the start of each enrolled recording is used.
        enroll_recordings: The most recordings that a person is enrolled with.
        gallery_size: How many people are enrolled.
        snr_db: The signal-to-noise ratio of white noise that is added to the probes.
    """

    probe_seconds: float | None = None
    probe_beats: int | None = None
    enroll_seconds: float | None = None
    enroll_beats: int | None = None
    enroll_recordings: int | None = None
    gallery_size: int | None = None
    snr_db: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            # Decibels may be negative, and a gallery's size is checked against its split.
            if value is None or name in ("snr_db", "gallery_size"):
                continue
            if not 0 < value < np.inf:
                raise EcgbioError(
                    f"{name.replace('_', ' ')} must be a positive number, not {value}"
                )

    def applied_to(self, split: ItemSplit, seed: int) -> ItemSplit:
        """Return the split under these conditions."""
        if self.gallery_size is not None:
            split = _with_fewer_people(split, self.gallery_size, seed)
        reference = [
            replace(item, seconds=self.enroll_seconds, beats=self.enroll_beats)
            for item in _first_of_each_person(split.reference, self.enroll_recordings)
        ]
        noise = None if self.snr_db is None else (self.snr_db, seed)
        probes = [
            replace(probe, seconds=self.probe_seconds, beats=self.probe_beats, noise=noise)
            for probe in split.probes
        ]
        return replace(split, reference=reference, probes=probes)


def _first_of_each_person(items: list[Item], limit: int | None) -> list[Item]:
    counts: Counter[str] = Counter()
    kept = []
    for item in items:
        counts[item.subject] += 1
        if limit is None or counts[item.subject] <= limit:
            kept.append(item)
    return kept


def _with_fewer_people(split: ItemSplit, size: int, seed: int) -> ItemSplit:
    """Keep a seeded choice of the enrolled people. Each smaller gallery is part of the larger."""
    subjects = split.subjects
    if not SMALLEST_GALLERY <= size <= len(subjects):
        raise EcgbioError(
            f"gallery size must be from {SMALLEST_GALLERY} to {len(subjects)}, not {size}"
        )
    order = np.random.default_rng(seed).permutation(len(subjects))
    left_out = {subjects[place] for place in order[size:]}
    return split.only({item.subject for item in split.tested} - left_out)
