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
        try:
            yield from map(itemgetter(*map(header.index, columns)), filter(None, rows))
        except IndexError:
            raise EcgbioError(
                f"{path}: line {rows.line_num} is cut short; download the file again"
            ) from None


def sampled(
    rows: Iterable[Row], visit: Callable[[Row], str], people: int | None, repeats: bool, seed: int
) -> list[Row]:
    """Return the chosen people's rows. A row starts with its person.

    With one seed, a smaller sample is part of each larger one.
    """
    if people is not None and people < 1:
        raise EcgbioError(f"people must be 1 or more, not {people}")
    own: dict[str, list[Row]] = {}
    for row in rows:
        own.setdefault(row[0], []).append(row)
    names = [name for name in own if not repeats or len(set(map(visit, own[name])) - {""}) > 1]
    if own and not names:
        raise EcgbioError("nobody in the set has several visits; leave out repeats=true")
    if people is not None:
        names.sort(key=lambda name: hashlib.sha256(f"{seed}/{name}".encode()).digest())
    return [row for name in names[:people] for row in own[name]]
