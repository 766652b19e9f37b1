"""Working out what a table's rows and columns are from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import takewhile

import numpy as np

from ecgbio import Array, EcgbioError
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.assembly import MAX_CHANNELS, standard_names
from ecgbio_plugins.readers.channels import is_ecg, is_other_signal
from ecgbio_plugins.readers.long_tables import labels_recordings
from ecgbio_plugins.readers.tables import preamble
from ecgbio_plugins.readers.tables.clock import seconds_per
from ecgbio_plugins.readers.tables.devices import Header
from ecgbio_plugins.readers.tables.rows import Row, as_line, is_comment

_TIME_NAME = (
    r"time|zeit|temps\b|tiempo|tempo\b|tijd|czas|время|时间|時間|clock|elapsed|date|^(t|ts|tid)$"
)
_INDEX_NAME = (
    r"(#|n|nr|no|id|idx|index|nseq|seq\w*|row|unnamed.*|samples?( ?(#|no|nr|number|index))?"
    r"|.*counter|cnt|(packet|frame).*)\.?"
)
_SHORTEST_RECORDING = 200  # rows
_UNIX_TIME = 1e9  # no counter gets this far, and every clock that counts from 1970 has
_RISING_SHARE = 0.98  # of a column's steps, which must go forward for it to count as rising


class _Kind(Enum):
    """What a cell holds."""

    NUMBER = auto()
    TIME = auto()
    TEXT = auto()
    MISSING = auto()


_Kinds = dict[int, _Kind]
"""The kind of each column that holds numbers or times, by its place."""


@dataclass
class Column:
    """A column of numbers or times.

    Attributes:
        place: Its place in a row, from 0.
        name: Its title without the unit, or "".
        unit: The text of its unit, or "".
        is_time_of_day: Whether its cells are times such as 09:15:00.004.
        first_cells: Its cells in the first rows of samples.
    """

    place: int
    name: str
    unit: str
    is_time_of_day: bool
    first_cells: list[str]

    def first_values(self) -> Array:
        """Return the numbers in `first_cells`."""
        thousands = cells.has_thousands(self.first_cells)
        return cells.numbers(self.first_cells, thousands=thousands).values


@dataclass
class Layout:
    """Where a table's samples are, and what its header says of them.

    Attributes:
        headings: The rows above the samples.
        clock: The best column of times, if there is any.
        signals: The columns that could be the ECG.
        stated_fs: A rate in Hz whose label says what it is.
        likely_fs: A number that only looks like the rate.
        titles: The title of each column, by its place.
        label_places: The columns whose titles say that they tell recordings apart.
        places_before_counter: The columns that stay the same at first, left of one that counts.
            They may tell recordings apart too.
    """

    headings: Sequence[Row]
    clock: Column | None
    signals: list[Column]
    stated_fs: float | None
    likely_fs: float | None
    titles: dict[int, str]
    label_places: list[int]
    places_before_counter: list[int]


def find_layout(sample: Sequence[Row], header: Header | None) -> Layout:
    """Work out the layout from the first rows, and from a device's header if there is one."""
    rows = [row for _, row in sample]
    if max(map(len, rows), default=0) > MAX_CHANNELS:
        raise EcgbioError(
            f"the table has over {MAX_CHANNELS} columns; put each lead in a column, not a row"
        )
    n_skipped = header.n_rows if header else 0
    kinds = _column_kinds(rows[n_skipped:])
    n_headings = n_skipped + _first_data_row(rows[n_skipped:], kinds)
    lines = [as_line(row) for row in rows[:n_headings]]
    data = [row for row in rows[n_headings:] if not is_comment(row[0])]
    if header and header.names:
        names, units = _device_titles(header, kinds, data)
    else:
        names, units = preamble.column_titles(rows[:n_headings], lines, kinds)
        units = {place: units.get(place) or preamble.stated_unit(lines) for place in kinds}
    columns = [
        Column(
            place=place,
            name=names.get(place, ""),
            unit=units.get(place, ""),
            is_time_of_day=kind is _Kind.TIME,
            first_cells=[row[place] if place < len(row) else "" for row in data],
        )
        for place, kind in kinds.items()
    ]
    label_places = [] if header else _label_places(names, data, columns)
    unlabelled = [column for column in columns if column.place not in label_places]
    clock, signals = _clock_and_signals(unlabelled)
    return Layout(
        headings=sample[:n_headings],
        clock=clock,
        signals=_with_standard_names(signals),
        stated_fs=header.fs if header and header.fs else preamble.stated_rate(lines),
        likely_fs=preamble.likely_rate(lines),
        titles=names,
        label_places=label_places,
        places_before_counter=[] if header else _places_before_counter(names, data, columns),
    )


