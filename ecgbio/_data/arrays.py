"""A data set made of arrays in memory."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ecgbio._data.data_sets import GivenEntries, open_data, short_name_of
from ecgbio._data.source import Entry, Source
from ecgbio._types.array_likes import as_floats, as_labels, as_text, axis_labels
from ecgbio._types.errors import EcgbioError, kept_warnings, listed, log
from ecgbio._types.features import Array
from ecgbio._types.leads import NamedLeads, lead_name, named_leads
from ecgbio._types.recording import Recording

_MAX_UNNAMED_LEADS = 16  # an ECG has no more, so a longer axis holds something else
_PARAMETER_FOR = {
    "subject": "subjects",
    "date": "dates",
    "fs": "fs",
    "lead": "leads",
    "unit": "unit",
}
_NUMBER = r"[-+.]*\d[\d.]*(e[-+]?\d+)?"


def dataset(
    signals: Iterable[Any],
    subjects: Iterable[str | int],
    fs: float | Iterable[float],
    dates: Iterable[Any] | None = None,
    leads: str | Sequence[str] | None = None,
    unit: str | None = None,
    name: str = "my-study",
    attributes: Mapping[str, Iterable[Any]] | None = None,
) -> Source:
    """Make a data set of arrays, tensors or frames. It works wherever `data` does.

    Args:
        signals: An array of shape (n_recordings, n_samples), such an array with an axis of leads
            before or after the samples, or a list of arrays or frames of any lengths. A masked
            sample is missing. Leads that have names are brought into the first recording's order.
        subjects: Whose each recording is, as text or integers.
        fs: The sampling rate in Hz, or one for each recording.
        dates: Each recording's day, as a date, a timestamp, text such as "2024-01-31", or None.
        leads: The name of each lead. Of leads that have names, it chooses some and their order.
            The first lead is used, unless a study's `lead` says another.
        unit: "V", "mV" or "uV", if known.
        name: How results refer to the set. Its recordings are NAME/1, NAME/2 and so on.
        attributes: Further facts, as a manifest's extra columns are: a mapping or a data frame with
            a value for each recording, as in `{"sex": ["f", "m"]}`.

    Example:
        signals = [ecgbio.read("monday.csv").signal]
        data = ecgbio.dataset(signals, [7], fs=250, dates=["2024-03-04"], unit="mV")
        print(ecgbio.entries(data)[0].load())
    """
    short_name_of({name: []})
    with kept_warnings() as warnings:
        recordings = _with_lead_names(_each_recording(signals), _asked_leads(leads))
    count = len(recordings)
    people = _one_each(subjects, "subjects", count)
    days = [None] * count if dates is None else _one_each(dates, "dates", count)
    is_one_rate = isinstance(fs, str) or not np.iterable(fs)
    rates = _one_each([fs] * count if is_one_rate else fs, "values of fs", count)
    facts = _facts_of_each({} if attributes is None else attributes, count)
    entries = []
    for place, found in enumerate(recordings):
        key = f"{name}/{place + 1}"
        try:
            recording = Recording(found.signals, rates[place], found.names, unit, key)
        except EcgbioError as error:
            raise EcgbioError(f"recording {place + 1} of signals: {error}") from error
        entries.append(Entry(key, people[place], recording, days[place], attributes=facts[place]))
    notes = [f"{name}: {warning}" for warning in dict.fromkeys(warnings)]
    # Listing it now reports a bad name or date where the mistake was made.
    data = open_data(GivenEntries(entries, name, notes))
    return GivenEntries(data.entries, name, data.warnings)


def _one_each(values: Any, what: str, count: int) -> list[Any]:
    if isinstance(values, str | bytes | Mapping | set):
        kind = type(values).__name__
        raise EcgbioError(f"{what} came as a {kind}; give a list, in the order of the recordings")
    items = as_labels(values, what)
    if len(items) != count:
        raise EcgbioError(
            f"there are {len(items)} {what} for {count} recordings; give one for each, "
            "and put the recordings along the first axis of signals"
        )
    return items


def _facts_of_each(attributes: Mapping[str, Iterable[Any]], count: int) -> list[dict[str, str]]:
    """Return each recording's attributes as a manifest gives them: text, under lower-case names."""
    if not hasattr(attributes, "items"):
        raise EcgbioError('attributes is a mapping of columns, such as {"sex": ["f", "m"]}')
    facts: list[dict[str, str]] = [{} for _ in range(count)]
    for title, values in attributes.items():
        name = str(title).lower()
        if name in _PARAMETER_FOR:
            raise EcgbioError(f"{title!r} is no attribute; give it as `{_PARAMETER_FOR[name]}`")
        for known, value in zip(facts, _one_each(values, f"values of {title}", count), strict=True):
            if text := as_text(value):
                known[name] = text
    return facts


