"""Turning a container's nested values into flat fields, each under the names that lead to it."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgbio import EcgbioError
from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.long_tables import is_label_title

Key = tuple[str | int, ...]
"""The names, and the places in lists, that lead to a value."""
Fields = dict[Key, Any]
"""Each value is an array of numbers, perhaps of no dimensions, a text or a list of texts."""

_MAX_DEPTH = 30
_MIN_TEXT_OF_SAMPLES = 500  # characters; monitors write all samples in one text
_MAX_PACKET = 1024  # samples; a longer list is a lead or a recording of its own
_MIN_PACKETS = 16  # and a shorter list of lists may be the leads of one recording


def last_name(key: Key) -> str:
    """Return the name that is nearest to a value, or "" if only places lead to it."""
    return next((part for part in reversed(key) if isinstance(part, str)), "")


def flatten(value: Any, key: Key = ()) -> Fields:
    """Return everything in a nested value. A list of samples or packets becomes one array."""
    if len(key) > _MAX_DEPTH:
        raise EcgbioError(f"its values are nested over {_MAX_DEPTH} deep; is this a recording?")
    if isinstance(value, Mapping):
        parts = (flatten(item, (*key, str(name))) for name, item in value.items())
        return {inner: item for part in parts for inner, item in part.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind not in "iuf":
        if value.dtype.names:
            return flatten({name: value[name] for name in value.dtype.names}, key)
        return flatten(value.squeeze().tolist(), key)
    if isinstance(value, list):
        return _flatten_list(value, key) if value else {}
    if isinstance(value, str) and len(value) > _MIN_TEXT_OF_SAMPLES:
        with contextlib.suppress(ValueError):
            separator = None if " " in value and ", " not in value else ","
            return {key: np.array(value.strip(", ").split(separator), float)}
    if isinstance(value, bytes | str):
        return {key: value.decode(errors="replace") if isinstance(value, bytes) else value}
    is_numeric = isinstance(value, np.ndarray | np.number | int | float)
    return {key: np.asarray(value).squeeze()} if is_numeric and not isinstance(value, bool) else {}


def _flatten_list(items: list[Any], key: Key) -> Fields:
    if not isinstance(items[0], Mapping):
        try:
            return {key: np.array(items, float).squeeze()}
        except (ValueError, TypeError):
            if all(isinstance(item, bytes | str) for item in items):
                return {key: [flatten(item)[()] for item in items]}
    parts = [flatten(item, key) for item in items]
    longest = max((np.size(value) for part in parts for value in part.values()), default=0)
    if longest <= _MAX_PACKET and len(parts) >= _MIN_PACKETS:
        return _joined(parts)
    return {
        (*key, place, *inner[len(key) :]): value
        for place, part in enumerate(parts)
        for inner, value in part.items()
    }


def _joined(packets: Sequence[Fields]) -> Fields:
    """Join each field over the packets, repeating a packet's time stamp for all its samples."""
    columns: dict[Key, list[Any]] = {}
    repeats: dict[Key, list[int]] = {}
    for packet in packets:
        for key, value in packet.items():
            columns.setdefault(key, []).append(value)
            beside = (other for inner, other in packet.items() if inner[:-1] == key[:-1])
            lengths = [
                len(other) for other in beside if isinstance(other, np.ndarray) and other.ndim
            ]
            repeats.setdefault(key, []).append(max(lengths, default=1))
    joined: Fields = {}
    for key, values in columns.items():
        if all(isinstance(value, np.ndarray) and value.ndim for value in values):
            if len({value.shape[1:] for value in values}) == 1:
                joined[key] = np.concatenate(values)
        elif all(np.ndim(value) == 0 for value in values):
            if all(value == values[0] for value in values):
                joined[key] = values[0]  # such as a rate or a unit that every packet states
            elif is_label_title(last_name(key)) and isinstance(values[0], str):
                joined[key] = np.repeat(values, repeats[key]).tolist()
            else:
                joined[key] = np.repeat(_numbers(values), repeats[key])
    return {key: value for key, value in joined.items() if not _is_all_missing(value)}


def _numbers(values: list[Any]) -> Any:
    """Read numbers, or times of day, that may be written as text."""
    if not any(isinstance(value, str) for value in values):
        return np.array(values, float)
    texts = [str(value) for value in values]
    return cells.times_of_day(texts)[0] if ":" in texts[0] else cells.numbers(texts, False)[0]


def _is_all_missing(value: Any) -> bool:
    return isinstance(value, np.ndarray) and bool(np.isnan(value).all())
