"""Protocols: which recordings are background, which are enrolled and which are probes."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ecgbio._data.entry import Entry
from ecgbio._types.errors import EcgbioError, unknown
from ecgbio._types.recording import Recording

OPTIMISTIC = ("within-record", "random-split")
_PIECE_S = 5.0
_REPEATS = 5
_TRAINING_SHARE = 0.8


@dataclass(frozen=True)
class Item:
    """A recording, or a part of one. Parts are cut before any filter can mix their samples.

    Attributes:
        part: Which of how many equal parts, counted from 0.
        seconds: The longest that it may be.
        noise: The signal-to-noise ratio in dB of added white noise, and that noise's seed.
    """

    entry: Entry
    part: tuple[int, int] = (0, 1)
    seconds: float | None = None
    noise: tuple[float, int] | None = None

    @property
    def key(self) -> str:
        index, parts = self.part
        return self.entry.key if parts == 1 else f"{self.entry.key}#{index + 1}of{parts}"

    @property
    def identity(self) -> tuple[object, ...]:
        return str(self.entry.origin), self.key, self.seconds, self.noise

    def cut(self, whole: Recording) -> Recording:
        index, parts = self.part
        start, end = whole.seconds * index / parts, whole.seconds * (index + 1) / parts
        recording = whole.crop(start, min(end, start + (self.seconds or np.inf)))
        if self.noise is None or len(recording.signal) < 2:
            return recording
        from scipy.ndimage import uniform_filter1d

        snr_db, seed = self.noise
        x = np.nan_to_num(recording.signals)
        # Wander is not signal, so power is measured around the mean of each second.
        size = (x - uniform_filter1d(x, max(round(recording.fs), 1))).std(axis=1, keepdims=True)
        noise = np.random.default_rng([seed, zlib.crc32(self.key.encode())]).normal(size=x.shape)
        return recording.replace(signals=recording.signals + noise * size / 10 ** (snr_db / 20))


@dataclass(frozen=True)
class Split:
    """Only `background` and `reference` ever reach a fit."""

    reference: list[Item] = field(default_factory=list)
    probes: list[Item] = field(default_factory=list)
    background: list[Item] = field(default_factory=list)

    @property
    def subjects(self) -> list[str]:
        return sorted({item.entry.subject for item in self.reference})

    @property
    def items(self) -> list[Item]:
        return self.background + self.reference + self.probes


People = list[list[Entry]]


def _cross_record(people: People, rng: np.random.Generator) -> list[Split]:
    return [Split([Item(own[0]) for own in people], [Item(e) for own in people for e in own[1:]])]


def _cross_day(people: People, rng: np.random.Generator) -> list[Split]:
    split = Split()
    for first, *others in people:
        split.reference.append(Item(first))
        for entry in others:
            if entry.date is not None:  # an undated recording could belong on either side
                (split.reference if entry.date == first.date else split.probes).append(Item(entry))
    return [split]


def _within_record(people: People, rng: np.random.Generator) -> list[Split]:
    return [Split(*([Item(own[0], (half, 2)) for own in people] for half in (0, 1)))]


def _random_split(people: People, rng: np.random.Generator) -> list[Split]:
    def pieces(entry: Entry) -> list[Item]:
        try:
            parts = max(int(entry.load().seconds / _PIECE_S + 1e-9), 1)
        except EcgbioError:
            parts = 1  # it is counted, with its reason, when features are extracted
        return [Item(entry, (index, parts)) for index in range(parts)]

    splits = [Split() for _ in range(_REPEATS)]
    for own in people:
        items = [piece for entry in own for piece in pieces(entry)]
        n_enrolled = max(min(round(_TRAINING_SHARE * len(items)), len(items) - 1), 1)
        for split in splits:
            for item, place in zip(items, rng.permutation(len(items)), strict=True):
                (split.reference if place < n_enrolled else split.probes).append(item)
    return splits


def _open_set(people: People, rng: np.random.Generator) -> list[Split]:
    if len(people) < 4:
        raise EcgbioError(f"open-set needs at least 4 people, and the data has {len(people)}")
    # Of every four people, two are enrolled, one is a stranger and one is background.
    split = Split()
    for own, role in zip(people, rng.permutation(len(people)) % 4, strict=True):
        items = [Item(entry) for entry in own]
        if role < 2:
            split.reference.append(items.pop(0))
        (split.background if role == 3 else split.probes).extend(items)
    return [split]


PROTOCOLS: dict[str, Callable[[People, np.random.Generator], list[Split]]] = {
    "cross-record": _cross_record,
    "cross-day": _cross_day,
    "within-record": _within_record,
    "random-split": _random_split,
    "open-set": _open_set,
}


def make_splits(
    protocol: str,
    entries: Sequence[Entry],
    background: Sequence[Entry] = (),
    seed: int = 0,
    probe_seconds: float | None = None,
    snr_db: float | None = None,
    gallery_size: int | None = None,
) -> list[Split]:
    """Apply a protocol to entries in the order that `ecgbio.entries` gives them."""
    if protocol not in PROTOCOLS:
        raise EcgbioError(unknown("protocol", protocol, PROTOCOLS))
    if probe_seconds is not None and not 0 < probe_seconds < np.inf:
        raise EcgbioError(f"probe seconds must be a positive number, not {probe_seconds}")
    people: dict[str, list[Entry]] = {}
    for entry in entries:
        people.setdefault(entry.subject, []).append(entry)
    splits = PROTOCOLS[protocol](list(people.values()), np.random.default_rng(seed))
    if gallery_size is not None:
        splits = [_smaller(split, gallery_size, seed) for split in splits]
    enrolled = set(splits[0].subjects)
    if not any(probe.entry.subject in enrolled for probe in splits[0].probes):
        needs = "dated recordings from two days" if protocol == "cross-day" else "two recordings"
        raise EcgbioError(
            f"{protocol} gives no probes: nobody has {needs}; "
            "add some, or use --protocol within-record"
        )
    noise = None if snr_db is None else (snr_db, seed)
    return [
        Split(
            split.reference,
            [replace(probe, seconds=probe_seconds, noise=noise) for probe in split.probes],
            split.background + [Item(entry) for entry in background],
        )
        for split in splits
    ]


def _smaller(split: Split, size: int, seed: int) -> Split:
    """Keep a seeded choice of the enrolled people. Each smaller gallery is part of the larger."""
    subjects = split.subjects
    if not 2 <= size <= len(subjects):
        raise EcgbioError(f"gallery size must be from 2 to {len(subjects)}, not {size}")
    gone = {subjects[i] for i in np.random.default_rng(seed).permutation(len(subjects))[size:]}
    kept = [
        [item for item in items if item.entry.subject not in gone]
        for items in (split.reference, split.probes)
    ]
    return Split(kept[0], kept[1], split.background)
