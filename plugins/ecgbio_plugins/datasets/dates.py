"""Reading a column of dates without guessing."""

import datetime
import re
from collections.abc import Mapping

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
_NUMERIC = re.compile(r"(\d{1,2})[-./ ]+(\d{1,2})[-./ ]+(\d{4})(?!\d)")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_REMEDY = "write dates as YYYY-MM-DD"


def parse_dates(texts: Mapping[int, str]) -> dict[int, datetime.date | None]:
    """Parse each line's date. 01/02/2024 is read only if another date shows which comes first."""
    pairs = [(int(m[1]), int(m[2])) for m in map(_NUMERIC.match, texts.values()) if m]
    orders = {"day" if a > 12 else "month" for a, b in pairs if max(a, b) > 12}
    dates = {}
    for line, text in texts.items():
        try:
            dates[line] = _parse(text, orders)
        except ValueError as error:
            problem = error if isinstance(error, _Ambiguous) else "is not a date"
            raise EcgbioError(f"line {line}: {text!r} {problem}; {_REMEDY}") from None
    return dates


def with_time_of_day(day: datetime.date | None, text: str) -> datetime.date | None:
    """Add the time that a date's text gives, if any. It orders the recordings of that day."""
    match = re.search(r"(?i)[T ](\d\d?):([0-5]\d)(?::([0-5]\d))?[.,\d]* ?([ap]m)?", text)
    if day is None or match is None:
        return day
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if half_of_day := match[4]:
        hour = hour % 12 + (12 if half_of_day.lower() == "pm" else 0)
    return datetime.datetime.combine(day, datetime.time(min(hour, 23), minute, second))


class _Ambiguous(ValueError):
    pass


def _parse(text: str, orders: set[str]) -> datetime.date | None:
    if text.lower() in ("", "n/a", "na", "nan", "none", "null", "unknown", "-"):
        return None
    if match := re.match(
        r"(\d{4})[-./](\d{1,2})[-./](\d{1,2})(?!\d)|(\d{4})(\d\d)(\d\d)(?:$|[T ])", text
    ):
        return datetime.date(*(int(part) for part in match.groups() if part))
    if match := _NUMERIC.match(text):
        first, second, year = map(int, match.groups())
        if len(orders) > 1 or (not orders and first != second):
            raise _Ambiguous("is ambiguous: the day or the month could come first")
        return datetime.date(year, *((second, first) if "day" in orders else (first, second)))
    if re.match(r"\d\d?[-./]\d\d?[-./]\d\d(?!\d)", text):
        raise _Ambiguous("is ambiguous: any part could be the year")
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(days=int(text[:5]))
    months = [n for n, name in enumerate(_MONTHS, 1) if re.search(rf"(?i)(?<![a-z])({name})", text)]
    numbers = re.findall(r"\d+", re.sub(r"\d+:\d+.*", "", text))
    if len(months) != 1 or len(numbers) != 2:
        raise ValueError
    day, year_text = sorted(numbers, key=lambda part: len(part) == 4)
    year = (
        int(year_text) if len(year_text) == 4 else datetime.datetime.strptime(year_text, "%y").year
    )
    return datetime.date(year, months[0], int(day))
