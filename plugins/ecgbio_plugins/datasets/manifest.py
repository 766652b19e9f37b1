"""A table that lists recordings."""

import csv
import datetime
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from ecgbio import EcgbioError, Entry, Source, entries, open_text
from ecgbio_plugins.datasets.columns import COLUMNS, meant_as
from ecgbio_plugins.datasets.dates import parse_dates, with_time_of_day
from ecgbio_plugins.readers.cells import number
from ecgbio_plugins.readers.channels import unit_of
from ecgbio_plugins.readers.tables.rows import Row, is_spreadsheet, sheet_rows, split_line

_NO_UNIT = ("", "unknown", "counts", "n/a")
_MAX_BYTES = 200_000_000
_MAX_LINES_TO_HEADER = 200

_Fields = dict[str, str]
"""One line's values, by the names of their columns."""


@dataclass
class Manifest(Source):
    """A table with the columns path and subject, and optionally date, fs, lead, unit and record.

    Any other column becomes an attribute of the entries, under its name in lower case.

    Args:
        path: A CSV or Excel file. The paths in it start from its folder. A path such as
            `heartprint::KEY` stands for a recording of a named data set.
        nameless: If there is no column subject, let each recording stand for a person.
    """

    path: Path
    nameless: bool = False

    @property
    def _needed(self) -> set[str]:
        return {"path"} if self.nameless else {"path", "subject"}

    def entries(self, root: Path) -> Iterator[Entry]:
        return self.entries_of(None)

    def entries_of(self, rows: list[Row] | None) -> Iterator[Entry]:
        """List these numbered rows, which the core takes from a data frame, or else the file's."""
        try:
            table = _fields_by_line(rows or self._rows(), self.path, self._needed)
            dates = parse_dates({line: fields.get("date", "") for line, fields in table.items()})
            named_set = cache(_entries_by_key)
            for line, fields in table.items():
                entry = self._entry(fields, dates[line], line)
                if "::" in fields["path"] and not Path(str(entry.origin)).exists():
                    name, _, key = fields["path"].partition("::")
                    if key not in named_set(name):
                        raise EcgbioError(f"line {line}: {name} has no recording {key}")
                    entry = _pointing_to(named_set(name)[key], entry)
                yield entry
        except EcgbioError as error:
            raise EcgbioError(f"{self.path}: {error}") from error

    def _entry(self, fields: _Fields, date: datetime.date | None, line: int) -> Entry:
        key = fields["path"].replace("\\", "/")
        if fields.get("record"):
            key += f"#{fields['record']}"
        fs = _positive(fields, "fs", line)
        record = _positive(fields, "record", line)
        if record and not record.is_integer():
            raise EcgbioError(f"line {line}: record is {record:g}, but should be a whole number")
        unit = unit_of(fields.get("unit", ""))
        if not unit and fields.get("unit", "").lower() not in _NO_UNIT:
            raise EcgbioError(f"line {line}: unit is {fields['unit']!r}; use V, mV, uV or nothing")
        return Entry(
            key,
            fields.get("subject", key),
            _locate(self.path.parent, fields["path"]),
            with_time_of_day(date, fields.get("date", "")),
            fs=fs,
            lead=fields.get("lead", "").removesuffix(".0") or None,
            unit=unit,
            record=int(record) if record else None,
            attributes={
                name: text for name, text in fields.items() if name and text and name not in COLUMNS
            },
        )

    def _rows(self) -> list[Row]:
        if self.path.stat().st_size > _MAX_BYTES:
            raise EcgbioError(f"a manifest may be up to {_MAX_BYTES // 10**6} MB")
        with self.path.open("rb") as file:
            if is_spreadsheet(file.read(4)):
                return list(sheet_rows(self.path))
        with open_text(self.path) as text:
            lines = [line.strip("\x1a\0") for line in text]
        for start, line in enumerate(lines[:_MAX_LINES_TO_HEADER]):
            for separator in "\t;,| ":
                if _header(split_line(line, separator), self._needed):
                    rows = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
                    return [(start + rows.line_num, cells) for cells in rows]
        return []


def _entries_by_key(set_name: str) -> dict[str, Entry]:
    return {entry.key: entry for entry in entries(set_name)}


def _pointing_to(public: Entry, row: Entry) -> Entry:
    """Return a row's entry for a named set's recording, with that set's options as defaults."""
    return replace(
        row,
        key=public.key,
        origin=public.origin,
        fs=row.fs or public.fs,
        lead=row.lead or public.lead,
        unit=row.unit or public.unit,
        record=row.record or public.record,
    )


