"""Bringing the entries of any source into one form and order, with the user's options applied."""

import datetime
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ecgbio._data.source import Entry
from ecgbio._types.array_likes import MISSING, as_label, as_text
from ecgbio._types.errors import EcgbioError
from ecgbio._types.recording import Recording, unit_named

_UNDATED = "undated"  # which sorts after every date


def natural(text: str) -> list[Any]:
    """Return a sort key that puts rec_2 before rec_10."""
    parts = re.split(r"([0-9]+)", text.lower())  # every second part is a number
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def with_text_names(entry: Entry) -> Entry:
    """Return an entry whose key and subject are text."""
    if type(entry.key) is str and type(entry.subject) is str:
        return entry
    if not (subject := as_text(as_label(entry.subject, "subjects"))):
        raise EcgbioError(f"the subject of {entry.key} is {entry.subject!r}; give a name or number")
    if "\ufffd" in subject:
        raise EcgbioError(
            f"the subject of {entry.key} is not UTF-8; decode {entry.subject!r} first"
        )
    return replace(entry, key=as_text(as_label(entry.key, "keys")), subject=subject)


def in_order(listed: Iterable[Entry]) -> Iterable[Entry]:
    """Order entries by subject, then by date with the undated last, then by key."""
    people: dict[str, list[Entry]] = {}
    for entry in listed:
        people.setdefault(entry.subject, []).append(entry)
    for subject in sorted(people, key=lambda name: (natural(name), name)):
        recordings = people[subject]
        by_moment = {_moment(entry): entry for entry in recordings}
        # The natural order of keys is slow to find, and only breaks ties.
        if len(by_moment) == len(recordings):
            yield from [by_moment[moment] for moment in sorted(by_moment)]
        else:
            yield from sorted(recordings, key=lambda entry: (_moment(entry), natural(entry.key)))


def idle_options(listed: Sequence[Entry], fs: float | None, unit: str | None) -> list[str]:
    """Warn of a rate or a unit that no recording will have, since each states another."""
    warnings = []
    if fs and not any(_may_have_rate(entry, fs) for entry in listed):
        warnings.append(f"--fs {fs:g} has no effect, since each recording comes with its own rate")
    if unit and not any(_may_have_unit(entry, unit_named(unit)) for entry in listed):
        warnings.append(f"--unit {unit} has no effect, since each recording states another")
    return warnings


def _may_have_rate(entry: Entry, fs: float) -> bool:
    if entry.fs:
        return entry.fs == fs
    if isinstance(entry.origin, Recording):
        return entry.origin.fs == fs
    return not callable(entry.origin)


def _may_have_unit(entry: Entry, unit: str) -> bool:
    if entry.unit:
        return unit_named(entry.unit) == unit
    if isinstance(entry.origin, Recording) and entry.origin.unit is not None:
        return unit_named(entry.origin.unit) == unit
    return True


def settled(entry: Entry, fs: float | None, lead: str | None, unit: str | None) -> Entry:
    """Return an entry with a plain date, and with the options that it does not state itself."""
    if not isinstance(entry.origin, str | os.PathLike):
        fs = None  # every Recording has a rate
    if isinstance(entry.origin, Recording) and entry.origin.unit:
        unit = None
    day = _day(entry)
    if day is entry.date and not (fs or lead or unit):
        return entry
    return replace(
        entry, date=day, fs=entry.fs or fs, lead=lead or entry.lead, unit=entry.unit or unit
    )


def _moment(entry: Entry) -> str:
    """Return an entry's date, with its time of day if it has one, as text that sorts by time."""
    # Text is the one form that dates, datetimes and the timestamps of pandas and numpy share.
    text = str(entry.date)
    return _UNDATED if text in MISSING else text.strip().replace("T", " ")


def _day(entry: Entry) -> datetime.date | None:
    if type(entry.date) is datetime.date:
        return entry.date
    if type(entry.date) is datetime.datetime:
        return entry.date.date()
    if (moment := _moment(entry)) == _UNDATED:
        return None
    try:
        return datetime.date.fromisoformat(moment.partition(" ")[0])
    except ValueError:
        raise EcgbioError(
            f"the date of {entry.key} is {entry.date!r}; give a date, or text such as 2024-01-31"
        ) from None