def _with_standard_names(signals: list[Column]) -> list[Column]:
    """Name columns that have no titles as the twelve leads, if they prove to be those."""
    if len(signals) < 2 or any(column.name for column in signals):
        return signals
    names = standard_names([column.first_values() for column in signals])
    return [replace(column, name=name) for column, name in zip(signals, names, strict=True)]


def may_name_signal(name: str) -> bool:
    """Tell whether a title is neither a clock's nor a counter's."""
    return not is_time_name(name) and not is_index_name(name)


def _cells_at(place: int, data: Sequence[list[str]]) -> list[str]:
    return [row[place].strip() for row in data if place < len(row)]


def _label_places(
    titles: dict[int, str], data: Sequence[list[str]], columns: Sequence[Column]
) -> list[int]:
    """Return the columns that tell recordings apart, provided that another may be the signal."""
    places = [
        place for place, title in titles.items() if labels_recordings(title, _cells_at(place, data))
    ]
    others = (column.name for column in columns if column.place not in places)
    return places if any(map(may_name_signal, others)) else []


def _places_before_counter(
    titles: dict[int, str], data: Sequence[list[str]], columns: Sequence[Column]
) -> list[int]:
    """Return the first columns if they stand still, and the next one rises from row to row."""
    place = 0
    while len(set(_cells_at(place, data[:_SHORTEST_RECORDING]))) == 1:
        if is_time_name(titles.get(place, "")):  # a date, which changes as the time wraps
            return []
        place += 1
    counter = next((column for column in columns if column.place == place), None)
    if place == 0 or counter is None or counter.is_time_of_day:
        return []
    steps = np.diff(counter.first_values()[:_SHORTEST_RECORDING])
    return list(range(place)) if (steps > 0).all() else []


def _kind(cell: str) -> _Kind:
    value = cells.number(cell)
    if value is None:
        return _Kind.TEXT if cells.time_of_day(cell) is None else _Kind.TIME
    return _Kind.MISSING if np.isnan(value) else _Kind.NUMBER


