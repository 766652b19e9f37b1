"""The headers of devices and lab programs, each described by one small function.

A function gets a table's first rows. If they are its device's, it returns what they state, and
the table reader does the rest. To add a device, write such a function and list it in `_DEVICES`.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ecgbio import EcgbioError, open_text
from ecgbio_plugins.readers.cells import number
from ecgbio_plugins.readers.channels import usual_name
from ecgbio_plugins.readers.tables.clock import seconds_per
from ecgbio_plugins.readers.tables.rows import Row, as_line

_MAX_HEADER_ROWS = 600  # two for each of 256 channels, and some to spare

_MAX_SIDECAR_BYTES = 1_000_000
_SIDECAR_LEVELS = 4  # the data set, the subject, the session and the kind of data


@dataclass
class Header:
    """What a device's header states.

    Attributes:
        n_rows: How many rows it takes. None of them holds samples.
        names: The names of the columns. With `clock_may_lead`, those after the clock's.
        units: The text of each named column's unit, if the header has them.
        fs: The sampling rate in Hz.
        clock_may_lead: Whether columns of times may come before the named ones.
        repeats_at: How the line starts that opens each further recording in the same file.
    """

    n_rows: int
    names: list[str]
    units: list[str] = field(default_factory=list)
    fs: float | None = None
    clock_may_lead: bool = False
    repeats_at: str = ""


def device_header(sample: Sequence[Row]) -> Header | None:
    """Return what the header of a known device states, if the table has one."""
    rows = sample[:_MAX_HEADER_ROWS]
    for describe in _DEVICES:
        if header := describe(rows):
            return header
    return None


def _text(row: Row) -> str:
    _, cells = row
    return as_line(cells)


class _Hit(NamedTuple):
    """A row that matches a pattern, by its place among the rows that were searched."""

    place: int
    match: re.Match[str]


def _find(pattern: str, rows: Sequence[Row]) -> _Hit | None:
    """Find the first row whose text starts with a pattern, in any letter case."""
    for place, row in enumerate(rows):
        if match := re.match(pattern, _text(row), re.IGNORECASE):
            return _Hit(place, match)
    return None


def _rate_of_interval(text: str) -> float | None:
    """Turn "2 msec" into 500."""
    match = re.match(r"([-+\d.,eE]+) ?([^\W\d]+)", text)
    if not match:
        return None
    interval, scale = number(match[1]), seconds_per(match[2])
    if interval and interval > 0 and scale:
        return round(1 / (interval * scale), 6)
    return None


def _acqknowledge(rows: Sequence[Row]) -> Header | None:
    """BIOPAC: the interval, a name and a unit for each channel, titles, and sample counts."""
    interval = _find(r"([-+\d.,e ]+?) (\w+)/sample", rows[:10])
    count = _find(r"(\d{1,3}) channels?\b", rows[:11])
    if not interval or not count:
        return None
    n_channels = int(count.match[1])
    list_start = count.place + 1
    earliest_titles = list_start + n_channels  # if no channel has a unit
    titles = _find(r"(\w+ )?CH\d+( CH\d+)*$", rows[earliest_titles:])
    list_end = earliest_titles + titles.place if titles else list_start + 2 * n_channels
    listed = rows[list_start:list_end]
    texts = [_text(row) for row in listed]
    if len(texts) != 2 * n_channels:  # a channel without a unit has a blank line
        count_line, _ = rows[count.place]
        by_line = {line: as_line(cells) for line, cells in listed}
        texts = [by_line.get(count_line + 1 + offset, "") for offset in range(2 * n_channels)]
    names, units = texts[::2], texts[1::2]
    n_rows = list_start + len(listed)
    if titles:
        n_rows += 1
        if n_rows < len(rows) and _are_counts(rows[n_rows]):
            n_rows += 1
    # A decimal comma may have been taken for the separator.
    length, time_unit = interval.match[1].replace(" ", "."), interval.match[2]
    fs = _rate_of_interval(f"{length} {time_unit}")
    return Header(n_rows, names, units, fs, clock_may_lead=True)


def _are_counts(row: Row) -> bool:
    """Tell whether a row holds each channel's number of samples, and nothing in a clock's place."""
    _, cells = row
    counts = [number(cell.replace("samples", "")) or 0.0 for cell in cells if cell.strip()]
    return not cells[0].strip() or all(count > 1 and count.is_integer() for count in counts)


def _labchart(rows: Sequence[Row]) -> Header | None:
    """ADInstruments: lines of "Key=" with a value for each channel, again before each block."""
    start = _find(r"(Interval|ExcelDateTime|ChannelTitle)=", rows[:20])
    if not start:
        return None
    stated: dict[str, list[str]] = {}
    for _, cells in rows[start.place :]:
        match = re.fullmatch(r"\s*(\w+)=\s*(.*)", "\t".join(cells), re.DOTALL)
        if not match:
            break
        key, values = match.groups()
        if key in stated:
            break
        stated[key] = [value.strip(' "') for value in values.rstrip().split("\t")]
    if not {"Interval", "ChannelTitle"} <= stated.keys():
        return None
    # A channel that is not converted to another unit has a "*", and the unit of its range.
    ranges = [re.sub(r"^[-+\d., ]+", "", text) for text in stated.get("Range", [])]
    converted = dict(enumerate(stated.get("UnitName", [])))
    units = [
        unit if converted.get(place, "*") == "*" else converted[place]
        for place, unit in enumerate(ranges or converted.values())
    ]
    first_key = next(iter(stated))
    return Header(
        n_rows=start.place + len(stated),
        names=stated["ChannelTitle"],
        units=units,
        fs=_rate_of_interval(" ".join(stated["Interval"])),
        clock_may_lead=True,
        repeats_at=f"{first_key}=",
    )


def _opensignals(rows: Sequence[Row]) -> Header | None:
    """PLUX and BITalino: one line of JSON, in which each device lists its columns."""
    json_row = _find(r"#\s*(\{.*\})\W*$", rows[:10])
    if not json_row:
        return None
    try:
        by_address = json.loads(json_row.match[1])
        devices = sorted(by_address.values(), key=lambda device: device.get("position", 0))
        titles_by_device = [_opensignals_titles(device) for device in devices]
        rates = {float(device["sampling rate"]) for device in devices}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None  # some other program's JSON
    if not rates:
        return None
    if len(rates) > 1:
        raise EcgbioError("its devices have different rates; export a file for each")
    uses = Counter(title for titles in titles_by_device for title in titles)
    names = []
    for device_number, titles in enumerate(titles_by_device, 1):
        for title in titles:
            names.append(title if uses[title] == 1 else f"{title} of device {device_number}")
    return Header(json_row.place + 1, names, fs=rates.pop())


def _opensignals_titles(device: Any) -> list[str]:
    """Put each column's sensor before its label. A column without a sensor is called a flag."""
    sensors = dict(zip(device["label"], device["sensor"], strict=False))
    return [f"{sensors.get(label, 'flag')} {label}" for label in device["column"]]


