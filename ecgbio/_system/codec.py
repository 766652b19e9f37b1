"""Arrays and plain data as bytes, with nothing in them that runs.

The layout is a 4-byte length, a JSON header of that length, then each array's bytes. The only
objects it can rebuild are scikit-learn's own estimators, looked up by name in that library's list.
"""

import json
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "dict": dict}
_LENGTH_BYTES = 4
_STORABLE_KINDS = "biufcU"  # numpy's letters for booleans, numbers of all kinds, and text


class Unstorable(TypeError):
    """A value that the format has no place for."""


def encode(value: Any, encode_other: Callable[[Any], Any]) -> Any:
    """Return a tree that JSON can hold, in which a container is a list that starts with its type.

    `encode_other` gives the node of whatever is neither a plain value nor such a container.
    """
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in _CONTAINERS.values():
        members = value.items() if kind is dict else value
        return [kind.__name__, *(encode(member, encode_other) for member in members)]
    return encode_other(value)


def decode(node: Any, decode_other: Callable[..., Any]) -> Any:
    """Undo `encode`. `decode_other` is called with the items of a node of `encode_other`."""
    if not isinstance(node, list):
        return node
    tag, members = node[0], node[1:]
    if tag in _CONTAINERS:
        return _CONTAINERS[tag]([decode(member, decode_other) for member in members])
    return decode_other(*node)


def dumps(value: Any) -> bytes:
    """Return the bytes of a value, or raise `Unstorable`."""
    buffers: list[bytes] = []

    def encode_other(value: Any) -> Any:
        kind = type(value)
        is_from_numpy = kind is np.ndarray or isinstance(value, np.generic)
        if is_from_numpy and value.dtype.kind in _STORABLE_KINDS:
            tag = "array" if kind is np.ndarray else "scalar"
            order = "F" if value.flags.f_contiguous and not value.flags.c_contiguous else "C"
            buffers.append(value.tobytes(order))
            return [tag, value.dtype.str, value.shape, order]
        if kind.__module__.startswith("sklearn.") and _estimators().get(kind.__name__) is kind:
            return ["sklearn", kind.__name__, encode(vars(value), encode_other)]
        raise Unstorable(f"{kind.__module__}.{kind.__name__}")

    header = json.dumps(encode(value, encode_other)).encode()
    return b"".join([len(header).to_bytes(_LENGTH_BYTES, "little"), header, *buffers])


def loads(data: bytes) -> Any:
    """Undo `dumps`."""
    header_end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
    offset = header_end  # where the next array starts

    def decode_other(tag: str, *fields: Any) -> Any:
        nonlocal offset
        if tag == "sklearn":
            class_name, attributes = fields
            estimator: Any = object.__new__(_estimators()[class_name])
            vars(estimator).update(decode(attributes, decode_other))
            return estimator
        dtype, shape, order = fields
        array = np.frombuffer(data, dtype, count=math.prod(shape), offset=offset)
        offset += array.nbytes
        array = array.reshape(shape, order=order).copy(order)
        return array if tag == "array" else array[()]

    return decode(json.loads(data[_LENGTH_BYTES:header_end]), decode_other)


@cache
def _estimators() -> dict[str, type]:
    from sklearn.utils import all_estimators

    return dict(all_estimators())
