"""One tolerant reader for every table of samples, whichever device or person wrote it.

The first rows give the layout (`layout`, helped by `devices`). Then blocks of rows are parsed
(`values`) and put on an even grid (`clock`), so that a file of any length can stream.
"""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import TextIO

from ecgbio import Array, EcgbioError, Reader, Recording, StreamingReader, open_text
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.assembly import (
    assemble,
    choose_record,
    join,
    require_first,
    required_rate,
)
from ecgbio_plugins.readers.channels import choose_leads, unit_of
from ecgbio_plugins.readers.long_tables import choose_label, held_recordings
from ecgbio_plugins.readers.tables import rows
from ecgbio_plugins.readers.tables.clock import Clock
from ecgbio_plugins.readers.tables.devices import bids_header, device_header
from ecgbio_plugins.readers.tables.layout import find_layout
from ecgbio_plugins.readers.tables.packed import is_packed, read_packed
from ecgbio_plugins.readers.tables.plotter import plotter_labels, plotter_rows
from ecgbio_plugins.readers.tables.recordings import several_recordings
from ecgbio_plugins.readers.tables.rows import SAMPLE_ROWS, Row
from ecgbio_plugins.readers.tables.values import Parser

_BYTES_PER_VALUE = 8  # to estimate a table's length from its size
_QUICK_FROM_BYTES = 2_000_000  # below this, importing pandas takes longer than it saves
_BATCH_ROWS = 100_000
_MOST_LEADING_FIELDS = 30
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_DOCUMENT = rb"(?i)\W*(%PDF|<\?xml|<!doctype|<html|\{\\rtf|<unisens|Brain ?Vision )"


@dataclass
class Text(Reader, StreamingReader):
    """Any table of samples as delimited text.

    It knows the headers of AcqKnowledge, Apple Health, BIDS, BioSPPy, Fitbit, LabChart,
    OpenSignals, PhysioZoo, Polar, Shimmer and Withings, and the Arduino serial monitor's logs.
    """

    suffixes = (".csv", ".tsv", ".txt", ".dat", ".asc")
    last_resort = True

    def accepts(self, path: Path, head: bytes) -> bool:
        n_controls = sum(0 < byte < ord(" ") and byte not in b"\t\n\r\x1a" for byte in head)
        is_text = n_controls < len(head) / 50 or head.startswith(_UTF16_MARKS)
        return any(head) and is_text and not re.match(_DOCUMENT, head.replace(b"\0", b""))

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        with open_text(path) as file:
            table = _text_table(file, path, fs, lead, record)
            return table if isinstance(table, Recording) else table.whole(lead)

    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        with open_text(path) as file:
            table = _text_table(file, path, fs, lead, record)
            if isinstance(table, Recording):
                yield table
            else:
                yield from table.chunks(lead, n_rows_held=0)


@dataclass
class Spreadsheet(Reader):
    """Excel workbooks. `--record` chooses among several sheets of samples."""

    suffixes = (".xlsx",)

    def accepts(self, path: Path, head: bytes) -> bool:
        if not rows.is_spreadsheet(head):
            return False
        if not zipfile.is_zipfile(path):
            return path.suffix.lower() == ".xlsx"
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        with closing(rows.sheet_rows(path, record)) as rest:
            first = list(islice(rest, SAMPLE_ROWS))
            if is_packed(first):
                return read_packed([*first, *rest], fs, lead, record=None)
            table = _table_of_rows(first, rest, path, fs)
            if several := several_recordings(table.layout, rows.sheet_rows(path, record)):
                raise EcgbioError(
                    f"{held_recordings(several.labels, several.titles)}; save the sheet as CSV, "
                    "and choose one of them there with --record"
                )
            return table.whole(lead)


class _Table:
    """A table whose layout is known, ready to give its samples once.

    Args:
        path: The file.
        sample: Its first rows.
        fs: The user's rate.
        parse: Yields the parsed blocks, given a parser and the number of the first line to read.
    """

    def __init__(
        self,
        path: Path,
        sample: Sequence[Row],
        fs: float | None,
        parse: Callable[[Parser, int], Iterator[Array]],
    ) -> None:
        self._path, self._fs, self._parse = path, fs, parse
        self.layout = find_layout(sample, device_header(sample) or bids_header(path))
        self._clock = None
        if column := self.layout.clock:
            self._clock = Clock(
                path,
                unit=column.unit or column.name,
                is_time_of_day=column.is_time_of_day,
                stated_fs=self.layout.stated_fs,
                given_fs=fs,
            )

    def whole(self, lead: str | None) -> Recording:
        """Return all samples, with the rate that the whole clock shows."""
        n_rows = self._path.stat().st_size // (_BYTES_PER_VALUE * len(self.layout.signals))
        return join(self.chunks(lead, n_rows)).replace(fs=self._rate())

    def chunks(self, lead: str | None, n_rows_held: int) -> Iterator[Recording]:
        """Yield the samples, with the rate that the clock's first rows show."""
        layout = self.layout
        places = choose_leads([column.name for column in layout.signals], lead, n_rows_held)
        chosen = [layout.signals[place] for place in places]
        names = [column.name for column in chosen]
        units = [unit_of(column.unit) for column in chosen]
        parser = Parser([*chosen, layout.clock] if layout.clock else chosen, layout.headings)
        first_line = rows.last_line(layout.headings) + 1 if layout.headings else 0
        blocks = self._parse(parser, first_line)
        if self._clock:
            blocks = self._clock.place(blocks)
        rate = None
        for block in blocks:
            if block.size:
                if rate is None:
                    rate = self._rate()
                yield assemble(list(block), rate, names, units)

    def _rate(self) -> float:
        known = self._clock.rate() if self._clock else self.layout.stated_fs
        return required_rate(known or self.layout.likely_fs, self._fs)


