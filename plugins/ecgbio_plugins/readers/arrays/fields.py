"""Finding the ECG, its rate and its unit among named arrays, in whichever container they came."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import Array, EcgbioError, Recording
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.arrays.nested import Fields, Key, flatten, last_name
from ecgbio_plugins.readers.assembly import (
    MAX_CHANNELS,
    assemble,
    check_length,
    choose_record,
    require_first,
    required_rate,
    standard_names,
)
from ecgbio_plugins.readers.channels import (
    choose_leads,
    is_ecg,
    is_other_signal,
    split_unit,
    unit_of,
    usual_name,
)
from ecgbio_plugins.readers.long_tables import choose_label, is_label_title, labels_recordings
from ecgbio_plugins.readers.tables.clock import Clock, seconds_per
from ecgbio_plugins.readers.tables.layout import is_index_name, is_time_name, may_name_signal
from ecgbio_plugins.readers.tables.rows import SAMPLE_ROWS

# Keys, in lower case and without spaces or underscores.
_RATE = r"(ecg)?(fs|sr|sf|srate|sfreq|hz|freq(uency)?|sampl\w*?(rate|freq(uency)?)|rate)(in)?(hz)?"
_VAGUE_RATE = r"(hz|freq(uency)?|rate)(in)?(hz)?"  # which may be that of the mains, or the heart
_INTERVAL = r"isi|dt|sampl\w*?(interval|period)"
_UNIT = r"(ecg|signal|voltage)?units?"
_NAMES = (
    r"sensor|(lead|channel|ch|sig|signal|wave)(name|label)s?|(label|lead|channel|column|title)s?"
)
_PLAIN = r"(raw|waveform)?_?(data|samples?|values?|val|sig|signals?|voltages?|amplitudes?|x|y|raw)"
_MIN_HZ = 20  # anything slower under such a key is some other rate


@dataclass
class _Channel:
    key: Key
    name: str
    unit: str
    values: Array


def from_fields(
    fields: Fields, path: Path, fs: float | None, lead: str | None, record: int | None
) -> Recording:
    """Return the recording that a container's fields hold."""
    fields, record = _of_one_label(fields, record)
    arrays = {k: v for k, v in fields.items() if isinstance(v, np.ndarray) and v.size > 1}
    clocks = [key for key, values in arrays.items() if _is_clock(key, values)]
    signals = {k: v for k, v in arrays.items() if k not in clocks and not _is_index(k, v)}
    if not signals:
        raise EcgbioError("the file holds no recording: it has no list of samples")
    # Beside the samples there may be short lists, such as gains or the places of beats.
    shortest = max(max(values.shape) for values in signals.values()) / 20
    channels = [
        channel
        for key, values in signals.items()
        if max(values.shape) >= shortest
        for channel in _channels(key, values, fields)
    ]
    channels = _of_one_record(channels, record)
    times = [_Channel(key, *split_unit(last_name(key)), arrays[key]) for key in clocks]
    if lead is None and len(channels) > 1 and _is_unnamed_clock(channels[0]):
        times.append(channels.pop(0))
    places = choose_leads([c.name for c in channels], lead, len(channels[0].values))
    chosen = [channels[place] for place in places]
    first = chosen[0]
    rate = _stated_rate(first.key, fields, fs)
    chosen = [
        c
        for c in chosen
        if len(c.values) == len(first.values) and _stated_rate(c.key, fields, fs) == rate
    ]
    values = [channel.values for channel in chosen]
    times = [c for c in times if len(c.values) == len(first.values) and _applies(c.key, first.key)]
    if times:
        column = max(times, key=lambda c: (_shared(c.key, first.key), _pace(c.values)))
        clock = Clock(path, column.unit, False, rate, fs)
        values = list(np.hstack(list(clock.place([np.array([*values, column.values], float)]))))
        rate = clock.rate()
    names, units = [c.name for c in chosen], [unit_of(c.unit) for c in chosen]
    return assemble(values, required_rate(rate, fs), names, units)


