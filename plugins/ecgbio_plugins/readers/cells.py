"""Numbers and times of day, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ecgbio import Array

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "."}
LEAD_OFF = re.compile(r"(?i:!+|leads?[ _-]?off\W*)")
"""What a serial log has in place of a sample while an electrode is loose."""
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "٫": "."} | dict.fromkeys(" \t\xa0\u202f\u2009\u200e\u200f'’\"=\x1a\0")
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_MAX_TIME_CHARACTERS = 40
_CLOCK = re.compile(
    r"(?<![\d+:])(?:(\d{1,3}):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?)(?::(\d{3})\b)?\s*([AaPp][Mm])?"
)


def _is_missing(text: str) -> bool:
    return text.lower() in _MISSING or bool(LEAD_OFF.fullmatch(text))


def number(cell: str) -> float | None:
    """Return a cell's value, NaN if it marks a missing one, or None if it is other text.

    A lone comma or point is a decimal mark; of two kinds, the last is.
    """
    text = unicodedata.normalize("NFKC", cell.translate(_TIDY))
    if _is_missing(text):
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
        return math.nan if _is_missing(cell.strip()) else None
    hours = int(match[1] or 0)
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "pm")
    return (
        3600 * hours
        + 60 * int(match[2])
        + float(match[3].replace(",", "."))
        + int(match[4] or 0) / 1000
    )


def counts_up(values: Array) -> bool:
    """Tell whether a column numbers samples or packets, perhaps starting again as counters do."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if not (steps == 1).any():
        return False
    wraps = (values[:-1] == values.max()) & (values[1:] == values.min()) & (steps < -2)
    fits = (steps == 1) | wraps
    if np.mean(steps == 0) >= 0.5:  # every row of a packet has the packet's number
        return bool(fits.sum() >= 5 and np.mean(fits[steps != 0]) > 0.98)
    return bool(np.mean(fits) > 0.98)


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
    """Return a column's seconds since midnight, and the places of the cells that are no time."""
    aligned = _aligned_times(cells)
    return _gather([time_of_day(cell) for cell in cells]) if aligned is None else (aligned, [])


def _aligned_times(cells: Sequence[str]) -> Array | None:
    """Read all cells at once if each has hh:mm:ss.fff at the same place, as a logger writes it."""
    match = re.search(r"(?<![\d+:])\d\d:\d\d:\d\d", cells[0]) if len(cells) else None
    if match is None or max(map(len, cells)) > _MAX_TIME_CHARACTERS:
        return None
    try:
        padded = np.array(cells, f"S{_MAX_TIME_CHARACTERS + 10}")
    except UnicodeEncodeError:
        return None
    letters = padded.view(np.uint8).reshape(len(cells), -1)[:, match.start() :]
    digits = letters[:, :18] - ord("0")  # any other character wraps round to over 9
    whole = digits[:, [0, 1, 3, 4, 6, 7]]
    is_plain = (
        (whole <= 9).all()
        and (letters[:, [2, 5]] == ord(":")).all()
        and np.isin(letters[:, 8], list(b".,+-Z \0")).all()
        and not re.search(r"(?i)[ap]m", cells[0][match.end() :])
    )
    if not is_plain:
        return None
    seconds = whole @ np.array([36_000.0, 3600, 600, 60, 10, 1])
    in_fraction = np.isin(letters[:, 8], list(b".,"))
    nanoseconds = np.zeros(len(cells))
    for place in range(9):
        in_fraction &= digits[:, 9 + place] <= 9
        if not in_fraction.any():
            break
        nanoseconds += digits[:, 9 + place] * in_fraction * 10.0 ** (8 - place)
    return seconds + nanoseconds / 1e9


def _gather(values: list[float | None]) -> tuple[Array, list[int]]:
    return np.array(values, float), [place for place, value in enumerate(values) if value is None]