def _tidy(cell: str) -> str:
    text = cell.strip().strip("\ufeff\u200b\0")
    # An audit's manifest has an apostrophe before text that a spreadsheet would take for a formula.
    return unicodedata.normalize("NFC", re.sub(r"^'(?=[-=+@'])", "", text))


def _header(cells: list[str], needed: set[str]) -> list[str] | None:
    """Return a row's cells as the names of columns, or None if a needed name is not among them."""
    names = [re.sub(r"^#\s*|\s*[(\[].*|'", "", _tidy(cell).lower()) for cell in cells]
    return names if needed <= set(names) else None


def _fields_by_line(rows: list[Row], path: Path, needed: set[str]) -> dict[int, _Fields]:
    """Return the values of each line below the header that lists a recording."""
    header_place, names = _find_header(rows, needed)
    _warn_of_doubtful_columns(names, path)
    table = {}
    for line, cells in rows[header_place + 1 :]:
        cells = list(map(_tidy, cells))
        if not any(cells) or cells[0].startswith("# ") or _header(cells, needed):
            continue
        table[line] = _checked_fields(names, cells, line)
    untitled = "".join(fields.get("", "") for fields in table.values())
    if untitled and not untitled.isdecimal():  # pandas and R number their rows so
        logging.getLogger("ecgbio").warning("%s: leaving out a column that has no title", path)
    return table


def _find_header(rows: list[Row], needed: set[str]) -> tuple[int, list[str]]:
    """Return the place of the header among the rows, and the names of its columns."""
    for place, (line, cells) in enumerate(rows):
        if names := _header(cells, needed):
            if twice := [name for name in COLUMNS if names.count(name) > 1]:
                raise EcgbioError(f"line {line}: the column {twice[0]} is given twice")
            return place, names
    raise EcgbioError("a manifest needs a header row with the columns path and subject")


def _checked_fields(names: list[str], cells: list[str], line: int) -> _Fields:
    if any(cells[len(names) :]):
        raise EcgbioError(
            f"line {line} has more values than the header; quote values with separators"
        )
    fields = dict(zip(names, cells, strict=False))
    for name in ("path", "subject"):
        if name in names and not fields.get(name):
            raise EcgbioError(f"line {line} has no {name}")
    for name in ("subject", "group"):
        if "\ufffd" in fields.get(name, ""):
            raise EcgbioError(
                f"line {line}: the {name} {fields[name]!r} has a byte of another encoding, so "
                "it would differ from the same name elsewhere; retype it, and save as UTF-8"
            )
    return fields


def _warn_of_doubtful_columns(names: list[str], path: Path) -> None:
    """Warn, not fail: a column called `data` may be just what its author meant."""
    warn = logging.getLogger("ecgbio").warning
    for name in filter(None, dict.fromkeys(names)):
        if meant := meant_as(name, names):
            warn(
                f"{path}: the column {name!r} is kept only as an attribute; did you mean "
                f"{meant!r}? Rename it, or add an empty column {meant!r} to keep it as it is"
            )
        if names.count(name) > 1:
            warn(f"{path}: the column {name!r} is given more than once; the last one is used")


def _positive(fields: _Fields, name: str, line: int) -> float | None:
    """Return the positive number in a column, or None if it is left empty."""
    text = re.sub(r"(?i)\s*hz$", "", fields.get(name, ""))
    value = number(text)
    if value is not None and math.isnan(value):
        return None
    if value is None or not 0 < value < 1e7:
        raise EcgbioError(f"line {line}: {name} is {text!r}, but should be a positive number")
    # No recording has 1.000 Hz, so that is a thousand.
    return value * 1000 if name == "fs" and re.fullmatch(r"\d[.,]\d{3}", text) else value


def _locate(folder: Path, text: str) -> Path:
    """Find a path as Windows would: with either slash, and in any letter case."""
    path = folder / text.replace("\\", "/")
    if path.exists() or Path(f"{path}.hea").exists():
        return path
    located = Path(path.anchor)
    for part in path.relative_to(path.anchor).parts:
        located = _child_in_any_case(located, part)
    return located


def _child_in_any_case(folder: Path, name: str) -> Path:
    """Find a file, a folder or a WFDB record's header. If there is none, take the name as it is."""
    as_written = folder / name
    if not folder.is_dir() or as_written.exists():
        return as_written
    children = {_tidy(child.name).casefold(): child for child in folder.iterdir()}
    wanted = name.casefold()
    return children.get(wanted) or children.get(f"{wanted}.hea") or as_written