def _biosppy(rows: Sequence[Row]) -> Header | None:
    """BioSPPy: comments of the form "# Key:= value"."""
    labels = _find(r"#\s*labels\s*:=\s*(.*)", rows[:20])
    if not labels:
        return None
    return Header(labels.place + 1, labels.match[1].split())


def _physiozoo(rows: Sequence[Row]) -> Header | None:
    """PhysioZoo: a list of channels, each with a type, a name and a unit, between lines of ---."""
    start = _find(r"channels ?:$", rows[:20])
    if not start:
        return None
    end = _find(r"---", rows[start.place :])
    if not end:
        return None
    end_place = start.place + end.place
    channels: list[dict[str, str]] = []
    for row in rows[start.place + 1 : end_place]:
        if match := re.fullmatch(r"(- ?)?(\w+) ?: ?(.*)", _text(row)):
            dash, key, value = match.groups()
            if dash or not channels:
                channels.append({})
            channels[-1][key.lower()] = value
    names = [_physiozoo_name(channel) for channel in channels]
    units = [channel.get("unit", "") for channel in channels]
    return Header(end_place + 1, names, units)


def _physiozoo_name(channel: dict[str, str]) -> str:
    kind = channel.get("type", "electrography").lower()
    name = channel.get("name", "")
    if kind == "electrography":
        return name
    return "time" if kind == "time" else f"annotation {name}"


