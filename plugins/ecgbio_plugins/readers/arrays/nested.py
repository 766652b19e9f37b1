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
        fields: Fields = {}
        for name, child in value.items():
            fields |= flatten(child, (*key, str(name)))
        return fields
    if isinstance(value, np.ndarray) and value.dtype.kind not in "iuf":
        if value.dtype.names:
            return flatten({name: value[name] for name in value.dtype.names}, key)
        return flatten(value.squeeze().tolist(), key)
    if isinstance(value, list):
        return _flatten_list(value, key) if value else {}
    if isinstance(value, bytes | str):
        return {key: _text_or_samples(value)}
    if isinstance(value, np.ndarray | np.number | int | float) and not isinstance(value, bool):
        return {key: np.asarray(value).squeeze()}
    return {}


def _text_or_samples(text: bytes | str) -> Any:
    """Return the numbers in a long text that holds nothing else, and any other text as a string."""
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    if len(text) > _MIN_TEXT_OF_SAMPLES:
        separator = None if " " in text and ", " not in text else ","
        with contextlib.suppress(ValueError):
            return np.array(text.strip(", ").split(separator), float)
    return text


def _flatten_list(elements: list[Any], key: Key) -> Fields:
    if not isinstance(elements[0], Mapping):
        try:
            return {key: np.array(elements, float).squeeze()}
        except (ValueError, TypeError):
            if all(isinstance(element, bytes | str) for element in elements):
                return {key: [_text_or_samples(element) for element in elements]}
    parts = [flatten(element, key) for element in elements]
    longest = max((np.size(value) for part in parts for value in part.values()), default=0)
    if longest <= _MAX_PACKET and len(parts) >= _MIN_PACKETS:
        return _joined(parts)
    fields: Fields = {}
    for place, part in enumerate(parts):
        for inner_key, value in part.items():
            within_element = inner_key[len(key) :]
            fields[(*key, place, *within_element)] = value
    return fields


def _joined(packets: Sequence[Fields]) -> Fields:
    """Join each field over the packets, repeating a packet's time stamp for all its samples."""
    columns: dict[Key, list[Any]] = {}
    repeats: dict[Key, list[int]] = {}
    for packet in packets:
        for key, value in packet.items():
            columns.setdefault(key, []).append(value)
            repeats.setdefault(key, []).append(_n_samples_beside(key, packet))
    joined: Fields = {}
    for key, values in columns.items():
        column = _joined_column(key, values, repeats[key])
        if column is not None and not _is_all_missing(column):
            joined[key] = column
    return joined


def _n_samples_beside(key: Key, packet: Fields) -> int:
    """Return the length of the longest array with the same parent as a key, or 1 if none has."""
    siblings = (value for other_key, value in packet.items() if other_key[:-1] == key[:-1])
    return max((len(value) for value in siblings if _is_array(value)), default=1)


def _joined_column(key: Key, values: list[Any], repeats: list[int]) -> Any:
    """Join one field's values from all packets, or return None if their shapes do not fit."""
    if all(map(_is_array, values)):
        shapes_fit = len({value.shape[1:] for value in values}) == 1
        return np.concatenate(values) if shapes_fit else None
    if not all(np.ndim(value) == 0 for value in values):
        return None
    if all(value == values[0] for value in values):
        return values[0]  # such as a rate or a unit that every packet states
    if is_label_title(last_name(key)) and isinstance(values[0], str):
        return np.repeat(values, repeats).tolist()
    return np.repeat(_numbers(values), repeats)


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def _numbers(values: list[Any]) -> Any:
    """Read numbers, or times of day, that may be written as text."""
    if not any(isinstance(value, str) for value in values):
        return np.array(values, float)
    texts = [str(value) for value in values]
    parsed = cells.times_of_day(texts) if ":" in texts[0] else cells.numbers(texts)
    return parsed.values


def _is_all_missing(value: Any) -> bool:
    return isinstance(value, np.ndarray) and bool(np.isnan(value).all())
