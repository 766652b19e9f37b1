"""Working out what a table's rows and columns are from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from ecgbio_plugins.readers.tables.rows import Row, is_comment

_TIME_NAME = (
    r"time|zeit|temps\b|tiempo|tempo\b|tijd|czas|время|时间|時間|clock|elapsed|date|^(t|ts|tid)$"
)
_INDEX_NAME = (
    r"(#|n|nr|no|id|idx|index|nseq|seq\w*|row|unnamed.*|samples?( ?(#|no|nr|number|index))?"
    r"|.*counter|cnt|(packet|frame).*)\.?"
)
_SHORTEST_RECORDING = 200  # rows
_UNIX_TIME = 1e9  # no counter gets this far, and every clock that counts from 1970 has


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
        return cells.numbers(self.first_cells, cells.has_thousands(self.first_cells))[0]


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
    skipped = header.n_rows if header else 0
    kinds = _column_kinds(rows[skipped:])
    first = skipped + _first_data_row(rows[skipped:], kinds)
    lines = [" ".join(" ".join(row).split()) for row in rows[:first]]
    data = [row for row in rows[first:] if not is_comment(row[0])]
    if header and header.names:
        names, units = _device_titles(header, kinds, data)
    else:
        names, units = preamble.column_titles(rows[:first], lines, kinds)
        units = {place: units.get(place) or preamble.stated_unit(lines) for place in kinds}
    columns = [
        Column(
            place,
            names.get(place, ""),
            units.get(place, ""),
            kind == "time",
            [row[place] if place < len(row) else "" for row in data],
        )
        for place, kind in kinds.items()
    ]
    label_places = [] if header else _label_places(names, data, columns)
    clock, signals = _clock_and_signals([c for c in columns if c.place not in label_places])
    if len(signals) > 1 and not any(column.name for column in signals):
        leads = standard_names([column.first_values() for column in signals])
        signals = [replace(c, name=lead) for c, lead in zip(signals, leads, strict=True)]
    stated_fs = (header and header.fs) or preamble.stated_rate(lines)
    return Layout(
        sample[:first],
        clock,
        signals,
        stated_fs,
        preamble.likely_rate(lines),
        names,
        label_places,
        [] if header else _places_before_counter(names, data, columns),
    )


def may_name_signal(name: str) -> bool:
    """Tell whether a title is neither a clock's nor a counter's."""
    return not is_time_name(name) and not is_index_name(name)


def _cells_at(place: int, data: Sequence[list[str]]) -> list[str]:
    return [row[place].strip() for row in data if place < len(row)]


def _label_places(
    titles: dict[int, str], data: Sequence[list[str]], columns: Sequence[Column]
) -> list[int]:
    places = [p for p, title in titles.items() if labels_recordings(title, _cells_at(p, data))]
    others = (column.name for column in columns if column.place not in places)
    return places if any(map(may_name_signal, others)) else []


def _places_before_counter(
    titles: dict[int, str], data: Sequence[list[str]], columns: Sequence[Column]
) -> list[int]:
    """Return the first columns if they stand still, and the next one rises from row to row."""
    places: list[int] = []
    while len(set(_cells_at(len(places), data[:_SHORTEST_RECORDING]))) == 1:
        if is_time_name(titles.get(len(places), "")):  # a date, which changes as the time wraps
            return []
        places.append(len(places))
    following = [c for c in columns if c.place == len(places) and not c.is_time_of_day]
    if not places or not following:
        return []
    steps = np.diff(following[0].first_values()[:_SHORTEST_RECORDING])
    return places if (steps > 0).all() else []


def _kind(cell: str) -> str:
    """Return "number", "time" or "text", or "" for a missing value."""
    value = cells.number(cell)
    if value is None:
        return "text" if cells.time_of_day(cell) is None else "time"
    return "" if np.isnan(value) else "number"


def _column_kinds(rows: Sequence[list[str]]) -> dict[int, str]:
    """Return, by place, the kind of each column that holds numbers or times in the later rows."""
    later = [row for row in rows[len(rows) // 2 :] if not is_comment(row[0])]
    about_100 = later[:: len(later) // 100 + 1]
    kinds = {}
    for place in range(max(map(len, later), default=0)):
        seen = [_kind(row[place]) for row in about_100 if place < len(row)]
        kind = max(("number", "time", "text"), key=seen.count)
        if kind != "text" and seen.count(kind):
            kinds[place] = kind
    return kinds


def _first_data_row(rows: Sequence[list[str]], kinds: dict[int, str]) -> int:
    def is_data(row: list[str]) -> bool:
        found = [(_kind(row[place]), kind) for place, kind in kinds.items() if place < len(row)]
        fits = all(got in (kind, "") for got, kind in found) and not is_comment(row[0])
        return fits and (any(got for got, _ in found) or row[0].strip().lower() == "nan")

    first = next((i for i in range(len(rows)) if all(map(is_data, rows[i : i + 3]))), None)
    if first is None or "number" not in kinds.values():
        raise EcgbioError("no column of numbers was found; is this a recording?")
    # A damaged first row is still data, and is reported as such, if the titles come before it.
    while first > 1 and len(rows[first - 2]) >= len(kinds) > 1:
        if not any(_kind(cell) == kinds.get(place) for place, cell in enumerate(rows[first - 1])):
            break
        first -= 1
    return first + _counts_samples(rows[first : first + 2])


def _counts_samples(rows: Sequence[list[str]]) -> bool:
    """Tell whether a first row has no time, and whole numbers where the next has fractions."""
    if len(rows) < 2 or rows[0][0].strip() or not rows[1][0].strip():
        return False
    pairs = [pair for pair in zip(*rows, strict=False) if pair[0].strip()]
    return all(re.fullmatch(r" *\d{3,}", top) and re.search("[.,]", below) for top, below in pairs)


def _device_titles(
    header: Header, kinds: dict[int, str], data: Sequence[list[str]]
) -> tuple[dict[int, str], dict[int, str]]:
    """Return the names and units by place. Columns that the header does not name are no signals."""

    def is_time(place: int) -> bool:
        values = cells.numbers([row[place] for row in data if place < len(row)], False)[0]
        return kinds.get(place) != "number" or not (np.diff(values) < 0).any()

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
    clocks, varying, flat = list[Column](), list[Column](), list[Column]()
    for column in columns:
        values = column.first_values() if not column.is_time_of_day else np.empty(0)
        values = values[np.isfinite(values)]
        steps = np.diff(values)
        if column.is_time_of_day or is_time_name(column.name):
            clocks.append(column)
        elif is_ecg(column.name) or len(columns) == 1:
            varying.append(column)
        elif len(steps) and np.median(steps) > 0 and np.mean(steps >= 0) > 0.98:
            clocks += [column] * _is_clock(column, values)
        elif len(steps) <= len(column.first_cells) / 2 or not steps.any():
            flat.append(column)
        elif _stamps_packets(column, values) or cells.counts_up(values):
            # It rises too unsteadily to be plain to the user, so it keeps a number for --lead.
            clocks += [column] * _is_clock(column, values)
            varying.append(replace(column, name=f"counter {column.name}".strip()))
        else:
            varying.append(column)
    if not varying + flat:
        raise EcgbioError("the table has a clock but no signal")

    def rank(clock: Column) -> tuple[bool, ...]:
        # A phone stamps samples as they arrive, in bursts; the sensor's own clock is steady.
        name = clock.name.lower()
        stands_still = len(set(clock.first_cells)) == 1
        return stands_still, "sensor" not in name, "date" in name, clock.is_time_of_day

    if all(column.name.startswith("counter") for column in varying):
        varying += flat  # so that a flat signal is reported as flat
    return min(clocks, key=rank, default=None), varying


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
    return bool(may_be_time and len(moves) >= 3 and np.mean(moves > 0) > 0.98)
