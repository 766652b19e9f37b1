"""Arrays and plain data as bytes, with nothing in them that runs.

The layout is a 4-byte length, a JSON header of that length, then each array's bytes. The only
objects it can rebuild are scikit-learn's own estimators, looked up by name in that library's list.
"""

import json
import math
from functools import cache
from typing import Any

import numpy as np


class Unstorable(TypeError):
    """A value that the format has no place for."""


def dumps(value: Any) -> bytes:
    buffers: list[bytes] = []
    header = json.dumps(_encode(value, buffers)).encode()
    return b"".join([len(header).to_bytes(4, "little"), header, *buffers])


def loads(data: bytes) -> Any:
    end = 4 + int.from_bytes(data[:4], "little")
    return _decode(json.loads(data[4:end]), data, [end])


def _encode(value: Any, buffers: list[bytes]) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcU":
        order = "F" if value.flags.f_contiguous and not value.flags.c_contiguous else "C"
        buffers.append(value.tobytes(order))
        return ["array" if kind is np.ndarray else "scalar", value.dtype.str, value.shape, order]
    if kind in (list, tuple, set):
        return [kind.__name__, *(_encode(item, buffers) for item in value)]
    if kind is dict:
        return ["dict", *(_encode(pair, buffers) for pair in value.items())]
    if kind.__module__.startswith("sklearn.") and _estimators().get(kind.__name__) is kind:
        return ["sklearn", kind.__name__, _encode(vars(value), buffers)]
    raise Unstorable(f"{kind.__module__}.{kind.__name__}")


def _decode(node: Any, data: bytes, offset: list[int]) -> Any:
    if not isinstance(node, list):
        return node
    tag, *rest = node
    if tag in ("array", "scalar"):
        dtype, shape, order = rest
        array = np.frombuffer(data, dtype, math.prod(shape), offset[0])
        offset[0] += array.nbytes
        array = array.reshape(shape, order=order).copy(order)
        return array if tag == "array" else array[()]
    if tag == "sklearn":
        estimator: Any = object.__new__(_estimators()[rest[0]])
        vars(estimator).update(_decode(rest[1], data, offset))
        return estimator
    container = {"list": list, "tuple": tuple, "set": set, "dict": dict}[tag]
    return container([_decode(item, data, offset) for item in rest])


@cache
def _estimators() -> dict[str, type]:
    from sklearn.utils import all_estimators

    return dict(all_estimators())
