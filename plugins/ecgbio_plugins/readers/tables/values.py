"""Parsing a table's columns, a block of rows at a time.

`Parser.careful` defines what a table means. `Parser.quick` hands a block of plain numbers to
pandas, which is many times faster, and declines any block in which it might read something else.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgbio import Array, EcgbioError
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.tables.layout import Column
from ecgbio_plugins.readers.tables.rows import ARROW, Row, is_comment, text_rows

_PANDAS_SEPARATORS = {"": "\x1f", " ": r"\s+"}  # no text has the first, so each line is one cell
_PANDAS_MISSING = ["", "nan", "NaN", "NA", "!"]
_TAIL_CHARACTERS = 300  # where a spreadsheet's totals would be


class Parser:
    """Turns consecutive blocks of one table into arrays of shape (n_columns, n_rows).

    Text may follow the samples, but not interrupt them.

    Args:
        columns: The columns to parse, with a signal first.
        headings: The rows above the samples, which may be repeated among them.
    """

    def __init__(self, columns: Sequence[Column], headings: Sequence[Row]) -> None:
        self._columns = columns
        self._headings = [row for _, row in headings]
        self._has_thousands = [cells.has_thousands(column.first_cells) for column in columns]
        self._is_whole = [not _has_marks(column, ".,") for column in columns]
        numeric = [column for column in columns if not column.is_time_of_day]
        has_commas = any(_has_marks(column, ",") for column in numeric)
        self._decimal_mark = "," if has_commas else "."
        self._first_text = ""  # the complaint to make if samples follow it

    def careful(self, rows: Sequence[Row]) -> Array:
        """Parse rows cell by cell, leaving out comments and repeated titles."""
        parsed = []
        text_at: dict[int, str] = {}  # a cell of each row that has text in place of a value
        for index, column in enumerate(self._columns):
            texts = [row[column.place] if column.place < len(row) else "" for _, row in rows]
            if column.is_time_of_day:
                values, text_places = cells.times_of_day(texts)
            else:
                if not self._has_thousands[index]:
                    self._has_thousands[index] = cells.has_thousands(texts)
                values, text_places = cells.numbers(texts, thousands=self._has_thousands[index])
            parsed.append(values)
            text_at |= {place: texts[place] for place in text_places}
        is_sample = np.ones(len(rows), bool)
        is_sample[list(text_at)] = False
        if all(column.place > 0 for column in self._columns):  # else a comment was found as text
            is_sample[[i for i, (_, row) in enumerate(rows) if is_comment(row[0])]] = False
        self._refuse_samples_after_text(rows, text_at, is_sample)
        return np.array(parsed)[:, is_sample]

    def _refuse_samples_after_text(
        self, rows: Sequence[Row], text_at: dict[int, str], is_sample: Array
    ) -> None:
        """Note the table's first unexpected text, and fail if a sample follows it in any block."""
        start = 0
        if not self._first_text:
            unexpected = [place for place in text_at if not self._is_expected(rows[place])]
            if not unexpected:
                return
            start = min(unexpected)
            line, _ = rows[start]
            self._first_text = f"line {line} has {text_at[start].strip()[:40]!r}"
        if is_sample[start:].any():
            raise EcgbioError(
                f"{self._first_text} where a number should be; correct it, "
                "or write nan for a missing sample"
            )

    def _is_expected(self, row: Row) -> bool:
        _, texts = row
        return is_comment(texts[0]) or texts in self._headings

    def quick(self, text: str, separator: str) -> Array | None:
        """Parse lines that hold nothing but plain numbers and times, or else return None."""
        if _may_have_comments(text, separator):
            return None
        if self._first_text or any(self._has_thousands) or separator == ARROW:
            return None
        try:
            frame = self._read_frame(text, separator)
        except ValueError:
            return None
        if '"' in text and len(frame) < text.count("\n"):
            return None  # a stray quotation mark may have swallowed lines
        parsed = self._values_of(frame)
        if parsed is None:
            return None
        missing = np.isnan(parsed[0])
        if separator and missing.any() and np.isnan(parsed[:, missing]).all(axis=0).any():
            return None  # a row of bare separators is blank, and no missing sample
        return parsed

    def _read_frame(self, text: str, separator: str) -> Any:
        import pandas as pd

        time_places = [column.place for column in self._columns if column.is_time_of_day]
        number_places = [column.place for column in self._columns if not column.is_time_of_day]
        return pd.read_csv(
            io.BytesIO(text.encode()),
            sep=_PANDAS_SEPARATORS.get(separator, separator),
            decimal=self._decimal_mark,
            header=None,
            usecols=sorted({*time_places, *number_places}),
            dtype=dict.fromkeys(time_places, object),
            na_values=dict.fromkeys(number_places, _PANDAS_MISSING),
            keep_default_na=False,
            low_memory=False,
        )

    def _values_of(self, frame: Any) -> Array | None:
        """Return a data frame's columns as numbers, or None if `careful` might disagree."""
        parsed = np.empty((len(self._columns), len(frame)))
        for values, column, is_whole in zip(parsed, self._columns, self._is_whole, strict=True):
            series = frame[column.place]
            if column.is_time_of_day:
                values[:], text_places = cells.times_of_day(series.tolist())
                if text_places:
                    return None
            elif series.dtype.kind in "iuf":
                values[:] = series
                if is_whole and series.dtype.kind == "f" and (values > np.floor(values)).any():
                    return None  # after 998, 1.002 may be a thousand and two
            else:
                return None
        return parsed


def _has_marks(column: Column, marks: str) -> bool:
    """Tell whether any of these characters is in a column's first cells."""
    text = "".join(column.first_cells)
    return any(mark in text for mark in marks)


def _may_have_comments(text: str, separator: str) -> bool:
    tail = text_rows([(0, text[-_TAIL_CHARACTERS:])], separator)
    return "#" in text or "%" in text or any(is_comment(row[0]) for _, row in tail)
