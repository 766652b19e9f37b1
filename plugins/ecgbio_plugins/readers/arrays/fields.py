"""Finding the ECG, its rate and its unit among named arrays, in whichever container they came."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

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
_RATES_AGREE = 1.01  # the largest ratio of two stated rates that are no conflict
_MAX_LENGTH_RATIO = 20  # an array so many times shorter than the longest may still be a signal


@dataclass
class _Channel:
    key: Key
    name: str
    unit: str
    values: Array


class _RateRank(NamedTuple):
    """How surely a stated rate is a signal's. Ranks compare field by field, and the higher wins."""

    nearness: tuple[int, int]
    names_ecg: bool
    is_clear: bool


def from_fields(
    fields: Fields, path: Path, fs: float | None, lead: str | None, record: int | None
) -> Recording:
    """Return the recording that a container's fields hold."""
    fields, record = _of_one_label(fields, record)
    arrays = arrays_among(fields)
    clocks = {key: values for key, values in arrays.items() if _is_clock(key, values)}
    signals = {
        key: values
        for key, values in arrays.items()
        if key not in clocks and not _is_index(key, values)
    }
    channels = _of_one_record(_channels_of_signals(signals, fields), record)
    times = [_Channel(key, *split_unit(last_name(key)), values) for key, values in clocks.items()]
    if lead is None and len(channels) > 1 and _is_unnamed_clock(channels[0]):
        times.append(channels.pop(0))

    places = choose_leads([channel.name for channel in channels], lead, len(channels[0].values))
    main = channels[places[0]]
    rate = _stated_rate(main.key, fields, fs)
    chosen = [
        channel
        for channel in (channels[place] for place in places)
        if len(channel.values) == len(main.values) and _stated_rate(channel.key, fields, fs) == rate
    ]
    leads = [channel.values for channel in chosen]
    if best_times := _best_times(times, main):
        clock = Clock(path, best_times.unit, is_time_of_day=False, stated_fs=rate, given_fs=fs)
        leads = clock.place_whole(np.array([*leads, best_times.values], float))
        rate = clock.rate()
    names = [channel.name for channel in chosen]
    units = [unit_of(channel.unit) for channel in chosen]
    return assemble(leads, required_rate(rate, fs), names, units)


def arrays_among(fields: Fields) -> dict[Key, Array]:
    """Return the fields that hold more than one number."""
    return {
        key: value
        for key, value in fields.items()
        if isinstance(value, np.ndarray) and value.size > 1
    }


def _channels_of_signals(signals: dict[Key, Array], fields: Fields) -> list[_Channel]:
    if not signals:
        raise EcgbioError("the file holds no recording: it has no list of samples")
    # Beside the samples there may be short lists, such as gains or the places of beats.
    longest = max(max(values.shape) for values in signals.values())
    channels = []
    for key, values in signals.items():
        if max(values.shape) >= longest / _MAX_LENGTH_RATIO:
            channels += _channels(key, values, fields)
    return channels


def _best_times(clocks: list[_Channel], signal: _Channel) -> _Channel | None:
    """Return the nearest clock that has a time for each of a signal's samples, if there is one."""
    fitting = [
        clock
        for clock in clocks
        if len(clock.values) == len(signal.values) and _applies(clock.key, signal.key)
    ]
    return max(
        fitting,
        key=lambda clock: (_shared(clock.key, signal.key), _pace(clock.values)),
        default=None,
    )


def _of_one_label(fields: Fields, record: int | None) -> tuple[Fields, int | None]:
    """Keep one recording's rows of a long table. Also return --record, unless it chose them."""
    shapes = (value.shape for value in fields.values() if isinstance(value, np.ndarray))
    n_rows = max((max(shape) for shape in shapes if shape), default=0)
    columns = {key: value for key, value in fields.items() if np.shape(value)[:1] == (n_rows,)}
    labelling = [key for key, values in columns.items() if _is_label(last_name(key), values)]
    others = [last_name(key) for key in columns if key not in labelling]
    if not labelling or not any(map(may_name_signal, others)):
        return fields, record
    rest = {key: value for key, value in fields.items() if key not in labelling}
    label_columns = [map(str, columns[key]) for key in labelling]
    label_of_row = list(zip(*label_columns, strict=True))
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
    name, _ = split_unit(last_name(key))
    return is_time_name(name) and _mostly_rises(values)


