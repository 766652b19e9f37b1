"""Numbers and times of day, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ecgbio import Array

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "."}
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "٫": "."} | dict.fromkeys(" \t\xa0\u202f\u2009\u200e\u200f'’\"=\x1a\0")
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_CLOCK = re.compile(
    r"(?<![\d+:])(?:(\d{1,3}):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?)(?::(\d{3})\b)?\s*([AaPp][Mm])?"
)


def number(cell: str) -> float | None:
    """Return a cell's value, NaN if it marks a missing one, or None if it is other text.

    A lone comma or point is a decimal mark; of two kinds, the last is.
    """
    text = unicodedata.normalize("NFKC", cell.translate(_TIDY))
    if text.lower() in _MISSING:
        return math.nan
    if re.search(r"\d[ \t]+(?!\d{3}(\D|$))[-+\d]", cell) or "_" in text:
        return None  # two numbers, not one in groups
    if text[0] + text[-1] == "()" or text[-1] == "-":
        text = "-" + text.strip("()-")
    marks = [c for c in text if c in ".,"]
    if len(marks) > 1:
        if not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+([.,]\d+)?", text):
            return None
        text = text.replace(marks[0], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def time_of_day(cell: str) -> float | None:
    """Return the seconds since midnight in a time or a date-time. The date is not needed."""
    match = _CLOCK.search(cell)
    if match is None:
        return math.nan if cell.strip().lower() in _MISSING else None
    hours = int(match[1] or 0)
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "pm")
    return (
        3600 * hours
        + 60 * int(match[2])
        + float(match[3].replace(",", "."))
        + int(match[4] or 0) / 1000
    )


def has_thousands(cells: Sequence[str]) -> bool:
    """Tell whether "1,002" means a thousand and two: it does beside "998", but not "0,998"."""
    marked = (cell for cell in cells if "," in cell or "." in cell)
    first = next(marked, None)
    if first is None or not all(
        _GROUPED.fullmatch(c.strip()) for part in ([first], marked) for c in part
    ):
        return False
    plain = [abs(v) for c in cells if "," not in c and "." not in c and (v := number(c)) and v == v]
    return bool(plain) and 100 <= max(plain) < 1000


def numbers(cells: Sequence[str], thousands: bool) -> tuple[Array, list[int]]:
    """Return a column's values, and the places of the cells that are text."""
    if thousands:
        cells = [re.sub("[.,]", "", cell) for cell in cells]
    try:
        return np.array(cells, float), []
    except ValueError:
        return _gather([number(cell) for cell in cells])


def times_of_day(cells: Sequence[str]) -> tuple[Array, list[int]]:
    return _gather([time_of_day(cell) for cell in cells])


def _gather(values: list[float | None]) -> tuple[Array, list[int]]:
    return np.array(values, float), [place for place, value in enumerate(values) if value is None]
