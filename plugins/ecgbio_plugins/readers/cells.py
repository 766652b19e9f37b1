"""Numbers and times of day, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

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
    r"(?<![\d+:])(?:(?P<hours>\d{1,3}):)?(?P<minutes>\d{1,2}):(?P<seconds>\d{2}(?:[.,]\d+)?)"
    r"(?::(?P<milliseconds>\d{3})\b)?\s*(?P<half_of_day>[AaPp][Mm])?"
)
# The places of the characters in hh:mm:ss.fffffffff.
_DIGITS_AT = [0, 1, 3, 4, 6, 7]
_COLONS_AT = [2, 5]
_DECIMAL_MARK_AT = 8
_FRACTION_AT = 9
_FRACTION_DIGITS = 9
_SECONDS_PER_DIGIT = np.array([36_000.0, 3600, 600, 60, 10, 1])
_COUNTER_SHARE = 0.98  # of a column's steps, which must be a counter's for it to be one


class ParsedCells(NamedTuple):
    """A column's cells as numbers.

    Attributes:
        values: The value of each cell, or NaN where it has none.
        text_places: The places of the cells that are other text than a mark for a missing value.
    """

    values: Array
    text_places: list[int]


def _is_missing(text: str) -> bool:
    return text.lower() in _MISSING or bool(LEAD_OFF.fullmatch(text))


def number(cell: str) -> float | None:
    """Return a cell's value, NaN if it marks a missing one, or None if it is other text.

    A lone comma or point is the decimal mark. Where both occur, the later one is.
    """
    text = unicodedata.normalize("NFKC", cell.translate(_TIDY))
    if _is_missing(text):
        return math.nan
    if re.search(r"\d[ \t]+(?!\d{3}(\D|$))[-+\d]", cell) or "_" in text:
        return None  # two numbers, not one in groups
    if text[0] + text[-1] == "()" or text[-1] == "-":  # as accountants write negative numbers
        text = "-" + text.strip("()-")
    marks = [character for character in text if character in ".,"]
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
    hours = int(match["hours"] or 0)
    if half_of_day := match["half_of_day"]:
        hours %= 12
        if half_of_day.lower() == "pm":
            hours += 12
    return (
        3600 * hours
        + 60 * int(match["minutes"])
        + float(match["seconds"].replace(",", "."))
        + int(match["milliseconds"] or 0) / 1000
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
        return bool(fits.sum() >= 5 and np.mean(fits[steps != 0]) > _COUNTER_SHARE)
    return bool(np.mean(fits) > _COUNTER_SHARE)


def has_thousands(cells: Sequence[str]) -> bool:
    """Tell whether "1,002" means a thousand and two: it does beside "998", but not "0,998"."""
    has_marks = False
    for cell in cells:
        if "," in cell or "." in cell:
            if not _GROUPED.fullmatch(cell.strip()):
                return False
            has_marks = True
    if not has_marks:
        return False
    unmarked = (number(cell) for cell in cells if "," not in cell and "." not in cell)
    sizes = [abs(value) for value in unmarked if value and not math.isnan(value)]
    return 100 <= max(sizes, default=0) < 1000


def numbers(cells: Sequence[str], *, thousands: bool = False) -> ParsedCells:
    """Read a column of numbers. With `thousands`, commas and points only group the digits."""
    if thousands:
        cells = [re.sub("[.,]", "", cell) for cell in cells]
    try:
        return ParsedCells(np.array(cells, float), [])
    except ValueError:
        return _gather([number(cell) for cell in cells])


def times_of_day(cells: Sequence[str]) -> ParsedCells:
    """Read a column of times as seconds since midnight."""
    seconds = _aligned_times(cells)
    if seconds is not None:
        return ParsedCells(seconds, [])
    return _gather([time_of_day(cell) for cell in cells])


def _aligned_times(cells: Sequence[str]) -> Array | None:
    """Read all cells at once if each has hh:mm:ss.fff at the same place, as a logger writes it."""
    match = re.search(r"(?<![\d+:])\d\d:\d\d:\d\d", cells[0]) if len(cells) else None
    if match is None or max(map(len, cells)) > _MAX_TIME_CHARACTERS:
        return None
    width = _MAX_TIME_CHARACTERS + len(".") + _FRACTION_DIGITS
    try:
        padded = np.array(cells, f"S{width}")
    except UnicodeEncodeError:
        return None
    letters = padded.view(np.uint8).reshape(len(cells), -1)[:, match.start() :]
    # Any character other than a digit wraps round to over 9.
    digits = letters[:, : _FRACTION_AT + _FRACTION_DIGITS] - ord("0")
    whole_digits = digits[:, _DIGITS_AT]
    after_seconds = letters[:, _DECIMAL_MARK_AT]
    is_plain = (
        (whole_digits <= 9).all()
        and (letters[:, _COLONS_AT] == ord(":")).all()
        and np.isin(after_seconds, list(b".,+-Z \0")).all()
        and not re.search(r"(?i)[ap]m", cells[0][match.end() :])
    )
    if not is_plain:
        return None
    seconds = whole_digits @ _SECONDS_PER_DIGIT
    in_fraction = np.isin(after_seconds, list(b".,"))
    nanoseconds = np.zeros(len(cells))
    for place in range(_FRACTION_DIGITS):
        digit = digits[:, _FRACTION_AT + place]
        in_fraction &= digit <= 9
        if not in_fraction.any():
            break
        nanoseconds_per_digit = 10.0 ** (_FRACTION_DIGITS - 1 - place)
        nanoseconds += digit * in_fraction * nanoseconds_per_digit
    return seconds + nanoseconds / 1e9


def _gather(values: list[float | None]) -> ParsedCells:
    text_places = [place for place, value in enumerate(values) if value is None]
    return ParsedCells(np.array(values, float), text_places)
