"""Dealing a gallery into two halves, so that every probe can also play a stranger.

A score against another enrolled person is an easy impostor score: a method that shares its score
out among the gallery gives it to the probe's owner. A real impostor is not enrolled. So each half
is enrolled alone. A probe is genuine against its own half, and a stranger to the other.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ecgbio._data.groups import gathered
from ecgbio._harness.planning.folds import SMALLEST_GALLERY
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._types.features import Array

FEWEST_PEOPLE = 2 * SMALLEST_GALLERY
NEITHER = -1
"""The half of somebody who is not enrolled at all, and so is a stranger to both."""


@dataclass(frozen=True, eq=False)
class Halves:
    """The two galleries that one split gives.

    Attributes:
        half_of: The half, 0 or 1, of each enrolled person and of the others in their groups.
        background: The split's background without any tested person, who would be no stranger.
    """

    half_of: Mapping[str, int]
    background: list[Item]

    def of(self, people: Iterable[str]) -> Array:
        """Return each person's half, or `NEITHER`."""
        return np.array([self.half_of.get(person, NEITHER) for person in people], np.int8)


def halves_of(split: ItemSplit, seed: int, tested_background: Container[int]) -> Halves | None:
    """Deal a split's people at random, or return None if they are too few for two galleries.

    Groups stay together, and each half gets its share of the people who have probes.

    Args:
        split: The gallery and its probes.
        seed: The seed of the random deal.
        tested_background: The `id` of each entry of the background that is a tested person's.
    """
    enrolled = set(split.subjects)
    probed = {probe.subject for probe in split.probes}
    groups = gathered(sorted(enrolled | probed), split.groups)
    groups = [group for group in groups if not enrolled.isdisjoint(group)]
    groups = [groups[place] for place in np.random.default_rng(seed).permutation(len(groups))]
    # Large groups go first, so that single people can even the halves out.
    groups.sort(key=lambda group: (-len(enrolled.intersection(group)), probed.isdisjoint(group)))
    half_of: dict[str, int] = {}
    sizes = [0, 0]  # how many people are enrolled in each half
    for group in groups:
        smaller = sizes.index(min(sizes))
        half_of.update(dict.fromkeys(group, smaller))
        sizes[smaller] += len(enrolled.intersection(group))
    if min(sizes) < SMALLEST_GALLERY:
        return None
    background = [item for item in split.background if id(item.entry) not in tested_background]
    return Halves(half_of, background)


def not_trials(probe_halves: Array, subject_halves: Array, owners: Array) -> Array:
    """Tell which scores are neither genuine nor a stranger's: shape (n_probes, n_subjects).

    Args:
        probe_halves: The half of each probe's owner.
        subject_halves: The half of each enrolled person.
        owners: The column of each probe's owner. It is negative if the owner is not enrolled.
    """
    same_half = probe_halves[:, None] == subject_halves
    genuine = np.flatnonzero(owners >= 0)
    same_half[genuine, owners[genuine]] = False
    return same_half
