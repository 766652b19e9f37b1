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
_MIN_SHARE_OF_SAMPLES = 0.9  # if more of a frame's titles have one form, the rest are no samples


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
    short_name_of({name: []})  # refuses a name that a data set cannot have
    with kept_warnings() as warnings:
        recordings = _with_lead_names(_each_recording(signals), _asked_leads(leads))
    count = len(recordings)
    people = _one_each(subjects, "subjects", count)
    days = [None] * count if dates is None else _one_each(dates, "dates", count)
    rates = _rate_of_each(fs, count)
    facts = _facts_of_each({} if attributes is None else attributes, count)
    entries = []
    for place, named in enumerate(recordings):
        number = place + 1
        key = f"{name}/{number}"
        try:
            recording = Recording(named.signals, rates[place], named.names, unit, key)
        except EcgbioError as error:
            raise EcgbioError(f"recording {number} of signals: {error}") from error
        entries.append(Entry(key, people[place], recording, days[place], attributes=facts[place]))
    notes = [f"{name}: {warning}" for warning in dict.fromkeys(warnings)]
    # Listing it now reports a bad name or date where the mistake was made.
    data = open_data(GivenEntries(entries, name, notes))
    return GivenEntries(data.entries, name, data.warnings)


def _one_each(values: Any, what: str, count: int) -> list[Any]:
    """Return an argument as a list, and require one value for each of `count` recordings."""
    if isinstance(values, str | bytes | Mapping | set):
        kind = type(values).__name__
        raise EcgbioError(f"{what} came as a {kind}; give a list, in the order of the recordings")
    labels = as_labels(values, what)
    if len(labels) != count:
        raise EcgbioError(
            f"there are {len(labels)} {what} for {count} recordings; give one for each, "
            "and put the recordings along the first axis of signals"
        )
    return labels


def _rate_of_each(fs: Any, count: int) -> list[Any]:
    if isinstance(fs, str) or not np.iterable(fs):
        fs = [fs] * count
    return _one_each(fs, "values of fs", count)


def _facts_of_each(attributes: Mapping[str, Iterable[Any]], count: int) -> list[dict[str, str]]:
    """Return each recording's attributes as a manifest gives them: text, under lower-case names."""
    if not hasattr(attributes, "items"):
        raise EcgbioError('attributes is a mapping of columns, such as {"sex": ["f", "m"]}')
    facts: list[dict[str, str]] = [{} for _ in range(count)]
    for title, values in attributes.items():
        name = str(title).lower()
        if name in _PARAMETER_FOR:
            raise EcgbioError(f"{title!r} is no attribute; give it as `{_PARAMETER_FOR[name]}`")
        column = _one_each(values, f"values of {title}", count)
        for recording_facts, value in zip(facts, column, strict=True):
            if text := as_text(value):
                recording_facts[name] = text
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
    if titles := axis_labels(frame, 1):
        _refuse_odd_titles([str(title) for title in titles])
    return list(as_floats(frame, "signals"))


def _refuse_odd_titles(titles: Sequence[str]) -> None:
    """Refuse a few columns such as "age" among many whose titles differ only in a number."""
    forms = [re.sub(_NUMBER, "0", title) for title in titles]
    [(usual_form, n_usual)] = Counter(forms).most_common(1)
    if _MIN_SHARE_OF_SAMPLES * len(forms) < n_usual < len(forms):
        odd = (title for title, form in zip(titles, forms, strict=True) if form != usual_form)
        raise EcgbioError(
            f"signals has columns that are no samples by their titles: {listed(odd)}; drop them"
        )


def _with_lead_names(recordings: Sequence[Any], asked: tuple[str, ...]) -> list[NamedLeads]:
    """Return each recording's leads. Leads that have names come in the same order in all."""
    titles = [f"recording {number} of signals" for number in range(1, len(recordings) + 1)]
    named_or_none = list(map(named_leads, recordings, titles))
    order = _common_order([named.names for named in named_or_none if named])
    leads_of_each = []
    for samples, named, what in zip(recordings, named_or_none, titles, strict=True):
        if named:
            leads_of_each.append(named.in_order(order).called(asked, what))
        else:
            signals = _leads_first(samples, what, are_named=bool(asked))
            leads_of_each.append(NamedLeads(signals, asked))
    first_leads = dict.fromkeys(leads.names[0] for leads in leads_of_each if leads.names)
    if len(first_leads) > 1:
        log.warning(
            "no lead is in every recording, so different ones are compared: %s", listed(first_leads)
        )
    return leads_of_each


def _common_order(names_of_each: Sequence[Sequence[str]]) -> list[str]:
    """Order leads as they first appear, but start with those that every recording has."""
    counts = Counter(name for names in names_of_each for name in names)
    in_all = [name for name, count in counts.items() if count >= len(names_of_each)]
    in_some = [name for name, count in counts.items() if count < len(names_of_each)]
    return in_all + in_some


def _leads_first(samples: Any, what: str, *, are_named: bool) -> Array:
    """Return a recording's samples in the shape (n_leads, n_samples)."""
    values = as_floats(samples, what)
    if values.ndim not in (1, 2) or not values.size:
        raise EcgbioError(
            f"{what} has the shape {values.shape}; each needs an axis of samples, and may have one "
            "of leads"
        )
    rows = np.atleast_2d(values)
    if len(rows) > rows.shape[1]:  # the longer axis holds the samples
        rows = rows.T
    if not are_named and len(rows) > _MAX_UNNAMED_LEADS:
        raise EcgbioError(
            f"{what} has the shape {values.shape}; which axis holds the leads? "
            "Name them with `leads`"
        )
    return rows