def _is_index(key: Key, values: Array) -> bool:
    return is_index_name(last_name(key)) and _mostly_rises(values)


def _is_unnamed_clock(channel: _Channel) -> bool:
    values = channel.values
    rises = bool((values[1:] > values[:-1]).all()) and not cells.counts_up(values.astype(float))
    return rises and (not channel.name or is_time_name(channel.name))


def _shared(key: Key, other: Key) -> int:
    """Return how many parts two keys have in common at their start."""
    for place, (part, other_part) in enumerate(zip(key, other, strict=False)):
        if part != other_part:
            return place
    return min(len(key), len(other))


def _nearness(key: Key, signal: Key) -> tuple[int, int]:
    """Rank how near a field is to a signal. A sibling is nearer than a field inside a sibling."""
    return _shared(key, signal), -len(key)


def _plain_name(key: Key) -> str:
    """Return a key's last name in lower case and without marks, as the patterns above expect it."""
    return re.sub(r"[\W_]", "", last_name(key).lower())


def _applies(key: Key, signal: Key) -> bool:
    """Tell whether a field can describe a signal: not if it is another item's or sensor's."""
    unshared_parents = key[_shared(key, signal) : -1]
    return not any(isinstance(part, int) or is_other_signal(part) for part in unshared_parents)


def _nearest(pattern: str, signal: Key, fields: Fields, fits: Callable[[Any], object]) -> Any:
    """Return the fitting value, under a matching key, that is closest to a signal, or None."""
    keys = [
        key
        for key, value in fields.items()
        if re.fullmatch(pattern, _plain_name(key)) and _applies(key, signal) and fits(value)
    ]
    if not keys:
        return None
    return fields[max(keys, key=lambda key: _nearness(key, signal))]


def _one_number(value: Any) -> float:
    """Return a number that may be written as "500 Hz" or once for each channel, or else 0."""
    if isinstance(value, str):
        return cells.number(re.sub(r"(?i) ?(hz|hertz|/s(ec)?)$", "", value)) or 0.0
    is_one = isinstance(value, np.ndarray) and value.size and (value == value.flat[0]).all()
    return float(value.flat[0]) if is_one else 0.0


def _stated_rate(signal: Key, fields: Fields, fs: float | None) -> float | None:
    """Return the rate nearest to a signal. Where rates conflict, the user's must decide."""
    ranks = _ranks_of_rates(signal, fields)
    by_interval = _rate_by_interval(signal, fields)
    if not ranks:
        return by_interval
    best_key = max(ranks, key=lambda key: ranks[key])
    best = ranks[best_key]
    # The best rate must agree with its equals. A vague one must also agree with all clear ones.
    rates = {
        repr(last_name(key)): _one_number(fields[key])
        for key, rank in ranks.items()
        if rank == best or (rank.is_clear and not best.is_clear)
    }
    if by_interval and not best.is_clear:
        rates["the interval"] = by_interval
    if max(rates.values()) <= _RATES_AGREE * min(rates.values()):
        return _one_number(fields[best_key])
    if fs:
        return None
    stated = ", ".join(f"{name} says {rate:g} Hz" for name, rate in rates.items())
    raise EcgbioError(f"its sampling rates conflict: {stated}; give the right one with --fs")


def _ranks_of_rates(signal: Key, fields: Fields) -> dict[Key, _RateRank]:
    """Rank each field that could be a signal's sampling rate."""
    ranks = {}
    for key, value in fields.items():
        name = _plain_name(key)
        if re.fullmatch(_RATE, name) and _applies(key, signal) and _one_number(value) >= _MIN_HZ:
            ranks[key] = _RateRank(
                nearness=_nearness(key, signal),
                names_ecg=name.startswith("ecg"),
                is_clear=not re.fullmatch(_VAGUE_RATE, name),
            )
    return ranks


def _rate_by_interval(signal: Key, fields: Fields) -> float | None:
    interval = _nearest(_INTERVAL, signal, fields, lambda value: _one_number(value) > 0)
    if interval is None:
        return None
    unit = _nearest(f"({_INTERVAL})units?", signal, fields, lambda value: isinstance(value, str))
    # Without a unit, only seconds give a rate that an ECG could have.
    rate = 1 / (_one_number(interval) * (seconds_per(unit or "") or 1.0))
    return round(rate, 6) if rate >= _MIN_HZ else None