def _text_table(
    file: TextIO, path: Path, fs: float | None, lead: str | None, record: int | None
) -> _Table | Recording:
    """Return the table of the recording that is asked for, or the recording if it is one cell."""
    sample, separator = rows.text_sample(rows.text_blocks(file))

    def every_row(separator: str) -> Iterator[Row]:
        yield from rows.text_rows(rows.text_blocks(file), separator)

    if is_packed(sample):
        return read_packed(list(every_row(separator)), fs, lead, record)
    header = device_header(sample)
    if header and header.repeats_at:
        lines = _lines_of_record(file, header.repeats_at, record)
        sample, separator = rows.text_sample(rows.text_blocks(file, lines))
        return _streaming_table(file, lines, sample, separator, path, fs)
    if len(sample) == 1:
        table = _table_of_rows(list(every_row(separator)), iter([]), path, fs)
    elif labels := plotter_labels(sample):
        rest = plotter_rows(every_row(""), labels)
        table = _table_of_rows(list(islice(rest, SAMPLE_ROWS)), rest, path, fs)
    else:
        table = _streaming_table(file, rows.ALL_LINES, sample, separator, path, fs)
        if several := several_recordings(table.layout, every_row(separator)):
            label = choose_label(several.labels, several.titles, record)
            chosen = several.rows_of(label, every_row(separator))
            return _table_of_rows(chosen, iter([]), path, fs)
    require_first(record)
    return table


def _streaming_table(
    file: TextIO, lines: range, sample: list[Row], separator: str, path: Path, fs: float | None
) -> _Table:
    """Return a table that parses these lines of a file a block at a time."""
    is_long = path.stat().st_size >= _QUICK_FROM_BYTES

    def parse(parser: Parser, first_line: int) -> Iterator[Array]:
        wanted = range(max(first_line, lines.start), lines.stop)
        for line, text in rows.text_blocks(file, wanted):
            values = parser.quick(text, separator) if is_long else None
            if values is None:
                yield from _in_batches(parser, rows.text_rows([(line, text)], separator))
            else:
                yield values

    return _Table(path, sample, fs, parse)


def _table_of_rows(first: list[Row], rest: Iterator[Row], path: Path, fs: float | None) -> _Table:
    """Return a table of rows that are already split: the first ones, and any that follow them."""
    if len(first) == 1:
        _, only_row = first[0]
        first = _one_cell_a_row(only_row)

    def parse(parser: Parser, first_line: int) -> Iterator[Array]:
        wanted = ((line, row) for line, row in chain(first, rest) if line >= first_line)
        return _in_batches(parser, wanted)

    return _Table(path, first[:SAMPLE_ROWS], fs, parse)


def _one_cell_a_row(line: list[str]) -> list[Row]:
    """Turn a table with every sample on one line into a column."""
    if not any(re.match(r"\W*\d", cell) for cell in line):
        raise EcgbioError("the file has a row of titles, but holds no recording")
    is_number = [cells.number(cell) is not None for cell in line[:_MOST_LEADING_FIELDS]]
    if any(before and not after for before, after in pairwise(is_number)):
        raise EcgbioError(
            "its one line starts with words and numbers, such as a rate or a gain, so it is not "
            "clear where the samples begin; delete the fields before them"
        )
    return [(place, [cell]) for place, cell in enumerate(line, 1)]


def _in_batches(parser: Parser, remaining: Iterator[Row]) -> Iterator[Array]:
    while batch := list(islice(remaining, _BATCH_ROWS)):
        yield parser.careful(batch)


def _lines_of_record(file: TextIO, opening: str, record: int | None) -> range:
    """Return the lines of one recording, in a file where each starts with a line of its kind."""
    starts = [
        first_line + text.count("\n", 0, match.start())
        for first_line, text in rows.text_blocks(file)
        for match in re.finditer(re.escape(opening), text)
    ]
    stops = [*starts[1:], rows.ALL_LINES.stop]
    place = choose_record(len(starts), record)
    return range(starts[place], stops[place])