def _shimmer(rows: Sequence[Row]) -> Header | None:
    """Consensys: titles such as Device_ECG_LA-RA_24BIT_CAL, and a row of units."""
    title_row = _find(r"\S+_(UN)?CAL \S+_(UN)?CAL\b", rows[:10])
    if not title_row or title_row.place == len(rows) - 1:
        return None
    _, titles = rows[title_row.place]
    _, units = rows[title_row.place + 1]
    if re.match(r"[-\d]", as_line(units)):  # these are samples, not units
        return None
    calibrated = {title.removesuffix("_CAL") for title in titles if title.endswith("_CAL")}
    names = []
    for title in titles:
        if title.removesuffix("_UNCAL") in calibrated and "timestamp" not in title.lower():
            names.append(f"flag {title}")  # the same channel again, in converter counts
        else:
            names.append(usual_name(title) or title)
    return Header(title_row.place + 2, names, units)


_DEVICES: list[Callable[[Sequence[Row]], Header | None]] = [
    _acqknowledge,
    _labchart,
    _opensignals,
    _biosppy,
    _physiozoo,
    _shimmer,
]


def sidecar(table: Path) -> dict[str, Any]:
    """Return what a table's sidecars state, including those that it inherits from above."""
    stem = Path(table.name.removesuffix(".gz")).stem
    files = [table.with_name(f"{stem}.json")]
    if stem.endswith("_physio"):
        # A sidecar applies if the table's name has every part of the sidecar's. The nearest wins.
        parts = set(stem.split("_"))
        files = [
            file
            for folder in reversed(table.absolute().parents[:_SIDECAR_LEVELS])
            for file in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name))
            if set(file.stem.split("_")) <= parts
        ]
    stated: dict[str, Any] = {}
    for file in files:
        if file.is_file() and file.stat().st_size <= _MAX_SIDECAR_BYTES:
            stated |= _fields(file)
    return stated if "SamplingFrequency" in stated else {}


def _fields(file: Path) -> dict[str, Any]:
    with open_text(file) as opened:
        text = opened.read()
    try:
        fields = json.loads(text)
    except ValueError as error:
        if "SamplingFrequency" in text:
            raise EcgbioError(f"its sidecar {file.name} is not valid JSON; correct it") from error
        return {}
    return fields if isinstance(fields, dict) else {}


def bids_header(table: Path) -> Header | None:
    """Return the rate, names and units in a table's sidecar, if it has one."""
    stated = sidecar(table)
    if not stated:
        return None
    try:
        columns = [str(name) for name in stated.get("Columns", [])]
        units = [str(stated.get(name, {}).get("Units", "")) for name in columns]
        fs = float(stated["SamplingFrequency"])
    except (ValueError, TypeError, AttributeError) as error:
        raise EcgbioError(
            "its sidecar needs a number as SamplingFrequency, and a list of names as Columns"
        ) from error
    # In BIDS, "cardiac" is an ECG or a pulse wave. The quality gate tells them apart by shape.
    has_ecg = any("ecg" in name.lower() for name in columns)
    names = ["cardiac ECG" if name == "cardiac" and not has_ecg else name for name in columns]
    return Header(0, names, units, fs)
