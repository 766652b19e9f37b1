"""What the lines above a table say, in any wording: titles, units and the sampling rate."""

import re
from collections.abc import Collection, Sequence

from ecgbio import EcgbioError
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.channels import split_unit, unit_of
from ecgbio_plugins.readers.tables.clock import seconds_per

_RATE_KEY = (
    r"sampl\w*[ _]?(rate|freq\w*)|abtast\w*|messrate|[ée]chantillonnage|muestreo"
    r"|\bfs\b|\bsrate\b|^\W*(rate|frequency)\b(?! response| range|.*bpm)"
)
_NUMBER = r"(?P<number>\d+(?:[.,٫]\d+)?(?:[eE][-+]?\d+)?)"
_NAMED_RATE = rf"(?i)(?:{_RATE_KEY})\D{{0,30}}?{_NUMBER}\s*(?P<unit>khz)?"
_SAMPLES_PER_SECOND = rf"(?i){_NUMBER}\s*(samples ?(/|per) ?s(ec\w*)?|sps)\b"
_NAMED_INTERVAL = (
    rf"(?i)(sampl\w*[ _](interval|period)|^interval=)\D{{0,9}}{_NUMBER}\s*(?P<unit>\w+)"
)
_TIME_PER_SAMPLE = rf"(?i){_NUMBER}\s*(?P<unit>\w+)/sample"
_MODEL = r"\b(?!FS\d)[A-Z]{2,}\d+[A-Z]?\b"  # such as ECG100C or MP150
_FILTER = r"(?i)filt|pass|notch|mains|band|gain|cut|\b[lh]pf?\b"
_HERTZ = r"(?i)(hz|her[tcz]\w*|гц|герц|赫.|ヘルツ)\W*"
_APPLE_HZ = (499, 520)  # every watch's rate is close to 512 Hz


def column_titles(
    rows: Sequence[list[str]], lines: Sequence[str], places: Collection[int]
) -> tuple[dict[int, str], dict[int, str]]:
    """Return the names and the units, by place, of the columns that hold numbers or times.

    Args:
        rows: The cells of each row above the samples.
        lines: The same rows as text.
        places: The places of those columns.
    """
    titles = [[cell.strip(" '\"#%\t\xa0") for cell in row] for row in rows[-3:]]
    units: dict[int, str] = {}
    if len(titles) > 1 and _are_units(titles[-1]) and sum(map(bool, titles[-2])) >= len(places):
        units = dict(enumerate(titles.pop()))
    if len(places) == 1 and (lead := _stated_lead(lines)):
        return dict.fromkeys(places, lead), {}
    filled = [row for row in titles if any(row[place] for place in places if place < len(row))]
    if not filled:
        return {}, units
    header = filled[-1]
    if len(places) > 1 and header[0] and not any(header[1:]):
        return {}, units  # the title of the whole table
    if len(header) <= max(places):
        if len(header) + 1 != len(places):
            raise EcgbioError(
                f"the header has {len(header)} names, but rows have {max(places) + 1} values; "
                "if commas are both separator and decimal mark, save the file with semicolons"
            )
        header = ["index", *header]  # as R writes it
    names = {}
    for place, title in enumerate(header):
        names[place], unit = split_unit(title)
        units[place] = unit or units.get(place, "")
    return names, units


def _stated_lead(lines: Sequence[str]) -> str:
    """Return the lead that lines of keys and values name, as Apple Health's do, or ""."""
    if len(lines) <= 3:
        return ""
    for line in lines[-3:]:
        if match := re.search(r"[,;: ](I{1,3})\W*$", line):
            return match[1]
    return ""


def _are_units(row: Sequence[str]) -> bool:
    """Tell a row of units, which may also hold formats and short marks, from a row of names."""
    others = [cell for cell in row if not unit_of(cell) and not seconds_per(cell)]
    if len(others) == len(row):
        return False
    return all(
        len(cell) < 4 or re.search(r"(?i)[: ]|^(no_?units?|none|counts?)$", cell) for cell in others
    )


def stated_unit(lines: Sequence[str]) -> str:
    """Return the first unit of voltage in a line without numbers, or ""."""
    plain = (line for line in lines if not re.search(r"\d", line))
    words = (word for line in plain for word in re.split("[,;:= ]", line))
    return next((word for word in words if len(word) > 1 and unit_of(word)), "")


def _rate(text: str, unit: str = "") -> float:
    """Return a rate in Hz. No ECG has a rate of 1.000 Hz, so that is a thousand."""
    value = cells.number(text) or 0.0
    has_thousands = value < 20 and re.fullmatch(r"\d+[.,]\d{3}", text)
    return value * 1000 if has_thousands or unit.lower() == "khz" else value


def stated_rate(lines: Sequence[str]) -> float | None:
    """Return the rate in Hz that a line names as such, or gives as an interval."""
    for line in (re.sub(_MODEL, "", line) for line in lines):
        if match := re.search(_NAMED_RATE, line):
            return _rate(match["number"], match["unit"] or "") or None
        if match := re.search(_SAMPLES_PER_SECOND, line):
            return _rate(match["number"]) or None
        if (rate := _rate_by_interval(line)) is not None:
            return rate
    return None


def _rate_by_interval(line: str) -> float | None:
    match = re.search(_NAMED_INTERVAL, line) or re.search(_TIME_PER_SAMPLE, line)
    if not match:
        return None
    interval, scale = cells.number(match["number"]), seconds_per(match["unit"])
    return 1 / (interval * scale) if interval and scale else None


def likely_rate(lines: Sequence[str]) -> float | None:
    """Find a lone line such as "Key, 512 hertz", which is how Apple gives it in any language."""
    may_be_apple = len(lines) > 5 and bool(stated_unit(lines))
    rates = set()
    for line in lines:
        match = re.fullmatch(rf"\D+?{_NUMBER}\s*(?P<word>[^\W\d]\D*)", re.sub(_MODEL, "", line))
        if not match or re.search(_FILTER, line):
            continue
        rate, word = _rate(match["number"]), match["word"]
        is_in_hertz = re.fullmatch(_HERTZ, word) and rate >= 100
        is_apples = may_be_apple and _APPLE_HZ[0] < rate < _APPLE_HZ[1] and len(word) > 2
        if is_in_hertz or is_apples:
            rates.add(rate)
    return rates.pop() if len(rates) == 1 else None
