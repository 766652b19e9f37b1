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
from typing import Any

from ecgbio import EcgbioError, open_text
from ecgbio_plugins.readers.cells import number
from ecgbio_plugins.readers.channels import usual_name
from ecgbio_plugins.readers.tables.clock import seconds_per
from ecgbio_plugins.readers.tables.rows import Row

_MAX_HEADER_ROWS = 600  # two for each of 256 channels, and some to spare

_MAX_BYTES = 1_000_000
_LEVELS = 4  # the data set, the subject, the session and the kind of data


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
    return next(filter(None, (describe(rows) for describe in _DEVICES)), None)


def _text(row: Row) -> str:
    return " ".join(" ".join(row[1]).split())


def _find(pattern: str, rows: Sequence[Row]) -> tuple[int, re.Match[str]] | None:
    """Return the place of the first row that matches, and the match."""
    for place, row in enumerate(rows):
        if match := re.match(pattern, _text(row), re.IGNORECASE):
            return place, match
    return None


def _rate_of_interval(text: str) -> float | None:
    """Turn "2 msec" into 500."""
    match = re.match(r"([-+\d.,eE]+) ?([^\W\d]+)", text)
    interval, scale = (number(match[1]), seconds_per(match[2])) if match else (None, None)
    return round(1 / (interval * scale), 6) if interval and interval > 0 and scale else None


def _acqknowledge(rows: Sequence[Row]) -> Header | None:
    """BIOPAC: the interval, a name and a unit for each channel, titles, and sample counts."""
    interval = _find(r"([-+\d.,e ]+?) (\w+)/sample", rows[:10])
    count = _find(r"(\d{1,3}) channels?\b", rows[:11])
    if not interval or not count:
        return None
    n_channels, first = int(count[1][1]), count[0] + 1
    listed = rows[first : first + 2 * n_channels]
    if titles := _find(r"(\w+ )?CH\d+( CH\d+)*$", rows[first + n_channels :]):
        listed = rows[first : first + n_channels + titles[0]]
    texts = [_text(row) for row in listed]
    if len(texts) != 2 * n_channels:  # a channel without a unit has a blank line
        by_line = {row[0] - rows[count[0]][0] - 1: _text(row) for row in listed}
        texts = [by_line.get(line, "") for line in range(2 * n_channels)]
    n_rows = first + len(listed) + bool(titles)
    if titles and n_rows < len(rows) and _are_counts(rows[n_rows][1]):
        n_rows += 1
    # A decimal comma may have been taken for the separator.
    fs = _rate_of_interval(f"{interval[1][1].replace(' ', '.')} {interval[1][2]}")
    return Header(n_rows, texts[::2], texts[1::2], fs, clock_may_lead=True)


def _are_counts(cells: Sequence[str]) -> bool:
    """Tell whether a row holds each channel's number of samples, and nothing in a clock's place."""
    counts = [number(cell.replace("samples", "")) or 0.0 for cell in cells if cell.strip()]
    return not cells[0].strip() or all(count > 1 and count.is_integer() for count in counts)


def _labchart(rows: Sequence[Row]) -> Header | None:
    """ADInstruments: lines of "Key=" with a value for each channel, again before each block."""
    start = _find(r"(Interval|ExcelDateTime|ChannelTitle)=", rows[:20])
    if not start:
        return None
    stated: dict[str, list[str]] = {}
    for _, cells in rows[start[0] :]:
        match = re.fullmatch(r"\s*(\w+)=\s*(.*)", "\t".join(cells), re.DOTALL)
        if not match or match[1] in stated:
            break
        stated[match[1]] = [value.strip(' "') for value in match[2].rstrip().split("\t")]
    if not {"Interval", "ChannelTitle"} <= stated.keys():
        return None
    # A channel that is not converted to another unit has a "*", and the unit of its range.
    ranges = [re.sub(r"^[-+\d., ]+", "", text) for text in stated.get("Range", [])]
    converted = dict(enumerate(stated.get("UnitName", [])))
    units = [
        unit if converted.get(place, "*") == "*" else converted[place]
        for place, unit in enumerate(ranges or converted.values())
    ]
    return Header(
        start[0] + len(stated),
        stated["ChannelTitle"],
        units,
        _rate_of_interval(" ".join(stated["Interval"])),
        clock_may_lead=True,
        repeats_at=f"{next(iter(stated))}=",
    )


def _opensignals(rows: Sequence[Row]) -> Header | None:
    """PLUX and BITalino: one line of JSON, in which each device lists its columns."""
    found = _find(r"#\s*(\{.*\})\W*$", rows[:10])
    if not found:
        return None
    try:
        devices = sorted(json.loads(found[1][1]).values(), key=lambda d: d.get("position", 0))
        titles = []
        for count, device in enumerate(devices, 1):
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            titles += [(f"{sensors.get(c, 'flag')} {c}", count) for c in device["column"]]
        rates = {float(device["sampling rate"]) for device in devices}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None  # some other program's JSON
    if len(rates) > 1:
        raise EcgbioError("its devices have different rates; export a file for each")
    uses = Counter(name for name, _ in titles)
    names = [name if uses[name] == 1 else f"{name} of device {count}" for name, count in titles]
    return Header(found[0] + 1, names, fs=rates.pop()) if rates else None


def _biosppy(rows: Sequence[Row]) -> Header | None:
    """BioSPPy: comments of the form "# Key:= value"."""
    labels = _find(r"#\s*labels\s*:=\s*(.*)", rows[:20])
    return labels and Header(labels[0] + 1, labels[1][1].split())


def _physiozoo(rows: Sequence[Row]) -> Header | None:
    """PhysioZoo: a list of channels, each with a type, a name and a unit, between lines of ---."""
    start = _find(r"channels ?:$", rows[:20])
    end = start and _find(r"---", rows[start[0] :])
    if not start or not end:
        return None
    channels: list[dict[str, str]] = []
    for row in rows[start[0] + 1 : start[0] + end[0]]:
        if match := re.fullmatch(r"(- ?)?(\w+) ?: ?(.*)", _text(row)):
            if match[1] or not channels:
                channels.append({})
            channels[-1][match[2].lower()] = match[3]
    names = []
    for channel in channels:
        kind, name = channel.get("type", "electrography").lower(), channel.get("name", "")
        names.append({"electrography": name, "time": "time"}.get(kind, f"annotation {name}"))
    return Header(start[0] + end[0] + 1, names, [channel.get("unit", "") for channel in channels])


def _shimmer(rows: Sequence[Row]) -> Header | None:
    """Consensys: titles such as Device_ECG_LA-RA_24BIT_CAL, and a row of units."""
    found = _find(r"\S+_(UN)?CAL \S+_(UN)?CAL\b", rows[:10])
    if not found or len(rows) <= found[0] + 1 or _find(r"[-\d]", [rows[found[0] + 1]]):
        return None
    titles, units = (rows[found[0] + below][1] for below in (0, 1))
    calibrated = {title.removesuffix("_CAL") for title in titles if title.endswith("_CAL")}
    names = []
    for title in titles:
        if title.removesuffix("_UNCAL") in calibrated and "timestamp" not in title.lower():
            names.append(f"flag {title}")  # the same channel again, in converter counts
        else:
            names.append(usual_name(title) or title)
    return Header(found[0] + 2, names, units)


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
            for folder in reversed(table.absolute().parents[:_LEVELS])
            for file in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name))
            if set(file.stem.split("_")) <= parts
        ]
    stated: dict[str, Any] = {}
    for file in files:
        if file.is_file() and file.stat().st_size <= _MAX_BYTES:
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
