"""Reducing the scores of all recordings against each other to each person's nearest rivals.

Scores first become a likeness, -log(best score - score). The best score is nearly always that of
the recording against itself, so a likeness grows by log(2) whenever the distance from it halves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecgbio._types.features import Array

FEWEST_RIVALS, _MOST_RIVALS = 4, 16
_SMALLEST_GAP = 1e-3  # of a recording's usual distance from its best score


@dataclass(frozen=True)
class Roster:
    """Whose each recording is. Recordings are numbered visit by visit, and visits person by person.

    Attributes:
        visits: The visit of each recording, rising from 0 without gaps.
        people: The person of each recording, rising likewise.
        sides: For each person, 0 or 1, if people are to meet only those of the other side.
    """

    visits: Array
    people: Array
    sides: Array | None = None

    @cached_property
    def starts(self) -> Array:
        """The first recording of each person."""
        return np.flatnonzero(np.diff(self.people, prepend=-1))

    @cached_property
    def counts(self) -> Array:
        """How many recordings each person has."""
        return np.bincount(self.people)

    @property
    def n_people(self) -> int:
        return len(self.starts)

    def recordings_of(self, person: int) -> Array:
        return self.starts[person] + np.arange(self.counts[person])


class Rivals(NamedTuple):
    """The other people who are most like a person or a visit, the most alike first."""

    people: Array
    likeness: Array


class RankedVisit(NamedTuple):
    """One visit's rivals, and its likeness to its name's other visits, or NaN if there are none."""

    rivals: Rivals
    likeness_to_name: float


class RankedPerson(NamedTuple):
    """All that is kept of one person's scores.

    Attributes:
        rivals: Who is most like the person as a whole.
        visits: Each of their visits.
        nearest: For each of their recordings, the other recording that is most like it.
    """

    rivals: Rivals
    visits: list[RankedVisit]
    nearest: list[int]


def likeness_of(scores: Array) -> Array:
    """Turn one recording's scores against all recordings into its likeness to them."""
    gaps = (scores.max() - scores).astype(np.float32, copy=False)
    smallest = _SMALLEST_GAP * gaps.mean() + np.finfo(np.float32).tiny
    return -np.log(np.maximum(gaps, smallest))


def ranked_person(person: int, rows: Iterator[Array], roster: Roster) -> RankedPerson:
    """Rank everybody by their likeness to one person.

    Args:
        person: The person's number.
        rows: Gives, for each of their recordings in turn, its likeness to all recordings. Only so
            many rows are taken, one at a time, and they are overwritten.
        roster: Whose each recording is.
    """
    recordings = roster.recordings_of(person)
    visits, nearest = [], []
    of_person = np.zeros(roster.n_people, np.float32)
    for visit in np.unique(roster.visits[recordings]):
        is_of_visit = roster.visits[recordings] == visit
        of_other_visits = recordings[~is_of_visit]
        of_visit, to_name = np.zeros_like(of_person), []
        for recording in recordings[is_of_visit]:
            likeness = next(rows)
            of_visit += _by_person(likeness, roster)
            if len(of_other_visits):
                to_others = likeness[of_other_visits]
                to_name.append((to_others.mean() + to_others.max()) / 2)
            likeness[recording] = -np.inf
            nearest.append(int(likeness.argmax()))
        of_visit /= is_of_visit.sum()
        likeness_to_name = float(np.mean(to_name)) if to_name else np.nan
        visits.append(RankedVisit(_rivals_of(person, of_visit, roster), likeness_to_name))
        of_person += of_visit
    return RankedPerson(_rivals_of(person, of_person / len(visits), roster), visits, nearest)


def _by_person(likeness: Array, roster: Roster) -> Array:
    """Blend the mean likeness of each person's recordings with that of their best."""
    total = np.zeros(roster.n_people, likeness.dtype)
    best = np.full(roster.n_people, -np.inf, likeness.dtype)
    np.add.at(total, roster.people, likeness)
    np.maximum.at(best, roster.people, likeness)
    return (total / roster.counts + best) / 2


def _rivals_of(person: int, likeness: Array, roster: Roster) -> Rivals:
    """Keep the likeliest quarter of the people, within limits, out of a likeness to each."""
    if roster.sides is None:
        others = np.delete(np.arange(roster.n_people), person)
    else:
        others = np.flatnonzero(roster.sides != roster.sides[person])
    n_wanted = min(max(roster.n_people // 4, FEWEST_RIVALS), _MOST_RIVALS)
    if len(others) > n_wanted:
        others = others[np.argpartition(likeness[others], -n_wanted)[-n_wanted:]]
    others = others[np.argsort(-likeness[others], kind="stable")]
    return Rivals(others, likeness[others])