def _of_one_label(fields: Fields, record: int | None) -> tuple[Fields, int | None]:
    """Keep one recording's rows of a long table. Also return --record, unless it chose them."""
    shapes = (value.shape for value in fields.values() if isinstance(value, np.ndarray))
    n_rows = max((max(shape) for shape in shapes if shape), default=0)
    columns = {key: v for key, v in fields.items() if np.shape(v)[:1] == (n_rows,)}
    labelling = [key for key, values in columns.items() if _is_label(last_name(key), values)]
    others = [last_name(key) for key in columns if key not in labelling]
    if not labelling or not any(map(may_name_signal, others)):
        return fields, record
    rest = {key: value for key, value in fields.items() if key not in labelling}
    label_of_row = list(zip(*(map(str, columns[key]) for key in labelling), strict=True))
    labels = list(dict.fromkeys(label_of_row))
    if len(labels) == 1:
        return rest, record
    wanted = choose_label(labels, [last_name(key) for key in labelling], record)
    is_kept = np.array([label == wanted for label in label_of_row])
    for key in columns.keys() & rest.keys():
        kept = np.asarray(columns[key])[is_kept]
        is_constant = (kept == kept.flat[0]).all()  # such as this recording's rate or unit
        rest |= flatten(kept.flat[0] if is_constant else kept, key)
    return rest, None


def _is_label(name: str, values: Any) -> bool:
    if not is_label_title(name) or np.ndim(values) != 1:
        return False
    return labels_recordings(name, [str(value) for value in values[:SAMPLE_ROWS]])


def _pace(times: Array) -> int:
    """Rank a clock: 2 if most rows move it on, 1 if some do, and 0 for a date that stands still."""
    n_steps = np.count_nonzero(times[1:] > times[:-1])
    if n_steps > len(times) / 2:
        return 2
    return 1 if n_steps > 1 else 0


def _mostly_rises(values: Array) -> bool:
    return bool(values.ndim == 1 and np.mean(values[1:] >= values[:-1]) > 0.9)


def _is_clock(key: Key, values: Array) -> bool:
    """Tell by name and by shape, as "timeSeries" or "s" may well be the signal."""
    return is_time_name(split_unit(last_name(key))[0]) and _mostly_rises(values)


def _is_index(key: Key, values: Array) -> bool:
    return is_index_name(last_name(key)) and _mostly_rises(values)


def _is_unnamed_clock(channel: _Channel) -> bool:
    values = channel.values
    rises = bool((values[1:] > values[:-1]).all()) and not cells.counts_up(values.astype(float))
    return rises and (not channel.name or is_time_name(channel.name))


def _shared(key: Key, other: Key) -> int:
    """Return how many parts two keys have in common at their start."""
    differs = (i for i, (a, b) in enumerate(zip(key, other, strict=False)) if a != b)
    return next(differs, min(len(key), len(other)))


def _applies(key: Key, signal: Key) -> bool:
    """Tell whether a field can describe a signal: not if it is another item's or sensor's."""
    own = key[_shared(key, signal) : -1]
    return not any(isinstance(part, int) or is_other_signal(part) for part in own)


def _nearest(pattern: str, signal: Key, fields: Fields, fits: Callable[[Any], object]) -> Any:
    """Return the fitting value, under a matching key, that is closest to a signal, or None."""
    found = [
        key
        for key, value in fields.items()
        if re.fullmatch(pattern, re.sub(r"[\W_]", "", last_name(key).lower()))
        and _applies(key, signal)
        and fits(value)
    ]
    # Of a sibling and a sibling's own field, the sibling is closer.
    closest = max(found, key=lambda key: (_shared(key, signal), -len(key)), default=None)
    return None if closest is None else fields[closest]


def _one_number(value: Any) -> float:
    """Return a number that may be written as "500 Hz" or once for each channel, or else 0."""
    if isinstance(value, str):
        return cells.number(re.sub(r"(?i) ?(hz|hertz|/s(ec)?)$", "", value)) or 0.0
    is_one = isinstance(value, np.ndarray) and value.size and (value == value.flat[0]).all()
    return float(value.flat[0]) if is_one else 0.0


def _stated_rate(signal: Key, fields: Fields, fs: float | None) -> float | None:
    """Return the rate nearest to a signal. Where rates conflict, the user's must decide."""
    ranks = {}
    for key, value in fields.items():
        name = re.sub(r"[\W_]", "", last_name(key).lower())
        if re.fullmatch(_RATE, name) and _applies(key, signal) and _one_number(value) >= _MIN_HZ:
            is_clear = not re.fullmatch(_VAGUE_RATE, name)
            ranks[key] = (_shared(key, signal), -len(key), name.startswith("ecg"), is_clear)
    by_interval = _rate_by_interval(signal, fields)
    if not ranks:
        return by_interval
    best = max(ranks.values())
    is_vague = not best[-1]
    rates = {
        repr(last_name(key)): _one_number(fields[key])
        for key, rank in ranks.items()
        if rank == best or (is_vague and rank[-1])
    }
    if is_vague and by_interval:
        rates["the interval"] = by_interval
    if max(rates.values()) <= 1.01 * min(rates.values()):
        return _one_number(fields[max(ranks, key=ranks.__getitem__)])
    if fs:
        return None
    stated = ", ".join(f"{name} says {rate:g} Hz" for name, rate in rates.items())
    raise EcgbioError(f"its sampling rates conflict: {stated}; give the right one with --fs")