def _asked_leads(leads: str | Sequence[str] | None) -> tuple[str, ...]:
    if leads is None:
        return ()
    names = [leads] if isinstance(leads, str) else as_labels(leads, "leads")
    return tuple(lead_name(str(name)) for name in names)


def _each_recording(signals: Any) -> list[Any]:
    if isinstance(signals, str | Mapping) or not np.iterable(signals):
        kind = type(signals).__name__
        raise EcgbioError(f"signals is a {kind}; give a list with one item for each recording")
    if not hasattr(signals, "columns"):
        return list(signals)
    return _rows_of(signals)


def _rows_of(frame: Any) -> list[Any]:
    """Return the recording in each row of a frame, unless the frame holds more than samples."""
    if frame.shape[1] == 1:  # each cell is a whole signal
        return list(frame[frame.columns[0]])
    if frame.shape[1] <= _MAX_UNNAMED_LEADS:
        raise EcgbioError(
            f"signals is a frame of the columns {listed(map(str, frame.columns))}. Give its column "
            "of signals alone, or a list with a frame of leads for each recording"
        )
    titles = [str(title) for title in axis_labels(frame, 1) or ()]
    forms = [re.sub(_NUMBER, "0", title) for title in titles]
    for usual, count in Counter(forms).most_common(1):
        if 0.9 * len(forms) < count < len(forms):
            odd = (title for title, form in zip(titles, forms, strict=True) if form != usual)
            raise EcgbioError(
                f"signals has columns that are no samples by their titles: {listed(odd)}; drop them"
            )
    return list(as_floats(frame, "signals"))


def _with_lead_names(recordings: Sequence[Any], asked: tuple[str, ...]) -> list[NamedLeads]:
    """Return each recording's leads, those with names in one order."""
    titles = [f"recording {number} of signals" for number in range(1, len(recordings) + 1)]
    named = list(map(named_leads, recordings, titles))
    order = _common_order([found.names for found in named if found])
    settled = []
    for values, found, what in zip(recordings, named, titles, strict=True):
        if found:
            settled.append(found.in_order(order).called(asked, what))
        else:
            settled.append(NamedLeads(_leads_first(values, what, are_named=bool(asked)), asked))
    first_leads = dict.fromkeys(found.names[0] for found in settled if found.names)
    if len(first_leads) > 1:
        log.warning(
            "no lead is in every recording, so different ones are compared: %s", listed(first_leads)
        )
    return settled


def _common_order(names_of_each: Sequence[Sequence[str]]) -> list[str]:
    """Order leads as they first appear, but start with those that every recording has."""
    counts = Counter(name for names in names_of_each for name in names)
    return sorted(counts, key=lambda name: counts[name] < len(names_of_each))


def _leads_first(samples: Any, what: str, *, are_named: bool) -> Array:
    """Return a recording's samples in the shape (n_leads, n_samples)."""
    values = as_floats(samples, what)
    if values.ndim not in (1, 2) or not values.size:
        raise EcgbioError(
            f"{what} has the shape {values.shape}; each needs an axis of samples, and may have one "
            "of leads"
        )
    rows = np.atleast_2d(values)
    rows = rows.T if len(rows) > rows.shape[1] else rows
    if not are_named and len(rows) > _MAX_UNNAMED_LEADS:
        raise EcgbioError(
            f"{what} has the shape {values.shape}; which axis holds the leads? "
            "Name them with `leads`"
        )
    return rows
