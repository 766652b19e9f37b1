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
        items = value.items() if kind is dict else value
        return [kind.__name__, *(encode(item, encode_other) for item in items)]
    return encode_other(value)


def decode(node: Any, decode_other: Callable[..., Any]) -> Any:
    """Undo `encode`. `decode_other` is called with the items of a node of `encode_other`."""
    if not isinstance(node, list):
        return node
    if node[0] in _CONTAINERS:
        return _CONTAINERS[node[0]]([decode(item, decode_other) for item in node[1:]])
    return decode_other(*node)


def dumps(value: Any) -> bytes:
    buffers: list[bytes] = []

    def other(value: Any) -> Any:
        kind = type(value)
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcU":
            order = "F" if value.flags.f_contiguous and not value.flags.c_contiguous else "C"
            buffers.append(value.tobytes(order))
            return [
                "array" if kind is np.ndarray else "scalar",
                value.dtype.str,
                value.shape,
                order,
            ]
        if kind.__module__.startswith("sklearn.") and _estimators().get(kind.__name__) is kind:
            return ["sklearn", kind.__name__, encode(vars(value), other)]
        raise Unstorable(f"{kind.__module__}.{kind.__name__}")

    header = json.dumps(encode(value, other)).encode()
    return b"".join([len(header).to_bytes(4, "little"), header, *buffers])


def loads(data: bytes) -> Any:
    offset = 4 + int.from_bytes(data[:4], "little")

    def other(tag: str, *rest: Any) -> Any:
        nonlocal offset
        if tag == "sklearn":
            estimator: Any = object.__new__(_estimators()[rest[0]])
            vars(estimator).update(decode(rest[1], other))
            return estimator
        dtype, shape, order = rest
        array = np.frombuffer(data, dtype, math.prod(shape), offset)
        offset += array.nbytes
        array = array.reshape(shape, order=order).copy(order)
        return array if tag == "array" else array[()]

    return decode(json.loads(data[4:offset]), other)


@cache
def _estimators() -> dict[str, type]:
    from sklearn.utils import all_estimators

    return dict(all_estimators())
