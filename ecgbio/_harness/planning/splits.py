"""The recordings of one test: those that are enrolled, the probes and the background."""

import zlib
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._types.recording import Recording

_ONLY_PART = (0, 1)


@dataclass(frozen=True, eq=False, slots=True)
class Item:
    """A recording, or a part of one. Parts are cut before any filter can mix their samples.

    Attributes:
        entry: The whole recording.
        part: Its place among the recording's equal parts, counted from 0, and their number.
        seconds: The longest that it may be.
        noise: The signal-to-noise ratio in dB of added white noise, and that noise's seed.
        beats: The most beats that a pipeline may use. This cut is made after the pipeline's gate.
    """

    entry: Entry
    part: tuple[int, int] = _ONLY_PART
    seconds: float | None = None
    noise: tuple[float, int] | None = None
    beats: int | None = None

    @property
    def subject(self) -> str:
        return self.entry.subject

    @property
    def key(self) -> str:
        """Its name in score files and messages."""
        index, n_parts = self.part
        return self.entry.key if n_parts == 1 else f"{self.entry.key}#{index + 1}of{n_parts}"

    @property
    def identity(self) -> Hashable:
        """A value that is equal for items that `cut` the same signal out of one entry object."""
        return id(self.entry), self.part, self.seconds, self.noise

    @property
    def is_whole(self) -> bool:
        """Whether `cut` leaves the samples as they are."""
        return self.part == _ONLY_PART and self.seconds is None and self.noise is None

    def cut(self, whole: Recording) -> Recording:
        """Return this item's signal, given the whole recording of its entry."""
        index, n_parts = self.part
        start_s = whole.seconds * index / n_parts
        end_s = whole.seconds * (index + 1) / n_parts
        if self.seconds:
            end_s = min(end_s, start_s + self.seconds)
        recording = whole.crop(start_s, end_s)
        if self.noise is None or len(recording.signal) < 2:
            return recording
        snr_db, seed = self.noise
        rng = np.random.default_rng([seed, zlib.crc32(self.key.encode())])
        return _with_white_noise(recording, snr_db, rng)


def _with_white_noise(recording: Recording, snr_db: float, rng: np.random.Generator) -> Recording:
    from scipy.ndimage import uniform_filter1d

    signals = np.nan_to_num(recording.signals)
    # Wander is not signal, so power is measured around the mean of each second.
    wander = uniform_filter1d(signals, size=max(round(recording.fs), 1))
    amplitudes = (signals - wander).std(axis=1, keepdims=True)
    noise = rng.normal(size=signals.shape) * amplitudes / 10 ** (snr_db / 20)
    return recording.replace(signals=recording.signals + noise)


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

        def is_theirs(item: Item) -> bool:
            return item.subject in people

        return self.where(enrolled=is_theirs, probed=is_theirs)

    def where(
        self, enrolled: Callable[[Item], bool], probed: Callable[[Item], bool]
    ) -> "ItemSplit":
        """Return the split with only the enrolled recordings and the probes that pass a test."""
        reference = [item for item in self.reference if enrolled(item)]
        probes = [item for item in self.probes if probed(item)]
        return replace(self, reference=reference, probes=probes)
