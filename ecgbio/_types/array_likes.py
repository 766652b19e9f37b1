"""Taking numbers and labels out of other libraries' arrays, without losing what those say."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio._types.errors import EcgbioError

MISSING = ("None", "", "NaT", "nan", "<NA>")
"""The ways in which Python, numpy and pandas print a missing value."""


def as_array(values: Any) -> NDArray[Any]:
    """Return a plain array of a tensor, a frame or any other array. A masked value becomes NaN."""
    if type(values) is np.ndarray:
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if _is_tensor(values):
        tensor = values.detach().cpu()
        is_unknown_to_numpy = str(tensor.dtype) == "torch.bfloat16"
        return np.asarray(tensor.float() if is_unknown_to_numpy else tensor)
    if isinstance(values, list | tuple) and not all(map(np.isscalar, values)):
        return np.array([as_array(part) for part in values])
    return np.asarray(values)


def as_floats(values: Any, what: str) -> NDArray[Any]:
    """Return an array of floats, with NaN for whatever is masked or missing.

    Args:
        values: Any kind of array.
        what: What the user knows them as, for an error.
    """
    try:
        array = as_array(values)
        if array.dtype == object:
            import pandas as pd

            array = np.where(pd.isna(array), np.nan, array)
        # numpy would turn complex numbers (c), durations (m) and dates (M) into floats too.
        is_real = array.dtype.kind not in "cmM"
        if is_real:
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise EcgbioError(f"{what} is not an array of real numbers, with rows of one length")


def as_labels(values: Any, what: str) -> list[Any]:
    """Return the plain values of a list, a tensor or a column, with None for masked ones.

    Args:
        values: The labels, in the shape (n,) or (n, 1).
        what: The parameter's name, for an error.
    """
    if not np.iterable(values):
        raise EcgbioError(f"{what} is {values!r}; give a list with an item for each")
    if hasattr(values, "columns"):  # iterating over a frame would give its titles
        values = np.asarray(values)
    return [as_label(value, what) for value in values]


def as_label(value: Any, what: str) -> Any:
    """Return the single value that a tensor, an array or a list holds, or None if it is masked."""
    if isinstance(value, str) or (isinstance(value, tuple) and len(value) > 1):
        return value
    if np.ma.is_masked(value):
        return None
    if isinstance(value, list | tuple) or hasattr(value, "shape"):
        array = np.asarray(value) if isinstance(value, np.ndarray) else as_array(value)
        if array.size != 1:
            raise EcgbioError(
                f"an item of {what} has {array.size} values; give one for each, not a row of them"
            )
        value = array.flat[0]
    if isinstance(value, float | np.floating) and _is_too_coarse(value):
        raise EcgbioError(
            f"{what} holds {value:.0f} as a float too short for so many digits, so different "
            "numbers may have become one; give integers or text"
        )
    return value


def _is_too_coarse(value: Any) -> bool:
    """Tell whether the next whole number cannot be told from this one in the same type."""
    return bool(np.isfinite(value) and np.spacing(abs(value)) > 1)


def as_text(value: Any) -> str:
    """Return a cell or a name as text, or "" if it is missing.

    One gap makes pandas hold a column's integers as floats, so 7.0 gives "7".
    """
    if isinstance(value, str):
        return str(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "" if text in MISSING else re.sub(r"^(-?\d+)\.0$", r"\1", text)


def axis_labels(values: Any, axis: int) -> list[Any] | None:
    """Return what a frame or an xarray calls the places of an axis, unless it only counts them."""
    if hasattr(values, "dims"):
        index = values.indexes.get(values.dims[axis])
    elif hasattr(values, "columns"):
        index = values.columns if axis == 1 else getattr(values, "index", None)
    else:
        return None
    if index is None or type(index).__name__ == "RangeIndex":
        return None
    return list(index)


def _is_tensor(values: Any) -> bool:
    """Tell whether this is a tensor of torch, without importing torch."""
    return hasattr(values, "detach") and hasattr(values, "cpu")
