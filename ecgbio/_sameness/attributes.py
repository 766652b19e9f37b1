"""What sex, age and dates say about two people's being one."""

import datetime
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

_NEAR_YEARS = 5
_AGEING_YEARS = 20  # without dates, two ages further apart than this are two people's
_DAYS_A_YEAR = 365.25


class Outcome(StrEnum):
    """How one attribute of two people compares. Its value says so in words."""

    SAME_SEX = "the same sex"
    OTHER_SEX = "another sex"
    SAME_BIRTH_YEAR = "ages that fit the dates"
    NEAR_AGE = "a similar age"
    OTHER_AGE = "another age"


# Evidence is roughly the logarithm of how much more often an outcome occurs for one person than
# for two look-alikes. An agreement gets this much in a varied set, and less where it is common.
_MOST_EVIDENCE = {Outcome.SAME_SEX: 0.3, Outcome.SAME_BIRTH_YEAR: 2.0, Outcome.NEAR_AGE: 0.7}
_CONFLICT = -4.0


class Attributes(NamedTuple):
    """All that some recordings state of their person. Years of birth have fractions."""

    sexes: frozenset[str] = frozenset()
    ages: frozenset[float] = frozenset()
    birth_years: frozenset[float] = frozenset()

    @classmethod
    def stated(cls, texts: Mapping[str, object], date: datetime.date | None) -> "Attributes":
        """Read one recording's "sex" and "age", which it had on that date."""
        sex, age = (str(texts.get(name, "")).lower() for name in ("sex", "age"))
        sexes, ages, birth_years = set(), set(), set()
        if sex.startswith(("f", "m", "w")):  # codes such as 0 and 1 differ from set to set
            sexes.add("male" if sex.startswith("m") else "female")
        if age.replace(".", "", 1).isdecimal():
            ages.add(float(age))
            if date:
                birth_years.add(date.toordinal() / _DAYS_A_YEAR - float(age))
        if not (sexes or ages):
            return UNKNOWN
        return cls(frozenset(sexes), frozenset(ages), frozenset(birth_years))


UNKNOWN = Attributes()


def joined(several: Iterable[Attributes]) -> Attributes:
    """Return what several recordings or visits state together."""
    whole = UNKNOWN
    for part in several:
        if whole == UNKNOWN:
            whole = part
        elif part != whole:
            whole = Attributes(
                whole.sexes | part.sexes,
                whole.ages | part.ages,
                whole.birth_years | part.birth_years,
            )
    return whole


def compared(first: Attributes, second: Attributes) -> list[Outcome]:
    """Return an outcome for each attribute that both have, and that tells something."""
    outcomes = []
    if first.sexes and second.sexes:
        outcomes.append(Outcome.SAME_SEX if first.sexes & second.sexes else Outcome.OTHER_SEX)
    if first.ages and second.ages:
        years_apart = min(abs(a - b) for a in first.ages for b in second.ages)
        if any(abs(a - b) <= 1 for a in first.birth_years for b in second.birth_years):
            outcomes.append(Outcome.SAME_BIRTH_YEAR)
        elif years_apart <= _NEAR_YEARS:  # some sets shift each name's dates, to protect people
            outcomes.append(Outcome.NEAR_AGE)
        elif (first.birth_years and second.birth_years) or years_apart > _AGEING_YEARS:
            outcomes.append(Outcome.OTHER_AGE)
    return outcomes


def conflicts(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Return the outcomes that speak for two people."""
    return [outcome for outcome in outcomes if outcome not in _MOST_EVIDENCE]


def evidence_of(outcomes: Sequence[Outcome], of_look_alikes: Sequence[Sequence[Outcome]]) -> float:
    """Return what a pair's outcomes add to the evidence that they are one person.

    Args:
        outcomes: How the attributes of the pair compare.
        of_look_alikes: How those of the two compare with those of each of their nearest rivals. If
            one in n of these pairs agrees too, an agreement adds log(n) at most. So it adds
            nothing if they all agree.
    """
    counts = Counter(outcome for of_pair in of_look_alikes for outcome in of_pair)
    counts[Outcome.NEAR_AGE] += counts[Outcome.SAME_BIRTH_YEAR]  # which agrees at least as well
    evidence = _CONFLICT * len(conflicts(outcomes))
    for outcome in outcomes:
        if outcome in _MOST_EVIDENCE:
            rarity = max(len(of_look_alikes), 1) / max(counts[outcome], 1)
            evidence += min(math.log(rarity), _MOST_EVIDENCE[outcome])
    return evidence
