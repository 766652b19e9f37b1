"""Noticing names and recordings that were met before. No query here reads the whole gallery."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgbio._gallery.database import BACKGROUND, ENROLLED
from ecgbio._pipeline.enrolment import Template
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array

_MOST_WARNINGS = 5
_ROUNDING = 1e-4
_FEWEST_TO_TELL = 8  # fewer features than this may be alike in another unit by chance
# A few features, such as the default's size, follow the unit in other ways.
_SHARE_THAT_AGREES = 0.75


class _Person(NamedTuple):
    first_row: int
    role: int
    name: str


class _BothSides(NamedTuple):
    """The names of an enrolled person and of a background person who may be the same."""

    enrolled: str
    other: str


def refuse_if_strict(warnings: Sequence[str], *, strict: bool) -> None:
    """Turn the first of an enrolment's warnings into an error, if the user asked for that."""
    if strict and warnings:
        raise EcgbioError(
            f"nothing was enrolled, since a warning is an error when strict: {warnings[0]}"
        )


def is_among(probe: Template, templates: Iterable[Template]) -> bool:
    """Tell whether a recording's features are those of another, but for rounding and the unit."""
    values = probe[0].values
    others = (template[0].values for template in templates)
    return any(other.shape == values.shape and _is_same(values, other) for other in others)


def _is_same(values: Array, other: Array) -> bool:
    """Compare two recordings' features, of which some may depend on the unit that was declared."""
    if np.abs(values - other).max() <= _ROUNDING * np.abs(values).max():
        return True
    in_use = (values != 0) | (other != 0)
    values, other = values[in_use].astype(float), other[in_use].astype(float)
    if len(values) < _FEWEST_TO_TELL:
        return False
    # Another unit leaves times and shapes as they are. It multiplies amplitudes by one factor, and
    # so adds one constant to their logarithms.
    differs = ~np.isclose(values, other, rtol=_ROUNDING, atol=0)
    comparable = differs & (other != 0)
    factors = values[comparable] / other[comparable]
    n_explained = max(_count_alike(factors[factors > 0]), _count_alike((values - other)[differs]))
    n_equal = len(values) - int(differs.sum())
    return n_equal + n_explained >= _SHARE_THAT_AGREES * len(values)


def _count_alike(numbers: Array) -> int:
    """Count the numbers that equal their median, unless there are too few to tell."""
    if len(numbers) < _FEWEST_TO_TELL:
        return 0
    return int(np.isclose(numbers, np.median(numbers), rtol=_ROUNDING, atol=0).sum())


def about_rows(db: sqlite3.Connection, first_new: int) -> list[str]:
    """Return warnings about the rows from this number on."""
    warnings = list(islice(_warnings(db, first_new), _MOST_WARNINGS + 1))
    if len(warnings) > _MOST_WARNINGS:
        warnings[-1] = "there are more names or recordings like these"
    return warnings


def _warnings(db: sqlite3.Connection, first_new: int) -> Iterator[str]:
    on_both_sides = set()
    for people in _sharing(db, "spelling", first_new):
        if pair := _enrolled_and_other(people):
            on_both_sides.add(pair)
            yield (
                f"{pair.enrolled!r} is enrolled, and the background holds {pair.other!r}; a "
                "background should be other people, so these two are not compared to set thresholds"
            )
        elif people[0].role == ENROLLED:
            yield (
                f"{people[-1].name!r} looks like {people[0].name!r}, but they are enrolled as two "
                "people; if they are one, remove one and enrol again under the other name"
            )
    for people in _sharing(db, "signature", first_new):
        if all(person.role == ENROLLED for person in people):
            yield f"one recording is enrolled as both {people[0].name!r} and {people[-1].name!r}"
        elif (pair := _enrolled_and_other(people)) and pair not in on_both_sides:
            yield (
                f"the background's {pair.other!r} has a recording of the enrolled "
                f"{pair.enrolled!r}, which makes thresholds too strict; remove {pair.other!r}"
            )


def _sharing(db: sqlite3.Connection, column: str, first_new: int) -> Iterator[list[_Person]]:
    """Yield each group of people who share a column's value, if somebody has just joined it.

    A group lists its oldest member first. One name in both roles counts as two people.
    """
    shared = (
        f"SELECT {column} FROM enrolments "
        f"WHERE {column} IN (SELECT {column} FROM enrolments WHERE id >= ?) "
        f"GROUP BY {column} HAVING count(DISTINCT background || subject) > 1"
    )
    members = (
        f"SELECT min(id), background, subject FROM enrolments INDEXED BY by_{column} "
        f"WHERE {column} = ? GROUP BY background, subject ORDER BY min(id)"
    )
    for [value] in db.execute(shared, [first_new]).fetchall():
        people = [_Person(*row) for row in db.execute(members, [value])]
        if people[-1].first_row >= first_new:
            yield people


def _enrolled_and_other(people: list[_Person]) -> _BothSides | None:
    """Return the names of a group's newest enrolled and background person, if it has both."""
    names = {person.role: person.name for person in people}
    if ENROLLED in names and BACKGROUND in names:
        return _BothSides(enrolled=names[ENROLLED], other=names[BACKGROUND])
    return None
