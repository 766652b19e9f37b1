"""Choosing the recordings that may be enrolled and probed, by their attributes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ecgbio._data.source import Entry
from ecgbio._harness.planning.protocols import NamedProtocol
from ecgbio._harness.planning.splits import ItemSplit
from ecgbio._types.errors import EcgbioError, listed, unknown

Allowed = Mapping[str, Sequence[str]]
"""The values allowed in each column. A recording must pass in every column."""


def as_allowed(given: Mapping[str, Any] | None) -> Allowed:
    """Accept one value or a list of them for each column."""
    if not isinstance(given, Mapping | None):
        raise EcgbioError(f"recordings are chosen as in {{'session': '1'}}, not with {given!r}")
    where: dict[str, list[str]] = {}
    for column, values in (given or {}).items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        where.setdefault(column.lower(), []).extend(map(str, values if several else [values]))
    return where


def _columns_of(entry: Entry) -> dict[str, str]:
    columns = {name.lower(): str(value) for name, value in entry.attributes.items()}
    return columns | {"subject": entry.subject} | ({"date": str(entry.date)} if entry.date else {})


def _passes(entry: Entry, where: Allowed) -> bool:
    return all(_columns_of(entry).get(column) in values for column, values in where.items())


@dataclass(frozen=True)
class Selection:
    """What --enroll-where and --probe-where ask for."""

    enroll: Allowed
    probe: Allowed

    def check(self, data_name: str, entries: Sequence[Entry]) -> None:
        """Refuse a column or a value that the data does not have, as it is probably misspelt."""
        for flag, where in (("--enroll-where", self.enroll), ("--probe-where", self.probe)):
            for column, values in where.items():
                rows = [_columns_of(entry) for entry in entries]
                present = sorted({row[column] for row in rows if column in row})
                if not present:
                    columns = {name for row in rows for name in row}
                    raise EcgbioError(
                        f"{flag} on {data_name}: {unknown('column', column, columns)}"
                    )
                if missing := [value for value in values or [""] if value not in present]:
                    raise EcgbioError(
                        f"{flag}: no recording of {data_name} has {column}={missing[0]}; "
                        f"choose from {listed(present)}"
                    )

    def possible_in(self, entries: Sequence[Entry]) -> "Selection":
        """Return this selection without the columns in which none of these entries passes."""

        def possible(where: Allowed) -> Allowed:
            return {c: v for c, v in where.items() if any(_passes(e, {c: v}) for e in entries)}

        return Selection(possible(self.enroll), possible(self.probe))

    def splits(
        self, protocol: NamedProtocol, entries: Sequence[Entry], seed: int
    ) -> list[ItemSplit]:
        """Apply a protocol so that it enrols and probes only recordings that pass."""
        if not (self.enroll or self.probe):
            return protocol.apply(entries, seed)
        # Protocols enrol a person's first recordings, so those that may be enrolled go first.
        enrollable = [entry for entry in entries if _passes(entry, self.enroll)]
        people = {entry.subject for entry in enrollable}
        others = [e for e in entries if e.subject in people and not _passes(e, self.enroll)]
        probes = [entry for entry in others if _passes(entry, self.probe)]
        return [self._narrowed(split) for split in protocol.apply(enrollable + probes, seed)]

    def _narrowed(self, split: ItemSplit) -> ItemSplit:
        enrolled = {item.subject for item in split.reference if _passes(item.entry, self.enroll)}
        lost = set(split.subjects) - enrolled  # their probes must not count as strangers'
        return split.where(
            lambda item: _passes(item.entry, self.enroll),
            lambda item: _passes(item.entry, self.probe) and item.subject not in lost,
        )
