"""Taking one recording out of an array that holds many along its first axis."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ecgbio import Array, EcgbioError, Recording
from ecgbio_plugins.readers.assembly import MAX_CHANNELS, check_unpacked, choose_record
from ecgbio_plugins.readers.channels import UnclearLead

_MIN_PADDING = 8  # samples; a signal may itself be zero for fewer
_MIN_SAMPLES = 1000  # a shorter row of a tall array may as well be one moment of many recordings

_Name = TypeVar("_Name")


def unpadded(values: Array) -> slice:
    """Return the samples that lie between the zeros at both ends, of shape (n_leads, n_samples)."""
    used = np.flatnonzero(values.any(axis=0))
    if not len(used):
        return slice(None)
    start, stop = used[0], used[-1] + 1
    return slice(
        start if start >= _MIN_PADDING else None,
        stop if values.shape[1] - stop >= _MIN_PADDING else None,
    )


def read_stack(
    arrays: Mapping[_Name, Any],
    read: Callable[[Mapping[_Name, Any], int | None], Recording],
    path: Path,
    record: int | None,
) -> Recording:
    """Read the chosen recording if the largest array holds many, or else the whole file.

    Args:
        arrays: The file's arrays, which may still be on disk.
        read: Makes the recording, with the arrays that it is given in place of the file's own.
            It is given --record too, unless that has chosen those arrays.
        path: The file.
        record: The user's --record.
    """
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "iuf" and a.ndim and a.size}
    if not numeric:
        return read({}, record)
    shape = max(numeric.values(), key=lambda a: a.size).shape
    axes = sorted(length for length in shape if length > 1)
    if len(shape) > 3 or len(axes) < 2 or (shape[0] == 1 and record in (None, 1)):
        return read({}, record)
    if len(axes) == 2 and axes[0] <= MAX_CHANNELS and record in (None, 1):
        # This may be the leads of one recording, as their names or --lead would show.
        try:
            return read({}, record)
        except UnclearLead as error:
            if axes[0] != shape[0]:
                raise
            if record is None:
                raise EcgbioError(
                    f"{error}. If each row is a recording, choose one with --record, from 1"
                ) from error
    _check_axes(shape)
    return read(_row(numeric, shape, choose_record(shape[0], record), path), None)


def _check_axes(shape: tuple[int, ...]) -> None:
    if len(shape) == 2:
        is_clear = shape[1] >= min(shape[0], _MIN_SAMPLES)
    else:
        is_clear = min(shape[1:]) <= MAX_CHANNELS < max(shape[1:])
    if not is_clear:
        raise EcgbioError(
            f"which axis of the shape {shape} holds the recordings, and which the samples? "
            "Save the array as (recordings, samples, leads), even if it has only one lead"
        )


def _row(
    arrays: Mapping[_Name, Any], shape: tuple[int, ...], place: int, path: Path
) -> dict[_Name, Any]:
    """Read one row of each array that has a row for each recording, and cut off its padding."""
    stacks = {name: a for name, a in arrays.items() if len(a) == shape[0]}
    check_unpacked(sum(a.nbytes for a in stacks.values()) // shape[0], path)
    rows = {name: np.asarray(a[place]) for name, a in stacks.items()}
    signals = {
        name: np.atleast_2d(row.T if shape[1] > shape[-1] else row)
        for name, row in rows.items()
        if row.shape == shape[1:]
    }
    clocks = {name: a for name, a in (dict(arrays) | rows).items() if a.shape == (max(shape[1:]),)}
    kept = unpadded(np.vstack(list(signals.values())))
    return rows | {name: a[..., kept] for name, a in (clocks | signals).items()}
