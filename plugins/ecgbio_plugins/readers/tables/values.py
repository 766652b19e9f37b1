"""Parsing a table's columns, a block of rows at a time.

`Parser.careful` defines what a table means. `Parser.quick` hands a block of plain numbers to
pandas, which is many times faster, and declines any block in which it might read something else.
"""

import io
import re
from collections.abc import Sequence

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
        self._thousands = [cells.has_thousands(column.first_cells) for column in columns]
        self._first_text = ""  # the complaint to make if samples follow it
        texts = ["".join(column.first_cells) for column in columns]
        numeric = [text for text, c in zip(texts, columns, strict=True) if not c.is_time_of_day]
        self._decimal = "," if any("," in text for text in numeric) else "."
        self._whole = [not re.search("[.,]", text) for text in texts]

    def careful(self, rows: Sequence[Row]) -> Array:
        """Parse rows cell by cell, leaving out comments and repeated titles."""
        parsed, text_at = [], dict[int, str]()
        for index, column in enumerate(self._columns):
            texts = [row[column.place] if column.place < len(row) else "" for _, row in rows]
            if column.is_time_of_day:
                values, places = cells.times_of_day(texts)
            else:
                self._thousands[index] = self._thousands[index] or cells.has_thousands(texts)
                values, places = cells.numbers(texts, self._thousands[index])
            parsed.append(values)
            text_at |= {place: texts[place] for place in places}
        kept = np.ones(len(rows), bool)
        kept[list(text_at)] = False
        if all(column.place for column in self._columns):  # else a comment was found as text
            kept[[i for i, (_, row) in enumerate(rows) if is_comment(row[0])]] = False
        later = kept
        if not self._first_text:
            at = min((i for i in text_at if not self._is_expected(rows[i][1])), default=len(rows))
            later = kept[at:]
            if at < len(rows):
                self._first_text = f"line {rows[at][0]} has {text_at[at].strip()[:40]!r}"
        if later.any():
            raise EcgbioError(
                f"{self._first_text} where a number should be; correct it, "
                "or write nan for a missing sample"
            )
        return np.array(parsed)[:, kept]

    def _is_expected(self, row: list[str]) -> bool:
        return is_comment(row[0]) or row in self._headings

    def quick(self, text: str, separator: str) -> Array | None:
        """Parse lines that hold nothing but plain numbers and times, or else return None."""
        import pandas as pd

        tail = text_rows([(0, text[-_TAIL_CHARACTERS:])], separator)
        has_comments = "#" in text or "%" in text or any(is_comment(row[0]) for _, row in tail)
        if has_comments or self._first_text or any(self._thousands) or separator == ARROW:
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=_PANDAS_SEPARATORS.get(separator, separator),
                decimal=self._decimal,
                header=None,
                usecols=sorted({column.place for column in self._columns}),
                dtype={c.place: object for c in self._columns if c.is_time_of_day},
                na_values={c.place: _PANDAS_MISSING for c in self._columns if not c.is_time_of_day},
                keep_default_na=False,
                low_memory=False,
            )
        except ValueError:
            return None
        if '"' in text and len(frame) < text.count("\n"):
            return None  # a stray quotation mark may have swallowed lines
        parsed = np.empty((len(self._columns), len(frame)))
        for row, column, is_whole in zip(parsed, self._columns, self._whole, strict=True):
            found = frame[column.place]
            if column.is_time_of_day:
                row[:], text_places = cells.times_of_day(found.tolist())
                if text_places:
                    return None
            elif found.dtype.kind in "iuf":
                row[:] = found
                if is_whole and found.dtype.kind == "f" and (row > np.floor(row)).any():
                    return None  # after 998, 1.002 may be a thousand and two
            else:
                return None
        missing = np.isnan(parsed[0])
        if separator and missing.any() and np.isnan(parsed[:, missing]).all(axis=0).any():
            return None  # a row of bare separators is blank, and no missing sample
        return parsed
