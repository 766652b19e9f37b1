"""The recordings of one test: those that are enrolled, the probes and the background."""

import zlib
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._types.recording import Recording


@dataclass(frozen=True, eq=False, slots=True)
class Item:
    """A recording, or a part of one. Parts are cut before any filter can mix their samples.

    Attributes:
        entry: The whole recording.
        part: Which of how many equal parts, counted from 0.
        seconds: The longest that it may be.
        noise: The signal-to-noise ratio in dB of added white noise, and that noise's seed.
        beats: The most beats that a pipeline may use. This cut is made after the pipeline's gate.
    """

    entry: Entry
    part: tuple[int, int] = (0, 1)
    seconds: float | None = None
    noise: tuple[float, int] | None = None
    beats: int | None = None

    @property
    def subject(self) -> str:
        return self.entry.subject

    @property
    def key(self) -> str:
        """Its name in score files and messages."""
        index, parts = self.part
        return self.entry.key if parts == 1 else f"{self.entry.key}#{index + 1}of{parts}"

    @property
    def identity(self) -> Hashable:
        """Equal for items that `cut` the same signal out of the same entry object."""
        return id(self.entry), self.part, self.seconds, self.noise

    @property
    def is_whole(self) -> bool:
        """Whether `cut` leaves the samples as they are."""
        return self.part == (0, 1) and self.seconds is None and self.noise is None

    def cut(self, whole: Recording) -> Recording:
        """Return this item's signal, given its entry's."""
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


@dataclass(frozen=True, eq=False)
class ItemSplit:
    """One gallery and its probes. Only `reference` and `background` ever reach a fit.

    `groups` gives the same name to subjects who must stay together when people are divided.
    """

    reference: list[Item] = field(default_factory=list)
    probes: list[Item] = field(default_factory=list)
    background: list[Item] = field(default_factory=list)
    groups: Mapping[str, str] = field(default_factory=dict)

    @property
    def subjects(self) -> list[str]:
        """The people to enrol, in the order of the scores' columns."""
        return sorted({item.subject for item in self.reference})

    @property
    def tested(self) -> list[Item]:
        """The recordings of the people under test: those enrolled, and the probes."""
        return self.reference + self.probes

    @property
    def items(self) -> list[Item]:
        return self.background + self.tested

    @property
    def has_genuine_probes(self) -> bool:
        """Whether any probe belongs to an enrolled person."""
        return not {item.subject for item in self.probes}.isdisjoint(self.subjects)

    def only(self, people: Container[str]) -> "ItemSplit":
        """Return the split with only these people under test. The background stays."""
        return self.where(lambda item: item.subject in people, lambda item: item.subject in people)

    def where(
        self, enrolled: Callable[[Item], bool], probed: Callable[[Item], bool]
    ) -> "ItemSplit":
        """Return the split with only the enrolled recordings and the probes that pass a test."""
        reference, probes = filter(enrolled, self.reference), filter(probed, self.probes)
        return replace(self, reference=list(reference), probes=list(probes))