def _texts(pattern: str, key: Key, fields: Fields, count: int) -> list[str]:
    """Return the nearest list of `count` texts under a matching key, or else an empty list."""
    nearest = _nearest(pattern, key, fields, lambda value: len(_as_texts(value)) == count)
    return [text.strip() for text in _as_texts(nearest)]


def _text(pattern: str, key: Key, fields: Fields) -> str:
    """Return the nearest single text under a matching key, or ""."""
    texts = _texts(pattern, key, fields, count=1)
    return texts[0] if texts else ""


def _as_texts(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return value if isinstance(value, list) else []


def _channels(key: Key, values: Array, fields: Fields) -> list[_Channel]:
    """Split an array into its channels, which lie along its shorter axis."""
    if values.ndim > 2:
        raise EcgbioError(f"expected numbers in one or two dimensions, not {values.shape}")
    check_length(max(values.shape))
    rows = np.atleast_2d(values)
    if len(rows) > rows.shape[1]:
        rows = rows.T
    if len(rows) > MAX_CHANNELS:
        raise EcgbioError(f"an array of shape {values.shape} is not one recording")
    array_name, array_unit = split_unit(_array_title(key, fields))
    names = _row_names(key, rows, array_name, fields)
    units = _texts(_UNIT, key, fields, len(rows))
    if not units:
        units = [array_unit or _text(_UNIT, key, fields)] * len(rows)
    return [
        _Channel(key, usual_name(name) or name, unit, row)
        for name, unit, row in zip(names, units, rows, strict=True)
    ]


def _row_names(key: Key, rows: Array, array_name: str, fields: Fields) -> Sequence[str]:
    if len(rows) == 1:
        return [array_name]
    for pattern in (_NAMES, "desc(ription)?s?"):
        if labels := _texts(pattern, key, fields, len(rows)):
            return labels
    if is_other_signal(array_name):
        return [array_name] * len(rows)
    return standard_names(list(rows))


def _array_title(key: Key, fields: Fields) -> str:
    """Return an array's label, or its key. Under a key such as "data", a parent's may say more."""
    # An attribute of the array itself describes it. So does a label beside a plain key.
    if label := _label_under(key, key, fields):
        return label
    name = last_name(key)
    is_plain = not name or re.fullmatch(f"(?i){_PLAIN}", name)
    if not is_plain:
        return name
    if label := _label_under(key[:-1], key, fields):
        return label
    parents = (part for part in reversed(key[:-1]) if isinstance(part, str) and _says_kind(part))
    return next(parents, "")


def _label_under(parent: Key, signal: Key, fields: Fields) -> str:
    """Return the label that the fields directly under a key give a signal, or ""."""
    children = {key: value for key, value in fields.items() if key[:-1] == parent}
    for pattern in ("sensor", _NAMES):
        if label := _text(pattern, signal, children):
            return label
    name = _text("name|type", signal, children)
    if name and _says_kind(name):  # a "name" may also be the patient's
        return name
    description = _text("desc(ription)?", signal, children)
    return description if usual_name(description) else ""


def _says_kind(name: str) -> bool:
    return is_ecg(name) or is_other_signal(name)


def _of_one_record(channels: list[_Channel], record: int | None) -> list[_Channel]:
    """Where the items of a list repeat the same names, each is a recording: choose one."""
    by_list_item: dict[Key, list[_Channel]] = {}
    for channel in channels:
        by_list_item.setdefault(_outermost_list_item(channel.key), []).append(channel)
    groups = list(by_list_item.values())
    with_ecg = [group for group in groups if any(is_ecg(channel.name) for channel in group)]
    groups = with_ecg or groups
    namings = {tuple(channel.name for channel in group) for group in groups}
    if len(groups) > 1 and len(namings) == 1:
        return groups[choose_record(len(groups), record)]
    require_first(record)
    return channels


def _outermost_list_item(key: Key) -> Key:
    """Return a key up to and with its first place in a list, or () if it passes through none."""
    for length, part in enumerate(key, 1):
        if isinstance(part, int):
            return key[:length]
    return ()
