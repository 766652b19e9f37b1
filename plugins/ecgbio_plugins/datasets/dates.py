"""Reading a column of dates without guessing."""

import datetime
import re
from collections.abc import Iterable, Mapping
from enum import Enum, auto

from ecgbio import EcgbioError

_MONTHS = [
    "jan",
    "feb",
    "m[aä]r|mrz",
    "apr",
    "ma[yi]",
    "jun",
    "jul",
    "aug",
    "sep",
    "o[ck]t",
    "nov",
    "de[cz]",
]
_UNKNOWN = ("", "n/a", "na", "nan", "none", "null", "unknown", "-")
_YEAR_FIRST = re.compile(r"(\d{4})[-./](\d{1,2})[-./](\d{1,2})(?!\d)|(\d{4})(\d\d)(\d\d)(?:$|[T ])")
_YEAR_LAST = re.compile(r"(\d{1,2})[-./ ]+(\d{1,2})[-./ ]+(\d{4})(?!\d)")
_SHORT_YEAR = re.compile(r"\d\d?[-./]\d\d?[-./]\d\d(?!\d)")
_SPREADSHEET_DAYS = re.compile(r"([2-6]\d{4})([.,]\d+)?")  # the fraction is the time of day
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_REMEDY = "write dates as YYYY-MM-DD"


class _Order(Enum):
    """Which part comes first in a date that ends with its year."""

    DAY_FIRST = auto()
    MONTH_FIRST = auto()


def parse_dates(texts: Mapping[int, str]) -> dict[int, datetime.date | None]:
    """Parse each line's date. 01/02/2024 is read only if another date shows which comes first."""
    orders = _proven_orders(texts.values())
    dates = {}
    for line, text in texts.items():
        try:
            dates[line] = _parse(text, orders)
        except ValueError as error:
            problem = error if isinstance(error, _AmbiguousDate) else "is not a date"
            raise EcgbioError(f"line {line}: {text!r} {problem}; {_REMEDY}") from None
    return dates


def with_time_of_day(day: datetime.date | None, text: str) -> datetime.date | None:
    """Add the time that a date's text gives, if any. It orders the recordings of that day."""
    match = re.search(r"(?i)[T ](\d\d?):([0-5]\d)(?::([0-5]\d))?[.,\d]* ?([ap]m)?", text)
    if day is None or match is None:
        return day
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if half_of_day := match[4]:
        hour %= 12
        if half_of_day.lower() == "pm":
            hour += 12
    return datetime.datetime.combine(day, datetime.time(min(hour, 23), minute, second))


class _AmbiguousDate(ValueError):
    """A text could be read as several dates."""


def _proven_orders(texts: Iterable[str]) -> set[_Order]:
    """Return the orders that some dates must have, since no month's number is over 12."""
    orders = set()
    for text in texts:
        if match := _YEAR_LAST.match(text):
            if int(match[1]) > 12:
                orders.add(_Order.DAY_FIRST)
            elif int(match[2]) > 12:
                orders.add(_Order.MONTH_FIRST)
    return orders


def _parse(text: str, orders: set[_Order]) -> datetime.date | None:
    if text.lower() in _UNKNOWN:
        return None
    if match := _YEAR_FIRST.match(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return datetime.date(year, month, day)
    if match := _YEAR_LAST.match(text):
        first, second, year = map(int, match.groups())
        if len(orders) > 1 or (not orders and first != second):
            raise _AmbiguousDate("is ambiguous: the day or the month could come first")
        day, month = (first, second) if _Order.DAY_FIRST in orders else (second, first)
        return datetime.date(year, month, day)
    if _SHORT_YEAR.match(text):
        raise _AmbiguousDate("is ambiguous: any part could be the year")
    if match := _SPREADSHEET_DAYS.fullmatch(text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(days=int(match[1]))
    return _parse_with_named_month(text)


def _parse_with_named_month(text: str) -> datetime.date:
    """Read a date such as "5 March 2024" or "Mar 5, 24"."""
    months = [
        month
        for month, name in enumerate(_MONTHS, 1)
        if re.search(rf"(?i)(?<![a-z])({name})", text)
    ]
    without_time = re.sub(r"\d+:\d+.*", "", text)
    numbers = re.findall(r"\d+", without_time)
    if len(months) != 1 or len(numbers) != 2:
        raise ValueError
    # The year is the number with four digits, or else the later one.
    day, year_text = sorted(numbers, key=lambda part: len(part) == 4)
    if len(year_text) == 4:
        year = int(year_text)
    else:
        year = datetime.datetime.strptime(year_text, "%y").year
    return datetime.date(year, months[0], int(day))
