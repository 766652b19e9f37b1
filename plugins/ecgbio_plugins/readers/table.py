"""One tolerant reader for every table of samples, whichever device or person wrote it."""

import logging
import re
from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording
from ecgbio_plugins.readers import cells, clock
from ecgbio_plugins.readers.channels import (
    assemble,
    check_length,
    choose_leads,
    required_rate,
    unit_of,
)
from ecgbio_plugins.readers.layout import Column, find_layout
from ecgbio_plugins.readers.rows import (
    SAMPLE_ROWS,
    Row,
    is_comment,
    is_spreadsheet,
    sheet_rows,
    text_rows,
)

_CHUNK_ROWS = 100_000
_PACKED = re.compile(r"[\[ ]*(?:[-+]?[\d.]+[,; ]+){50}")
_BYTES_PER_VALUE = 8


@dataclass
class Text(Reader):
    """Delimited text, with Apple Health, Withings, Polar, OpenSignals and BioSPPy exports."""

    suffixes = (".csv", ".tsv", ".txt", ".dat", ".asc")
    last_resort = True

    def accepts(self, path: Path, head: bytes) -> bool:
        controls = sum(0 < byte < 32 and byte not in b"\t\n\r\x1a" for byte in head)
        return any(head) and (controls < len(head) / 50 or head[:2] in (b"\xff\xfe", b"\xfe\xff"))

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        return _read(text_rows(path), path, fs, lead, record)


@dataclass
class Spreadsheet(Reader):
    """Excel workbooks. `--record` chooses among several sheets of samples."""

    suffixes = (".xlsx",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return is_spreadsheet(head)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        return _read(sheet_rows(path, record), path, fs, lead, None)


def _read(
    rows: Generator[Row, None, None],
    path: Path,
    fs: float | None,
    lead: str | None,
    record: int | None,
) -> Recording:
    with closing(rows):
        sample = list(islice(rows, SAMPLE_ROWS))
        if any(_PACKED.match(cell) for _, row in sample[:50] for cell in row):
            return _packed([*sample, *rows], fs, record)
        if len(sample) == 1:  # every sample on one line
            sample = [(sample[0][0], [cell]) for cell in sample[0][1]]
        layout = find_layout(sample[:SAMPLE_ROWS])
        n_rows = path.stat().st_size // (_BYTES_PER_VALUE * len(layout.signals))
        chosen = [
            layout.signals[i] for i in choose_leads([c.name for c in layout.signals], lead, n_rows)
        ]
        headings = [row for _, row in sample[: layout.first_row]]
        columns = [*chosen, *filter(None, [layout.clock])]
        signals = _values(chain(sample[layout.first_row :], rows), columns, headings)

    rate = layout.stated_fs
    if layout.clock:
        times = signals.pop()
        if layout.clock.is_time_of_day:
            clock.unwrap_midnight(times)
        unit = "s" if layout.clock.is_time_of_day else layout.clock.unit or layout.clock.name
        try:
            measured, signals = clock.on_even_grid(times, signals, unit)
        except EcgbioError as error:
            if not (fs or rate):
                raise
            logging.getLogger("ecgbio").warning(
                "%s: ignoring the clock: %s", path, str(error).split(";")[0]
            )
        else:
            if rate and not fs and abs(measured / rate - 1) > 0.02:
                raise EcgbioError(
                    f"the header says {rate:g} Hz, but the clock {measured:g} Hz; give --fs"
                )
            rate = rate or measured
        del times
    rate = required_rate(rate or layout.likely_fs, fs)
    return assemble(signals, rate, [c.name for c in chosen], [unit_of(c.unit) for c in chosen])


def _values(
    rows: Iterator[Row], columns: Sequence[Column], headings: Sequence[list[str]]
) -> list[Array]:
    """Parse columns, a chunk at a time. Text may follow the samples, but not interrupt them."""
    found = [array("d") for _ in columns]
    thousands = [False] * len(columns)
    footer = ""
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        parsed, bad = [], dict[int, str]()
        for index, column in enumerate(columns):
            at = column.place
            texts = [row[at] if at < len(row) else "" for _, row in chunk]
            thousands[index] = thousands[index] or cells.has_thousands(texts)
            values, places = (
                cells.times_of_day(texts)
                if column.is_time_of_day
                else cells.numbers(texts, thousands[index])
            )
            parsed.append(values)
            bad |= {place: texts[place] for place in places}
        kept = np.ones(len(chunk), bool)
        kept[list(bad)] = False
        # A comment may hold no text in these columns, but then it holds no value either.
        kept[[i for i in np.flatnonzero(np.isnan(parsed[0])) if is_comment(chunk[i][1][0])]] = False
        odd = [
            i for i in sorted(bad) if not is_comment(chunk[i][1][0]) and chunk[i][1] not in headings
        ]
        resumes = kept if footer else kept[odd[0] :] if odd else kept[:0]
        if odd and not footer:
            footer = (
                f"line {chunk[odd[0]][0]} has {bad[odd[0]].strip()[:40]!r} where a number should be"
            )
        if resumes.any():
            raise EcgbioError(f"{footer}; correct it, or write nan for a missing sample")
        for store, values in zip(found, parsed, strict=True):
            store.frombytes(values[kept].tobytes())
        check_length(len(found[0]))
    return [np.frombuffer(store) for store in found]


def _packed(rows: Sequence[Row], fs: float | None, record: int | None) -> Recording:
    """Read a table with a whole recording in one field of each row, as Withings writes it."""
    full = [(place, row) for place, (_, row) in enumerate(rows) if any(map(_PACKED.match, row))]
    header = [cell.strip().lower() for cell in rows[full[0][0] - 1][1]] if full[0][0] else []
    if (record is None and len(full) > 1) or not 1 <= (record or 1) <= len(full):
        raise EcgbioError(
            f"the file holds {len(full)} recordings; choose one with --record, from 1"
        )
    row = full[(record or 1) - 1][1]
    texts = re.split(r"[,; ]+", next(filter(_PACKED.match, row)).strip("[] ,;"))
    values, bad = cells.numbers(texts, thousands=False)
    if bad:
        raise EcgbioError(f"sample {bad[0] + 1} is {texts[bad[0]][:40]!r}, not a number")
    fields = zip(header, row, strict=False)
    rates = (
        cells.number(cell)
        for name, cell in fields
        if re.search(r"^(sampl\w*.?)?(frequency|rate)|^fs$", name)
    )
    rate = next((rate for rate in rates if rate and rate > 0), None)
    is_withings = "signal" in header and any(
        "wear" in name or name == "frequency" for name in header
    )
    return assemble(
        [values],
        required_rate(rate, fs),
        ["I" if is_withings else ""],
        ["uV" if is_withings else None],
    )
