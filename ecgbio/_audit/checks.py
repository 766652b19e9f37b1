"""What an audit checked and what it could not. Without this, no finding could mean either."""

from collections.abc import Sequence
from typing import NamedTuple

from ecgbio._audit.findings import COPY, MISLABELLED, SAME_PERSON
from ecgbio._harness.running.sameness_search import Examination, SamenessSearch
from ecgbio._sameness.rivals import FEWEST_RIVALS

_FEW_PEOPLE = 20  # false alarms were measured from this many on


class Check(NamedTuple):
    """How far one kind of finding could be looked for.

    Attributes:
        checked: What was checked, or "" if nothing could be.
        not_checked: What could not be, each with its reason.
    """

    checked: str
    not_checked: Sequence[str]


def checks_of(
    search: SamenessSearch, examination: Examination, sets: Sequence[str]
) -> dict[str, Check]:
    """Return the check of each kind of finding. `sets` names the one or two data sets."""
    people = _people_check(search, examination, sets)
    return {
        COPY: _copy_check(search, examination, sets),
        SAME_PERSON: people,
        MISLABELLED: _visit_check(search, examination) if people.checked else people,
    }


def _number(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def _by_side(search: SamenessSearch, recordings: Sequence[int], n_sides: int) -> list[int]:
    sides = [search.side_of(recording) for recording in recordings]
    return [sides.count(side) for side in range(n_sides)]


def _against(counts: Sequence[int], thing: str) -> str:
    return " against ".join(_number(count, thing) for count in counts)


def _copy_check(search: SamenessSearch, examination: Examination, sets: Sequence[str]) -> Check:
    unreadable = set(examination.unreadable)
    readable = [number for number in range(len(search.entries)) if number not in unreadable]
    counts = _by_side(search, readable, len(sets))
    if 0 in counts:
        return Check("", [f"no recording of {sets[counts.index(0)]} could be read"])
    if len(readable) < 2:
        return Check("", ["only one recording could be read"])
    gaps = []
    if unreadable:
        gaps.append(f"{_number(len(unreadable), 'recording')} that could not be read")
    if n_beatless := sum(not len(examination.peaks_s[number]) for number in readable):
        beatless = _number(n_beatless, "recording")
        gaps.append(f"filtered or resampled copies of {beatless} without usable beats")
    return Check(_against(counts, "recording"), gaps)


def _people_check(search: SamenessSearch, examination: Examination, sets: Sequence[str]) -> Check:
    lineup = examination.lineup
    counts = _by_side(search, [search.people[person][0] for person in lineup.people], len(sets))
    if 0 in counts:
        return Check("", [f"no recording of {sets[counts.index(0)]} is usable"])
    compared = _against(counts, "name")
    if examination.matches is None:
        needed = f"{FEWEST_RIVALS} in one set" if len(sets) > 1 else FEWEST_RIVALS + 1
        reason = f"too few people: only {compared} can be compared, and it takes {needed}"
        return Check("", [f"{reason} to see how alike strangers are"])

    gaps = []
    in_lineup = set(lineup.people)
    left_out = [person for person in range(len(search.people)) if person not in in_lineup]
    n_unusable = sum(set(search.people[p]) <= examination.unusable.keys() for p in left_out)
    if n_unusable:
        gaps.append(f"{_number(n_unusable, 'name')} without a usable recording")
    if n_copied := len(left_out) - n_unusable:
        gaps.append(f"{_number(n_copied, 'name')} with nothing but copies, which count once")
    if examination.has_incomparable:
        gaps.append("pairs of recordings that have no lead in common")
    if sum(counts) < _FEW_PEOPLE:
        compared += ", which are too few to be sure how alike strangers are"
    return Check(compared, gaps)


def _visit_check(search: SamenessSearch, examination: Examination) -> Check:
    lineup = examination.lineup
    of_first_set = [visits for visits in lineup.visits if search.side_of(visits[0][0]) == 0]
    n_visits = [len(visits) for visits in of_first_set if len(visits) > 1]
    if not n_visits:
        reason = "no name has two usable visits to compare; recordings of one date are one visit"
        return Check("", [reason])
    gaps = []
    if n_single := len(of_first_set) - len(n_visits):
        gaps.append(f"{_number(n_single, 'name')} with a single visit, and so no other to compare")
    if examination.unusable:
        gaps.append(f"{_number(len(examination.unusable), 'recording')} that could not be used")
    return Check(f"{_number(sum(n_visits), 'visit')} of {_number(len(n_visits), 'name')}", gaps)
