"""Finding who resembles whom more than chance allows, from everybody's rivals.

Among strangers, the upper tail of the likeness falls off about exponentially. Each person's rivals
show at which level that tail lies for them, which is high for a common kind of heart, such as a
paced one. Evidence is the distance above that level, in units of the tail's decay. So strangers
reach the evidence x about exp(-x) times as often as they reach 0.
"""

import heapq
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ecgbio._sameness.attributes import (
    Attributes,
    Outcome,
    compared,
    conflicts,
    evidence_of,
    joined,
)
from ecgbio._sameness.rivals import FEWEST_RIVALS, RankedPerson, Rivals
from ecgbio._types.features import Array

# A third of the share of false findings that is promised, since the tail is only estimated, and a
# rare kind of heart has too few strangers of its kind to show it.
_FALSE_SHARE = 0.03
_FEWEST_PAIRS_KEPT = 160
_SMALLEST_DECAY = 1e-9


@dataclass(frozen=True)
class PairMatch:
    """Two people who resemble each other.

    Attributes:
        first, second: Their numbers.
        evidence: How much speaks for their being one person, their attributes included.
        outcomes: How their attributes compare.
        confident: Whether it is among matches of which at most a tenth are expected to be false.
    """

    first: int
    second: int
    evidence: float
    outcomes: Sequence[Outcome]
    confident: bool = False


@dataclass(frozen=True)
class VisitMatch:
    """The other person whom a visit resembles most.

    Attributes:
        visit: The visit's number.
        person: The person under whose name it is filed.
        other: The person whom it resembles.
        evidence: How much speaks for its being the other person's.
        evidence_for_name: How much speaks for its belonging with its name's other visits, or NaN
            if there are none.
        conflicts: The attributes in which it differs from those other visits.
        confident: Whether it is among matches of which at most a tenth are expected to be false.
    """

    visit: int
    person: int
    other: int
    evidence: float
    evidence_for_name: float
    conflicts: Sequence[Outcome]
    confident: bool = False


class Matches(NamedTuple):
    """The likeliest pairs of people, and the best match of each visit."""

    pairs: Sequence[PairMatch] = ()
    visits: Sequence[VisitMatch] = ()


class Tail(NamedTuple):
    """The upper tail of one person's likeness to strangers.

    Attributes:
        level: A likeness within it, or NaN if there are too few rivals to tell.
        decay: The step in likeness that makes strangers e times rarer.
        n_above: How many strangers are expected above the level.
    """

    level: float = np.nan
    decay: float = np.nan
    n_above: float = 0.0


def tail_of(rivals: Rivals) -> Tail:
    """Measure a tail. The first third of the rivals is left out, as some may be the same person."""
    if len(rivals.likeness) < FEWEST_RIVALS:
        return Tail()
    n_passed_over = len(rivals.likeness) // 3
    likeness = rivals.likeness[n_passed_over:]
    ranks = np.arange(n_passed_over, len(rivals.likeness)) + 1
    # In an exponential tail, the step from rank r to the next is, on average, the decay over r.
    steps = likeness[:-1] - likeness[1:]
    decay = np.mean(steps * ranks[:-1])
    # The likeness falls with the logarithm of the rank, so its mean lies at their geometric mean.
    rank_at_level = np.exp(np.log(ranks).mean())
    return Tail(float(likeness.mean()), float(decay), float(rank_at_level))


def match_everybody(
    ranked: Sequence[RankedPerson],
    attributes: Sequence[Sequence[Attributes]],
    explained: Collection[tuple[int, int]] = (),
) -> Matches | None:
    """Judge the likeliest pairs of people, and every visit. With too few people, return None.

    Args:
        ranked: What is kept of each person's scores.
        attributes: The sex and age that each visit of each person states.
        explained: Pairs of people, in either order, who are known to be linked and are left out.
    """
    judge = _Judge(ranked, attributes, explained)
    if not judge.n_above_levels:
        return None
    n_kept = max(len(ranked), _FEWEST_PAIRS_KEPT)
    likeliest = heapq.nlargest(n_kept, judge.pairs())
    pairs = [judge.with_attributes(pair) for pair in likeliest]
    visits = list(judge.visits())
    # Each pair is counted from both ends, unless one of two sides is too small to be measured.
    n_pairs_by_chance = judge.n_above_levels / (2 if judge.has_every_level else 1)
    n_visits_by_chance = judge.n_above_levels * len(visits) / len(ranked)
    return Matches(
        _with_confidence(pairs, n_pairs_by_chance), _with_confidence(visits, n_visits_by_chance)
    )


class _Pair(NamedTuple):
    """Two people, and the evidence of their beats alone."""

    evidence: float
    first: int
    second: int