def _rate_by_interval(signal: Key, fields: Fields) -> float | None:
    interval = _nearest(_INTERVAL, signal, fields, lambda value: _one_number(value) > 0)
    if interval is None:
        return None
    unit = _nearest(f"({_INTERVAL})units?", signal, fields, lambda value: isinstance(value, str))
    # Without a unit, only seconds give a rate that an ECG could have.
    rate = 1 / (_one_number(interval) * (seconds_per(unit or "") or 1.0))
    return round(rate, 6) if rate >= _MIN_HZ else None


def _texts(pattern: str, key: Key, fields: Fields, count: int) -> list[str] | None:
    """Return the nearest list of as many texts as an array has channels."""

    def as_list(value: Any) -> list[str]:
        return [value] if isinstance(value, str) else value if isinstance(value, list) else []

    found = _nearest(pattern, key, fields, lambda value: len(as_list(value)) == count)
    return None if found is None else [text.strip() for text in as_list(found)]


def _channels(key: Key, values: Array, fields: Fields) -> list[_Channel]:
    if values.ndim > 2:
        raise EcgbioError(f"expected numbers in one or two dimensions, not {values.shape}")
    check_length(max(values.shape))
    rows = np.atleast_2d(values)
    rows = rows.T if len(rows) > rows.shape[1] else rows
    if len(rows) > MAX_CHANNELS:
        raise EcgbioError(f"an array of shape {values.shape} is not one recording")
    name, unit = split_unit(_own_name(key, fields))
    if len(rows) == 1:
        names: Sequence[str] = [name]
    else:
        unnamed = [name] * len(rows) if is_other_signal(name) else standard_names(list(rows))
        labels = (_texts(p, key, fields, len(rows)) for p in (_NAMES, "desc(ription)?s?"))
        names = next(filter(None, labels), unnamed)
    shared_unit = [unit] if unit else _texts(_UNIT, key, fields, 1) or [""]
    units = _texts(_UNIT, key, fields, len(rows)) or shared_unit * len(rows)
    return [
        _Channel(key, usual_name(name) or name, unit, row)
        for name, unit, row in zip(names, units, rows, strict=True)
    ]


def _own_name(key: Key, fields: Fields) -> str:
    """Return an array's label, or its key. Under a key such as "data", a parent's may say more."""
    name = last_name(key)
    is_plain = not name or re.fullmatch(f"(?i){_PLAIN}", name)
    # An attribute of the array itself describes it. So does a label beside a plain key.
    for owner in (key, key[:-1]) if is_plain else (key,):
        beside = {k: value for k, value in fields.items() if k[:-1] == owner}
        for pattern in ("sensor", _NAMES, "name|type"):  # a "name" may also be the patient's
            label = "".join(_texts(pattern, key, beside, 1) or [])
            if label and (pattern != "name|type" or _says_kind(label)):
                return label
        if usual_name(label := "".join(_texts("desc(ription)?", key, beside, 1) or [])):
            return label
    parents = (part for part in reversed(key[:-1]) if isinstance(part, str) and _says_kind(part))
    return next(parents, "") if is_plain else name


def _says_kind(name: str) -> bool:
    return is_ecg(name) or is_other_signal(name)


def _of_one_record(channels: list[_Channel], record: int | None) -> list[_Channel]:
    """Where the items of a list repeat the same names, each is a recording: choose one."""
    records: dict[Key, list[_Channel]] = {}
    for channel in channels:
        places = (i for i, part in enumerate(channel.key) if isinstance(part, int))
        records.setdefault(channel.key[: next(places, -1) + 1], []).append(channel)
    with_ecg = [own for own in records.values() if any(is_ecg(c.name) for c in own)]
    items = with_ecg or list(records.values())
    if len(items) > 1 and len({tuple(c.name for c in own) for own in items}) == 1:
        return items[choose_record(len(items), record)]
    require_first(record)
    return channels
