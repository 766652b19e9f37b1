"""Telling whether Python objects that were given to a stage are the same."""

import io
import pickle
import uuid
from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from ecgbio._system.hashing import digest


def is_plain(value: Any) -> bool:
    """Tell whether a spec file can hold a value."""
    if isinstance(value, Mapping):
        return all(map(is_plain, [*value.keys(), *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    if isinstance(value, Enum):
        return isinstance(value, int | str)
    return isinstance(value, bool | int | float | str | PurePath | np.generic | None)


def state_digest(value: Any) -> str:
    """Hash all that an object holds. If it cannot be pickled, the hash matches no other."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            # A torch tensor's own pickle holds its address, which differs between equal tensors.
            if type(part).__module__.startswith("torch") and hasattr(part, "detach"):
                return np.array, (part.detach().cpu().numpy(),)
            return super().reducer_override(part)

    stream = io.BytesIO()
    try:
        Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(value)
    except Exception:
        return uuid.uuid4().hex
    return digest(stream.getvalue())


def holds_the_same(given: object, rebuilt: object) -> bool:
    """Tell whether an instance holds no more than one that was just built from its parameters."""
    if not hasattr(given, "__dict__"):
        return state_digest(given) == state_digest(rebuilt)
    for name, value in vars(given).items():
        computed = isinstance(getattr(type(given), name, None), cached_property)
        if name not in vars(rebuilt) and not computed:
            return False
        other = getattr(rebuilt, name)
        if value is not other and state_digest(value) != state_digest(other):
            return False
    return True
