"""Working out what a table's rows and columns are from its first rows."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio import EcgbioError
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.channels import is_ecg, split_unit, unit_of
from ecgbio_plugins.readers.clock import seconds_per
from ecgbio_plugins.readers.rows import Row, is_comment

_TIME_NAME = (
    r"time|zeit|temps\b|tiempo|tempo\b|tijd|czas|время|时间|時間|clock|elapsed|date|^(t|ts|tid)$"
)
_INDEX_NAME = (
    r"^(#|n|nr|no|id|idx|index|nseq|seq\w*|row|unnamed.*|samples?( ?(#|no|nr|number|index))?)\.?$"
)
_RATE_KEY = (
    r"sampl\w*[ _]?(rate|freq\w*)|abtast\w*|messrate|[ée]chantillonnage|muestreo"
    r"|\bfs\b|^\W*(rate|frequency)\b"
)
_NUMBER = r"(\d+(?:[.,٫]\d+)?)"


@dataclass
class Column:
    place: int
    name: str
    unit: str
    is_time_of_day: bool


@dataclass
class Layout:
    """`stated_fs` has a label that says what it is; `likely_fs` only looks like a rate."""

    first_row: int
    clock: Column | None
    signals: list[Column]
    stated_fs: float | None
    likely_fs: float | None


def _kind(cell: str) -> str:
    value = cells.number(cell)
    if value is None:
        return "text" if cells.time_of_day(cell) is None else "time"
    return "number" if value == value else ""


def find_layout(sample: Sequence[Row]) -> Layout:
    rows = [row for _, row in sample]
    body = [row for row in rows[len(rows) // 2 :] if not is_comment(row[0])]
    if max(map(len, rows), default=0) > 256:
        raise EcgbioError("the table has over 256 columns; put each lead in a column, not a row")
    kinds = {}
    for place in range(max(map(len, body), default=0)):
        seen = [_kind(row[place]) for row in body[:: len(body) // 100 + 1] if place < len(row)]
        kind = max(("number", "time", "text"), key=seen.count)
        if kind != "text" and seen.count(kind):
            kinds[place] = kind

    def is_data(row: list[str]) -> bool:
        own = [(_kind(row[place]), kind) for place, kind in kinds.items() if place < len(row)]
        fits = all(got in (kind, "") for got, kind in own) and not is_comment(row[0])
        return fits and (any(got for got, _ in own) or row[0].strip().lower() == "nan")

    first = next((i for i in range(len(rows)) if all(map(is_data, rows[i : i + 3]))), None)
    if first is None or "number" not in kinds.values():
        raise EcgbioError("no column of numbers was found; is this a recording?")
    # A damaged first row is still data, and is reported as such, if the titles come before it.
    while first > 1 and len(rows[first - 2]) >= len(kinds) > 1:
        if not any(_kind(cell) == kinds.get(place) for place, cell in enumerate(rows[first - 1])):
            break
        first -= 1
    preamble = [" ".join(" ".join(row).split()) for row in rows[:first]]
    names, units, device_fs = _titles(rows[:first], preamble, kinds)
    unit = _preamble_unit(preamble)
    columns = [
        Column(place, names.get(place, ""), units.get(place) or unit, kind == "time")
        for place, kind in kinds.items()
    ]
    clock, signals = _roles(columns, [row for row in rows[first:] if not is_comment(row[0])])
    return Layout(
        first, clock, signals, device_fs or _stated_rate(preamble), _likely_rate(preamble, unit)
    )


def _titles(
    rows: Sequence[list[str]], preamble: Sequence[str], kinds: dict[int, str]
) -> tuple[dict[int, str], dict[int, str], float | None]:
    """Return the columns' names and units, and the rate in a device's own header."""
    for line in preamble:
        if match := re.fullmatch(r"#\s*(\{.*\})\W*", line):  # OpenSignals
            device = next(iter(json.loads(match[1]).values()), None)
            if isinstance(device, dict) and {"column", "label", "sensor"} <= device.keys():
                sensors = dict(zip(device["label"], device["sensor"], strict=False))
                names = [
                    f"{sensors[c]} {c}" if c in sensors else f"flag {c}" for c in device["column"]
                ]
                return dict(enumerate(names)), {}, float(device["sampling rate"])
        if match := re.fullmatch(r"(?i)#\s*labels\s*:=\s*(.*)", line):  # BioSPPy
            return dict(enumerate(match[1].split())), {}, None

    titles = [[cell.strip(" '\"#%\t\xa0") for cell in row] for row in rows[-3:]]
    units: dict[int, str] = {}
    if (
        len(titles) > 1
        and any(unit_of(cell) or seconds_per(cell) for cell in titles[-1])
        and sum(map(bool, titles[-2])) >= len(kinds)
        and all(
            unit_of(cell) or seconds_per(cell) or len(cell) < 4 or ":" in cell or " " in cell
            for cell in titles[-1]
        )
    ):
        units = dict(enumerate(titles.pop()))
    if len(kinds) == 1 and len(preamble) > 3:  # keys and values, as Apple Health writes them
        lead = next(
            filter(None, (re.search(r"[,;: ](I{1,3})\W*$", line) for line in preamble[-3:])), None
        )
        if lead:
            return dict.fromkeys(kinds, lead[1]), {}, None
    filled = [row for row in titles if any(row[place] for place in kinds if place < len(row))]
    if not filled or (len(kinds) > 1 and sum(map(bool, filled[-1])) < 2 and filled[-1][0]):
        return {}, units, None
    header = filled[-1]
    if len(header) <= max(kinds):
        if len(header) + 1 != len(kinds):
            raise EcgbioError(
                f"the header has {len(header)} names, but rows have {max(kinds) + 1} values; "
                "if commas are both separator and decimal mark, save the file with semicolons"
            )
        header = ["index", *header]  # as R writes it
    pairs = [split_unit(title) for title in header]
    return (
        {i: n for i, (n, _) in enumerate(pairs)},
        {i: u or units.get(i, "") for i, (_, u) in enumerate(pairs)},
        None,
    )


def _roles(
    columns: Sequence[Column], rows: Sequence[list[str]]
) -> tuple[Column | None, list[Column]]:
    """Return the best clock, and the columns that could be the signal."""
    clocks: list[Column] = []
    signals: list[Column] = []
    dull: list[Column] = []
    for column in columns:
        texts = [row[column.place] if column.place < len(row) else "" for row in rows]
        values = cells.numbers(texts, cells.has_thousands(texts))[0]
        steps = np.diff(values[np.isfinite(values)])
        rises = (
            len(steps) > 0
            and np.mean(steps >= 0) > 0.98
            and steps.sum() > 0
            and np.median(steps) > 0
        )
        name = column.name.lower()
        timed = re.search(_TIME_NAME, name.rpartition(":")[2]) or seconds_per(name)
        if column.is_time_of_day or timed:
            clocks.append(column)
        elif is_ecg(column.name) or len(columns) == 1:
            signals.append(column)
        elif rises and np.all(steps == 1) and not seconds_per(column.unit):
            continue  # a sample number; it could be milliseconds, but that would be a guess
        elif rises:
            clocks += [] if re.match(_INDEX_NAME, name) else [column]
        else:
            (signals if len(steps) > len(rows) / 2 and steps.any() else dull).append(column)
    if not signals + dull:
        raise EcgbioError("the table has a clock but no signal")
    # A phone stamps samples as they arrive, in bursts; the sensor's own clock is steady.
    clocks.sort(
        key=lambda c: ("sensor" not in c.name.lower(), "date" in c.name.lower(), c.is_time_of_day)
    )
    return (clocks[0] if clocks else None), signals or dull


def _preamble_unit(preamble: Sequence[str]) -> str:
    words = (
        w for line in preamble if not re.search(r"\d", line) for w in re.split("[,;:= ]", line)
    )
    return next((word for word in words if len(word) > 1 and unit_of(word)), "")


def _rate(text: str, suffix: str = "") -> float:
    value = cells.number(text) or 0.0
    is_thousands = suffix.lower() == "khz" or (value < 20 and re.fullmatch(r"\d+[.,]\d{3}", text))
    return value * 1000 if is_thousands else value


def _stated_rate(preamble: Sequence[str]) -> float | None:
    for line in preamble:
        if match := re.search(
            rf"(?i)(?:{_RATE_KEY})\D{{0,30}}?(?P<n>{_NUMBER})\s*(?P<unit>khz)?", line
        ):
            return _rate(match["n"], match["unit"] or "") or None
        match = re.search(rf"(?i)sampl\w*[ _](?:interval|period)\D{{0,9}}{_NUMBER}\s*(\w+)", line)
        if match and (scale := seconds_per(match[2])) and (interval := cells.number(match[1])):
            return 1 / (interval * scale)
    return None


def _likely_rate(preamble: Sequence[str], unit: str) -> float | None:
    """Find a lone "key, number word" line, which is how Apple gives the rate in any language."""
    word = r"[^\W\d]\D*" if unit and len(preamble) > 5 else r"(?:hz|hertz)\W*"
    lines = [
        line for line in preamble if not re.search(r"(?i)filt|pass|notch|mains|band|gain|cut", line)
    ]
    matches = (re.fullmatch(rf"(?i)\D+?{_NUMBER}\s*{word}", line) for line in lines)
    rates = {rate for match in matches if match and (rate := _rate(match[1])) >= 100}
    return rates.pop() if len(rates) == 1 else None
