"""Choosing some of a large set's people, and reading the table that lists them."""

import csv
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path

from ecgbio import EcgbioError

Row = tuple[str, ...]


def table_rows(path: Path, columns: Sequence[str]) -> Iterator[Row]:
    """Yield these columns of a CSV file."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file)
        header = next(rows, [])
        if missing := [name for name in columns if name not in header]:
            raise EcgbioError(f"{path} has no column {missing[0]}; download it again")
        pick_columns = itemgetter(*(header.index(name) for name in columns))
        try:
            yield from map(pick_columns, filter(None, rows))  # a blank line is an empty row
        except IndexError:
            raise EcgbioError(
                f"{path}: line {rows.line_num} is cut short; download the file again"
            ) from None


def sampled(
    rows: Iterable[Row],
    visit: Callable[[Row], str],
    *,
    people: int | None,
    repeats: bool,
    seed: int,
) -> list[Row]:
    """Return the rows of the chosen people.

    Args:
        rows: The rows of a set's table, each of which starts with its person.
        visit: Names the visit that a row is from, or returns "" if that is unknown.
        people: How many people to choose at most, or None for all.
        repeats: Whether to choose only among the people who have several visits.
        seed: Chooses the sample. With one seed, a smaller sample is part of each larger one.
    """
    if people is not None and people < 1:
        raise EcgbioError(f"people must be 1 or more, not {people}")
    rows_of: dict[str, list[Row]] = {}
    for row in rows:
        rows_of.setdefault(row[0], []).append(row)

    def n_visits(name: str) -> int:
        return len({visit(row) for row in rows_of[name]} - {""})

    names = list(rows_of)
    if repeats:
        names = [name for name in names if n_visits(name) > 1]
    if rows_of and not names:
        raise EcgbioError("nobody in the set has several visits; leave out repeats=true")
    if people is not None:
        names.sort(key=lambda name: hashlib.sha256(f"{seed}/{name}".encode()).digest())
    return [row for name in names[:people] for row in rows_of[name]]
