"""Recordings' attributes: choosing what is enrolled and probed by them, and grouping results."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ecgbio._data.names import canonical
from ecgbio._data.settling import natural
from ecgbio._data.source import Entry
from ecgbio._harness.planning.protocols import NamedProtocol
from ecgbio._harness.planning.splits import ItemSplit
from ecgbio._types.errors import EcgbioError, listed, unknown
from ecgbio._types.features import Array

Allowed = Mapping[str, Sequence[str]]
"""The values allowed in each column. A recording must pass in every column."""

_MOST_BANDS = 6  # fewer distinct numbers, such as those of sessions, are groups as they are
_MOST_GROUPS = 50  # each is tallied by itself, and is a row of a table
_BULK_QUANTILES = (0.05, 0.95)  # the numbers between these set the width of the bands
_ROUND_FACTORS = (1, 2, 5, 10, 20)  # a band's width is one of these times a power of ten
_UNKNOWN = "unknown"
_SPELLINGS_OF_UNKNOWN = ("", "nan", "None", "<NA>", "n/a")
_SEX_COLUMNS = ("sex", "gender")
# Codes such as 0 and 1 are left alone, since they mean different things in each set.
_SEXES = {
    **dict.fromkeys(["m", "male", "man"], "male"),
    **dict.fromkeys(["f", "female", "w", "woman"], "female"),
}


def as_allowed(given: Mapping[str, Any] | None) -> Allowed:
    """Accept one value or a list of them for each column."""
    if not isinstance(given, Mapping | None):
        raise EcgbioError(f"recordings are chosen as in {{'session': '1'}}, not with {given!r}")
    where: dict[str, list[str]] = {}
    for column, values in (given or {}).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        where.setdefault(column.lower(), []).extend(map(str, values))
    return where


def _columns_of(entry: Entry) -> dict[str, str]:
    columns = {name.lower(): str(value) for name, value in entry.attributes.items()}
    columns["subject"] = entry.subject
    if entry.date:
        columns["date"] = str(entry.date)
    return columns


def _meaning(column: str, value: str) -> str:
    """Return one word for all spellings of a sex, and 1 for 1.0."""
    value = canonical(value)
    return _SEXES.get(value.strip().lower(), value) if column in _SEX_COLUMNS else value


def _is_among(column: str, value: str | None, choices: Sequence[str]) -> bool:
    if value is None:
        return False
    return _meaning(column, value) in {_meaning(column, choice) for choice in choices}


def _passes(entry: Entry, where: Allowed) -> bool:
    return all(
        _is_among(column, _columns_of(entry).get(column), values)
        for column, values in where.items()
    )


def _check_allowed(flag: str, where: Allowed, data_name: str, entries: Sequence[Entry]) -> None:
    for column, values in where.items():
        rows = [_columns_of(entry) for entry in entries]
        present = sorted({row[column] for row in rows if column in row})
        if not present:
            columns = {name for row in rows for name in row}
            raise EcgbioError(f"{flag} on {data_name}: {unknown('column', column, columns)}")
        for value in values or [""]:
            if not _is_among(column, value, present):
                raise EcgbioError(
                    f"{flag}: no recording of {data_name} has {column}={value}; "
                    f"choose from {listed(present)}"
                )


@dataclass(frozen=True)
class Selection:
    """The recordings that --enroll-where and --probe-where allow."""

    enroll: Allowed
    probe: Allowed

    def check(self, data_name: str, entries: Sequence[Entry]) -> None:
        """Refuse a column or a value that the data does not have, as it is probably misspelt."""
        _check_allowed("--enroll-where", self.enroll, data_name, entries)
        _check_allowed("--probe-where", self.probe, data_name, entries)

    def possible_in(self, entries: Sequence[Entry]) -> "Selection":
        """Return this selection without the columns in which none of these entries passes."""

        def possible(where: Allowed) -> Allowed:
            return {
                column: values
                for column, values in where.items()
                if any(_passes(entry, {column: values}) for entry in entries)
            }

        return Selection(possible(self.enroll), possible(self.probe))

    def splits(
        self,
        protocol: NamedProtocol,
        entries: Sequence[Entry],
        seed: int,
        groups: Mapping[str, str],
    ) -> list[ItemSplit]:
        """Apply a protocol so that it enrols and probes only recordings that pass."""
        if not (self.enroll or self.probe):
            return protocol.apply(entries, seed, groups)
        # Protocols enrol a person's first recordings, so those that may be enrolled go first.
        enrollable = [entry for entry in entries if _passes(entry, self.enroll)]
        people = {entry.subject for entry in enrollable}
        others = [
            entry
            for entry in entries
            if entry.subject in people and not _passes(entry, self.enroll)
        ]
        probes = [entry for entry in others if _passes(entry, self.probe)]
        splits = protocol.apply(enrollable + probes, seed, groups)
        return [self._narrowed(split) for split in splits]

    def _narrowed(self, split: ItemSplit) -> ItemSplit:
        enrolled = {item.subject for item in split.reference if _passes(item.entry, self.enroll)}
        lost = set(split.subjects) - enrolled  # their probes must not count as strangers'
        return split.where(
            enrolled=lambda item: _passes(item.entry, self.enroll),
            probed=lambda item: _passes(item.entry, self.probe) and item.subject not in lost,
        )


class Grouping:
    """The groups that --by makes of one column. Numbers fall into bands of a round width."""

    def __init__(self, column: str, data_name: str, entries: Sequence[Entry]) -> None:
        self.column = column
        columns = {name for entry in entries for name in _columns_of(entry)}
        if column not in columns:
            raise EcgbioError(f"--by on {data_name}: {unknown('column', column, columns)}")
        values = [self._value(entry) for entry in entries]
        numeric = [value for value in values if math.isfinite(_number(value))]
        texts = set(values) - set(numeric)
        self._group_of = _groups_of_numbers(numeric) | _groups_of_texts(column, texts)
        self._groups = list(dict.fromkeys(self._group_of.values()))
        if len(self._groups) > _MOST_GROUPS:
            raise EcgbioError(
                f"--by on {data_name}: {column} has {len(self._groups)} values; "
                f"choose a column with at most {_MOST_GROUPS}"
            )

    def _value(self, entry: Entry) -> str:
        value = _columns_of(entry).get(self.column, "").strip()
        return _UNKNOWN if value in _SPELLINGS_OF_UNKNOWN else value

    def masks(self, entries: Iterable[Entry]) -> dict[str, Array]:
        """Return, for every group in order, which of these recordings are in it."""
        names = np.array([self._group_of.get(self._value(entry), "") for entry in entries], str)
        return {group: names == group for group in self._groups}


def _groups_of_numbers(values: Sequence[str]) -> dict[str, str]:
    """Return the group of each value, the lowest first. `values` has one for each recording."""
    number_of = {value: float(value) for value in values}
    ascending = sorted(number_of, key=lambda value: number_of[value])
    if len(set(number_of.values())) <= _MOST_BANDS:
        return {value: value for value in ascending}
    edges, names = _bands([number_of[value] for value in values])
    return {value: names[bisect_right(edges, number_of[value])] for value in ascending}


def _groups_of_texts(column: str, texts: Iterable[str]) -> dict[str, str]:
    """Return the group of each text, in natural order and with the unknown last."""
    in_order = sorted(texts, key=lambda text: (text == _UNKNOWN, natural(text), text))
    meanings = {text: _meaning(column, text) for text in in_order}
    n_spellings = Counter(meanings.values())
    # A value that is spelt in one way keeps that spelling as its group's name.
    return {text: word if n_spellings[word] > 1 else text for text, word in meanings.items()}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _bands(numbers: Sequence[float]) -> tuple[list[float], list[str]]:
    """Return the edges between bands, and the bands' names. The outer two are open."""
    # Outliers must not set the width: PTB-XL writes every age over 89 as 300.
    low, high = np.quantile(numbers, _BULK_QUANTILES, method="nearest").tolist()
    if low == high:
        low, high = min(numbers), max(numbers)
    unit = 10.0 ** math.floor(math.log10((high - low) / _MOST_BANDS))
    widths = (unit * factor for factor in _ROUND_FACTORS)
    width = next(width for width in widths if high // width - low // width < _MOST_BANDS)
    # The edges are the multiples of the width above `low` and up to `high`.
    multiples = range(int(low // width) + 1, int(high // width) + 1)
    edges = [float(f"{multiple * width:.12g}") for multiple in multiples]  # so that 3 × 0.1 is 0.3
    is_whole = width > 1 and all(number.is_integer() for number in numbers)
    inner = [
        f"{start:g}–{end - 1:g}" if is_whole else f"{start:g} to under {end:g}"
        for start, end in pairwise(edges)
    ]
    return edges, [f"under {edges[0]:g}", *inner, f"{edges[-1]:g} and over"]
