"""A data set made of arrays in memory."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ecgbio._data.data_sets import GivenEntries, open_data, short_name_of
from ecgbio._data.source import Entry, Source
from ecgbio._types.errors import EcgbioError
from ecgbio._types.recording import Recording, lead_name

_MAX_UNNAMED_LEADS = 16  # an ECG has no more, so a longer axis holds something else


def dataset(
    signals: Iterable[Any],
    subjects: Iterable[str | int],
    fs: float,
    dates: Iterable[Any] | None = None,
    leads: str | Sequence[str] | None = None,
    unit: str | None = None,
    name: str = "my-study",
) -> Source:
    """Make a data set of arrays. It works wherever `data` does.

    Args:
        signals: An array of shape (n_recordings, n_samples), such an array with an axis of leads
            before or after the samples, or a list of arrays of any lengths.
        subjects: Whose each recording is, as text or integers.
        fs: The sampling rate in Hz.
        dates: Each recording's day, as a date, a timestamp, text such as "2024-01-31", or None.
        leads: The name of each lead. The first lead is used, unless a study's `lead` says another.
        unit: "V", "mV" or "uV", if known.
        name: How results refer to the set. Its recordings are NAME/1, NAME/2 and so on.

    Example:
        signals = [ecgbio.read("monday.csv").signal]
        data = ecgbio.dataset(signals, [7], fs=250, dates=["2024-03-04"], unit="mV")
        print(ecgbio.entries(data)[0].load())
    """
    short_name_of({name: []})
    rows = _listed("signals", signals.to_numpy() if hasattr(signals, "to_numpy") else signals)
    people = _listed("subjects", subjects, len(rows))
    days = [None] * len(rows) if dates is None else _listed("dates", dates, len(rows))
    given = [] if leads is None else [leads] if isinstance(leads, str) else leads
    names = tuple(lead_name(str(lead)) for lead in given)
    listed = []
    for number, (row, subject, day) in enumerate(zip(rows, people, days, strict=True), 1):
        key = f"{name}/{number}"
        recording = Recording(_leads_first(row, len(names), number), fs, names, unit, key)
        listed.append(Entry(key, subject, recording, day))
    # Listing it now reports a bad name or date where the mistake was made.
    return GivenEntries(open_data({name: listed}).entries, name)


def _listed(parameter: str, values: Iterable[Any], count: int | None = None) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise EcgbioError(f"{parameter} is {values!r}; give one item for each recording")
    items = list(values)
    if count is not None and len(items) != count:
        raise EcgbioError(
            f"there are {len(items)} {parameter} for {count} recordings; give one for each, "
            "and put the recordings along the first axis of signals"
        )
    return items


def _leads_first(row: Any, n_leads: int, number: int) -> Any:
    """Return a recording's samples in the shape (n_leads, n_samples)."""
    try:
        values = np.asarray(row, float)
    except (TypeError, ValueError):
        raise EcgbioError(f"recording {number} of signals is not an array of numbers") from None
    if values.ndim not in (1, 2) or not values.size:
        raise EcgbioError(
            f"recording {number} of signals has the shape {values.shape}; each needs an axis of "
            "samples, and may have one of leads"
        )
    rows = np.atleast_2d(values)
    rows = rows.T if len(rows) > rows.shape[1] else rows
    if not n_leads and len(rows) > _MAX_UNNAMED_LEADS:
        raise EcgbioError(
            f"recording {number} of signals has the shape {values.shape}; "
            "which axis holds the leads? Name them with `leads`"
        )
    return rows
