"""Tables with a whole recording in one field of each row, as Withings and Fitbit write them."""

import logging
import re
from collections.abc import Sequence

from ecgbio import Array, EcgbioError, Recording
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.assembly import assemble, choose_record, required_rate
from ecgbio_plugins.readers.channels import choose_leads
from ecgbio_plugins.readers.tables.rows import Row

_PACKED = re.compile(r"[\[ ]*(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?[,; ]+){50}")
_RATE_TITLE = r"^(sampl\w*.?)?(frequency|rate)|^fs$"
_FITBIT_HZ = 250.0  # fixed in the watch; its takeout does not state it


def is_packed(sample: Sequence[Row]) -> bool:
    """Tell whether an early cell holds a long list of numbers."""
    return any(_PACKED.match(cell) for _, row in sample[:50] for cell in row)


def read_packed(
    rows: Sequence[Row], fs: float | None, lead: str | None, record: int | None
) -> Recording:
    """Read the row that `record` names, counting only rows that hold samples."""
    table = [row for _, row in rows]
    packed_places = [place for place, row in enumerate(table) if any(map(_PACKED.match, row))]
    first = packed_places[0]
    titles = [cell.strip().lower() for cell in table[first - 1]] if first > 0 else []
    chosen = choose_record(len(packed_places), record)
    row = table[packed_places[chosen]]
    samples = _samples(next(filter(_PACKED.match, row)))
    fields = dict(zip(titles, row, strict=False))
    unit = _withings_unit(fields)
    if unit:
        choose_leads(["I"], lead, len(samples))  # which refuses any other
    elif lead not in (None, "1", "I"):
        logging.getLogger("ecgbio").warning("--lead %s has no effect on one unnamed signal", lead)
    name = "I" if unit else ""
    return assemble([samples], required_rate(_stated_rate(fields), fs), [name], [unit])


def _samples(cell: str) -> Array:
    texts = re.split(r"[,; ]+", cell.strip("[] ,;"))
    values, text_places = cells.numbers(texts)
    if text_places:
        place = text_places[0]
        raise EcgbioError(f"sample {place + 1} is {texts[place][:40]!r}, not a number")
    return values


def _stated_rate(fields: dict[str, str]) -> float | None:
    for title, cell in fields.items():
        rate = cells.number(cell) if re.search(_RATE_TITLE, title) else None
        if rate and rate > 0:
            return rate
    return _FITBIT_HZ if "waveform_samples" in fields else None


def _withings_unit(fields: dict[str, str]) -> str | None:
    """Return the unit of a Withings recording, or None for another maker's.

    The export's README gives µV for a watch and mV for a blood-pressure monitor. Only the latter
    is worn on the right or left arm, which are positions 2 and 3.
    """
    positions = [cell.strip().lower() for title, cell in fields.items() if "wear" in title]
    if "signal" not in fields or not (positions or "frequency" in fields):
        return None
    is_on_arm = any(cells.number(position) in (2, 3) or "arm" in position for position in positions)
    return "mV" if is_on_arm else "uV"