class _Judge:
    """Turns likeness into evidence. The arguments are those of `match_everybody`."""

    def __init__(
        self,
        ranked: Sequence[RankedPerson],
        attributes: Sequence[Sequence[Attributes]],
        explained: Collection[tuple[int, int]],
    ) -> None:
        self._ranked, self._of_visits = ranked, attributes
        self._of_people = [joined(of_visits) for of_visits in attributes]
        self._explained = {*explained, *((second, first) for first, second in explained)}
        tails = [tail_of(person.rivals) for person in ranked]
        self._levels = [tail.level for tail in tails]
        self.n_above_levels = sum(tail.n_above for tail in tails)
        self.has_every_level = all(tail.n_above for tail in tails)
        # One person's few rivals give too rough a decay, so everybody shares the mean.
        decays = [tail.decay for tail in tails if tail.n_above]
        self._decay = max(float(np.mean(decays or 0)), _SMALLEST_DECAY)

    def _evidence(self, likeness: float, level: float, other_level: float) -> float:
        """Measure a likeness from the mean of two levels, or from the one that is known."""
        if np.isnan(level):
            level = other_level
        elif not np.isnan(other_level):
            level = (level + other_level) / 2
        return (likeness - level) / self._decay

    def _open_rivals(self, person: int, rivals: Rivals) -> dict[int, float]:
        """Return the likeness of each rival whose link with a person is not explained already."""
        listed = zip(rivals.people.tolist(), rivals.likeness.tolist(), strict=True)
        return {other: value for other, value in listed if (person, other) not in self._explained}

    def pairs(self) -> Iterator[_Pair]:
        """Yield each pair of which one is a rival of the other, once."""
        for person, ranked in enumerate(self._ranked):
            for other, forth in self._open_rivals(person, ranked.rivals).items():
                theirs = self._ranked[other].rivals
                their_people = theirs.people.tolist()
                if person not in their_people:  # so the person lies below their last rival
                    back = min(float(theirs.likeness[-1]), forth)
                elif person < other:
                    back = float(theirs.likeness[their_people.index(person)])
                else:
                    continue  # it was yielded from the other end
                levels = self._levels[person], self._levels[other]
                evidence = self._evidence((forth + back) / 2, *levels)
                yield _Pair(evidence, min(person, other), max(person, other))

    def with_attributes(self, pair: _Pair) -> PairMatch:
        outcomes = compared(self._of_people[pair.first], self._of_people[pair.second])
        evidence = pair.evidence + self._weight_of(outcomes, pair.first, pair.second)
        return PairMatch(pair.first, pair.second, evidence, outcomes)

    def visits(self) -> Iterator[VisitMatch]:
        """Yield the best match of each visit that has a rival."""
        number = 0
        for person, ranked in enumerate(self._ranked):
            for place in range(len(ranked.visits)):
                if match := self._match_of_visit(number, person, place):
                    yield match
                number += 1

    def _match_of_visit(self, number: int, person: int, place: int) -> VisitMatch | None:
        """Judge the visit at one place among a person's visits."""
        visit = self._ranked[person].visits[place]
        level = tail_of(visit.rivals).level
        by_rival = {
            other: self._evidence(likeness, level, self._levels[other])
            for other, likeness in self._open_rivals(person, visit.rivals).items()
        }
        if not by_rival:
            return None
        other = max(by_rival, key=by_rival.__getitem__)
        evidence = by_rival[other]
        for_name = self._evidence(visit.likeness_to_name, level, self._levels[person])
        if np.isnan(for_name):
            return VisitMatch(number, person, other, evidence, for_name, ())
        # A visit under the wrong name may have been given that name's attributes too. So these
        # count only where they agree with the other person, or conflict with the name's others.
        of_visits = list(self._of_visits[person])
        stated = of_visits.pop(place)
        with_name = conflicts(compared(stated, joined(of_visits)))
        for_name += evidence_of(with_name, ())
        with_other = compared(stated, self._of_people[other])
        evidence += max(self._weight_of(with_other, person, other), 0)
        return VisitMatch(number, person, other, evidence, for_name, with_name)

    def _weight_of(self, outcomes: Sequence[Outcome], *people: int) -> float:
        """Weigh some outcomes by how rare they are between these people and their rivals."""
        if not outcomes:
            return 0.0
        of_look_alikes = [
            compared(self._of_people[person], self._of_people[rival])
            for person in people
            for rival in self._ranked[person].rivals.people.tolist()
        ]
        return evidence_of(outcomes, of_look_alikes)


_Match = TypeVar("_Match", PairMatch, VisitMatch)


def _with_confidence(matches: Sequence[_Match], n_by_chance: float) -> list[_Match]:
    least = least_confident(np.array([match.evidence for match in matches]), n_by_chance)
    return [replace(match, confident=bool(match.evidence >= least)) for match in matches]


def least_confident(evidence: Array, n_by_chance: float) -> float:
    """Return the lowest evidence that is confident, as Benjamini and Hochberg choose it.

    Args:
        evidence: The evidence of each match.
        n_by_chance: How many matches of strangers are expected to reach the evidence 0.

    Returns:
        The lowest evidence at which the strangers who are expected above it are a small enough
        share of all the matches above it, or infinity if there is none.
    """
    ordered = np.sort(evidence)[::-1]
    n_above = np.arange(len(ordered)) + 1
    log_strangers_above = np.log(n_by_chance) - ordered
    passes = log_strangers_above <= np.log(_FALSE_SHARE * n_above)
    return float(ordered[passes].min(initial=np.inf))