def _column_kinds(rows: Sequence[list[str]]) -> _Kinds:
    """Return, by place, the kind of each column that holds numbers or times in the later rows."""
    later = [row for row in rows[len(rows) // 2 :] if not is_comment(row[0])]
    about_100 = later[:: len(later) // 100 + 1]
    kinds: _Kinds = {}
    for place in range(max(map(len, later), default=0)):
        seen = [_kind(row[place]) for row in about_100 if place < len(row)]
        kind = max((_Kind.NUMBER, _Kind.TIME, _Kind.TEXT), key=seen.count)
        if kind is not _Kind.TEXT and kind in seen:
            kinds[place] = kind
    return kinds


def _first_data_row(rows: Sequence[list[str]], kinds: _Kinds) -> int:
    """Return the place at which the samples start: that of the first three data rows in a row."""

    def starts_data(place: int) -> bool:
        return all(_is_data(row, kinds) for row in rows[place : place + 3])

    first = next(filter(starts_data, range(len(rows))), None)
    if first is None or _Kind.NUMBER not in kinds.values():
        raise EcgbioError("no column of numbers was found; is this a recording?")
    # A damaged first row is still data, and is reported as such, if the titles come before it.
    while first > 1 and len(kinds) > 1:
        titles, damaged = rows[first - 2], rows[first - 1]
        fits_partly = any(_kind(cell) == kinds.get(place) for place, cell in enumerate(damaged))
        if len(titles) < len(kinds) or not fits_partly:
            break
        first -= 1
    if _counts_samples(rows[first : first + 2]):
        first += 1
    return first


def _is_data(row: list[str], kinds: _Kinds) -> bool:
    """Tell whether a row has values, each of its column's kind, or else starts with "nan"."""
    if is_comment(row[0]):
        return False
    seen = {place: _kind(row[place]) for place in kinds if place < len(row)}
    present = {place: kind for place, kind in seen.items() if kind is not _Kind.MISSING}
    if not present:
        return row[0].strip().lower() == "nan"
    return all(kind is kinds[place] for place, kind in present.items())


def _counts_samples(rows: Sequence[list[str]]) -> bool:
    """Tell whether a first row has no time, and whole numbers where the next has fractions."""
    if len(rows) < 2 or rows[0][0].strip() or not rows[1][0].strip():
        return False
    pairs = [(top, below) for top, below in zip(*rows, strict=False) if top.strip()]
    return all(re.fullmatch(r" *\d{3,}", top) and re.search("[.,]", below) for top, below in pairs)


def _device_titles(
    header: Header, kinds: _Kinds, data: Sequence[list[str]]
) -> tuple[dict[int, str], dict[int, str]]:
    """Return the names and units by place. Columns that the header does not name are no signals."""

    def is_time(place: int) -> bool:
        values = cells.numbers([row[place] for row in data if place < len(row)]).values
        return kinds.get(place) is not _Kind.NUMBER or not (np.diff(values) < 0).any()

    n_unnamed = max(max(kinds) + 1 - len(header.names), 0)
    n_before = len(list(takewhile(is_time, range(n_unnamed)))) if header.clock_may_lead else 0
    names = ["time"] * n_before + header.names + ["annotation"] * n_unnamed
    return dict(enumerate(names)), dict(enumerate(header.units, n_before))


def is_time_name(name: str) -> bool:
    """Tell whether a column's name says that it is a clock."""
    return bool(re.search(_TIME_NAME, name.lower().rpartition(":")[2]) or seconds_per(name))


def is_index_name(name: str) -> bool:
    """Tell whether a column's name says that it numbers samples or packets."""
    return bool(re.fullmatch(_INDEX_NAME, name.lower()))


def _clock_and_signals(columns: Sequence[Column]) -> tuple[Column | None, list[Column]]:
    """Return the best clock, and the columns among which --lead counts."""
    clocks: list[Column] = []
    varying: list[Column] = []
    flat: list[Column] = []
    for column in columns:
        if column.is_time_of_day or is_time_name(column.name):
            clocks.append(column)
            continue
        values = column.first_values()
        values = values[np.isfinite(values)]
        steps = np.diff(values)
        if is_ecg(column.name) or len(columns) == 1:
            varying.append(column)
        elif len(steps) and np.median(steps) > 0 and np.mean(steps >= 0) > _RISING_SHARE:
            if _is_clock(column, values):
                clocks.append(column)
        elif len(steps) <= len(column.first_cells) / 2 or not steps.any():
            flat.append(column)
        elif _stamps_packets(column, values) or cells.counts_up(values):
            if _is_clock(column, values):
                clocks.append(column)
            # It rises too unsteadily to be plain to the user, so it keeps a number for --lead.
            varying.append(replace(column, name=f"counter {column.name}".strip()))
        else:
            varying.append(column)
    return min(clocks, key=_drawbacks, default=None), _signals_among(varying, flat)


def _signals_among(varying: list[Column], flat: list[Column]) -> list[Column]:
    """Count flat columns only if nothing but counters varies, so that they are reported as flat."""
    if not varying and not flat:
        raise EcgbioError("the table has a clock but no signal")
    if all(column.name.startswith("counter") for column in varying):
        return varying + flat
    return varying


def _drawbacks(clock: Column) -> tuple[bool, ...]:
    """Return which drawbacks a clock has, the worst first, so that the best clock sorts first."""
    name = clock.name.lower()
    stands_still = len(set(clock.first_cells)) == 1
    # A phone stamps samples as they arrive, in bursts; the sensor's own clock is steady.
    may_be_phones = "sensor" not in name
    return stands_still, may_be_phones, "date" in name, clock.is_time_of_day


def _is_clock(column: Column, values: Array) -> bool:
    """Tell whether a rising column without a clock's name is one all the same."""
    if is_index_name(column.name) or is_other_signal(column.name):
        return False
    # A count of samples could be milliseconds, but that would be a guess.
    is_unix_seconds = values[0] > _UNIX_TIME and np.median(np.diff(values)) == 0
    return bool(seconds_per(column.unit) or is_unix_seconds or not cells.counts_up(values))


def _stamps_packets(column: Column, values: Array) -> bool:
    """Tell whether a column rises in stairs, as times do that are taken once for many samples."""
    steps = np.diff(values)
    moves = steps[steps != 0]
    may_be_time = not column.name or values[0] > _UNIX_TIME
    return bool(may_be_time and len(moves) >= 3 and np.mean(moves > 0) > _RISING_SHARE)
