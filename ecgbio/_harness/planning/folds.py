"""Dealing the tested people into folds, so that each fold's pipeline can learn from the others."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._data.groups import gathered
from ecgbio._data.source import Entry
from ecgbio._harness.planning.splits import ItemSplit
from ecgbio._pipeline.training_set import Example
from ecgbio._types.errors import EcgbioError

SMALLEST_GALLERY = 2  # one person alone has no impostor


@dataclass(eq=False)
class Group:
    """People who are tested together: one fold, or everybody.

    Attributes:
        splits: Their recordings, as the protocol divided them.
        training: Recordings of other people to learn from, or None if no training is asked for.
        tuning_background: The recordings of --background that are neither theirs nor for training.
        tested_background: The `id` of each background entry that belongs to one of them, or to
            somebody who must stay together with one of them.
    """

    splits: list[ItemSplit]
    training: list[Example] | None = None
    tuning_background: Sequence[Entry] = ()
    tested_background: Container[int] = ()


def most_folds(splits: Sequence[ItemSplit]) -> int:
    """Return how many folds can each have a gallery and a genuine probe."""
    enrolled, probed = _roles(splits)
    return min(len(enrolled) // SMALLEST_GALLERY, len(enrolled & probed))


def deal(splits: Sequence[ItemSplit], n_folds: int, seed: int) -> list[Group]:
    """Divide the people at random. Each fold gets its share of those who have probes.

    People of one group stay together.
    """
    enrolled, probed = _roles(splits)
    if n_folds > most_folds(splits):
        raise EcgbioError(
            f"{n_folds} folds are too many for {len(enrolled)} enrolled people, of whom "
            f"{len(enrolled & probed)} have probes: each fold needs {SMALLEST_GALLERY} people and "
            "a probe; use fewer folds, or more data"
        )
    groups = [set(members) for members in gathered(sorted(enrolled | probed), splits[0].groups)]
    if n_folds > len(groups):
        raise EcgbioError(f"{n_folds} folds are too many for {len(groups)} groups of people")
    shuffled = [groups[place] for place in np.random.default_rng(seed).permutation(len(groups))]
    # Those who are enrolled and have probes are dealt first, so that they are spread evenly.
    shuffled.sort(key=lambda people: (people.isdisjoint(enrolled), people.isdisjoint(probed)))
    folds = []
    for fold in range(n_folds):
        people_of_fold = set().union(*shuffled[fold::n_folds])
        folds.append(Group([split.only(people_of_fold) for split in splits]))
    return folds


def _roles(splits: Sequence[ItemSplit]) -> tuple[set[str], set[str]]:
    """Return the people who are enrolled, and the people who have probes."""
    enrolled = {item.subject for split in splits for item in split.reference}
    probed = {item.subject for split in splits for item in split.probes}
    return enrolled, probed
