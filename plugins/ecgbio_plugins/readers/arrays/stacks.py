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
    """Return the samples between the zeros that pad an array of shape (n_leads, n_samples)."""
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
    numeric = {name: array for name, array in arrays.items() if _holds_numbers(array)}
    if not numeric:
        return read({}, record)
    shape = max(numeric.values(), key=lambda array: array.size).shape
    lengths = [length for length in shape if length > 1]
    wants_first = record in (None, 1)
    if len(shape) > 3 or len(lengths) < 2 or (shape[0] == 1 and wants_first):
        return read({}, record)
    if len(lengths) == 2 and min(lengths) <= MAX_CHANNELS and wants_first:
        # This may be the leads of one recording, as their names or --lead would show.
        try:
            return read({}, record)
        except UnclearLead as error:
            if min(lengths) != shape[0]:  # the leads are columns, so no row is a recording
                raise
            if record is None:
                raise EcgbioError(
                    f"{error}. If each row is a recording, choose one with --record, from 1"
                ) from error
    _check_axes(shape)
    place = choose_record(shape[0], record)
    return read(_row(numeric, shape, place, path), None)


def _holds_numbers(array: Any) -> bool:
    return array.dtype.kind in "iuf" and array.ndim > 0 and bool(array.size)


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
    n_recordings, row_shape = shape[0], shape[1:]
    stacks = {name: array for name, array in arrays.items() if len(array) == n_recordings}
    check_unpacked(sum(stack.nbytes for stack in stacks.values()) // n_recordings, path)
    rows = {name: np.asarray(stack[place]) for name, stack in stacks.items()}
    has_samples_first = row_shape[0] > row_shape[-1]
    signals = {
        name: np.atleast_2d(row.T if has_samples_first else row)
        for name, row in rows.items()
        if row.shape == row_shape
    }
    n_samples = max(row_shape)
    of_recording = dict(arrays) | rows
    clocks = {name: array for name, array in of_recording.items() if array.shape == (n_samples,)}
    kept = unpadded(np.vstack(list(signals.values())))
    return rows | {name: array[..., kept] for name, array in (clocks | signals).items()}
