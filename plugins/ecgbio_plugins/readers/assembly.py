"""Putting a reader's arrays together as a recording, within the limits on size."""

import os
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ecgbio import Array, EcgbioError, InputTooLarge, Recording
from ecgbio_plugins.readers.channels import TWELVE_LEADS, is_minus_avr

MAX_SAMPLES = 250_000_000
"""The most samples that a lead may have, which is nearly three days at 1000 Hz."""
BYTES_PER_SAMPLE = 8
"""The size of a sample in memory, as a 64-bit float."""
MAX_CHANNELS = 256
CHUNK_SAMPLES = 200_000
"""How many samples of a binary file, over all its channels, a stream holds at a time."""

_MAX_UNPACKED_BYTES = 2 * 1024**3
_MAX_UNPACKED_RATIO = 200  # recordings pack 2 to 20 times; only a run of one value packs more
_ALWAYS_UNPACKED_BYTES = 50_000_000
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
_SAMPLES_TO_PROVE_ORDER = 20_000
_MAX_LIMB_LEAD_ERROR = 0.2  # the energy of the error, as a share of the expected leads' energy


def check_length(n_samples: int) -> None:
    """Refuse a lead that is empty or over the limit."""
    check_read_limit(BYTES_PER_SAMPLE * n_samples)
    if n_samples > MAX_SAMPLES:
        raise InputTooLarge(
            f"{n_samples:,} samples are over the limit of {MAX_SAMPLES:,}; split the file"
        )
    if not n_samples:
        raise EcgbioError("the file holds no samples")


def check_read_limit(n_bytes: int) -> None:
    """Apply the lower limit that a service may set for files from strangers."""
    limit = os.environ.get("ECGBIO_READ_LIMIT_MB", "")
    if limit and not limit.isdecimal():
        raise EcgbioError(f"ECGBIO_READ_LIMIT_MB is {limit!r}; give a whole number")
    if limit and n_bytes > int(limit) * 1e6:
        raise InputTooLarge(f"unpacked, the file is over the limit of {limit} MB")


def check_unpacked(n_bytes: int, path: Path) -> None:
    """Refuse a compressed file that would fill the memory or the disk."""
    check_read_limit(n_bytes)
    by_ratio = max(_MAX_UNPACKED_RATIO * path.stat().st_size, _ALWAYS_UNPACKED_BYTES)
    if n_bytes > min(by_ratio, _MAX_UNPACKED_BYTES):
        raise InputTooLarge(
            f"unpacked, the file is over the limit of {_MAX_UNPACKED_BYTES >> 30} GiB, or of "
            f"{_MAX_UNPACKED_RATIO} times its size; save the recording without compression"
        )


def required_rate(stated: float | None, given: float | None) -> float:
    """Return the file's rate, or else the user's. A rate is never assumed."""
    if rate := stated or given:
        return rate
    raise EcgbioError("the file does not state its sampling rate; give it with --fs")


def require_first(record: int | None) -> None:
    """Refuse a --record that a file of one recording does not have."""
    if record not in (None, 1):
        raise EcgbioError(
            f"there is no recording {record}, as the file holds one recording; leave out "
            "--record, or choose among its signals with --lead"
        )


def choose_record(count: int, record: int | None) -> int:
    """Return the place, from 0, of the recording that --record names, or of the only one."""
    if count == 1:
        require_first(record)
    elif record is None or not 1 <= record <= count:
        raise EcgbioError(f"the file holds {count} recordings; choose one with --record, from 1")
    return (record or 1) - 1


def standard_names(leads: Sequence[Array]) -> Sequence[str]:
    """Name twelve unnamed leads, if they prove to be in the standard order. Else name none."""
    if len(leads) == len(TWELVE_LEADS) and _are_limb_leads(leads[:6]):
        return TWELVE_LEADS
    return [""] * len(leads)


def _are_limb_leads(leads: Sequence[Array]) -> bool:
    """Tell whether six leads are I, II, III, aVR, aVL and aVF.

    The four later limb leads follow from I and II, which no other order would do.
    """
    starts = [np.asarray(lead[:_SAMPLES_TO_PROVE_ORDER], float) for lead in leads]
    # Steps, unlike levels, are free of each lead's own offset and drift.
    steps = np.nan_to_num(np.diff(starts))
    i, ii = steps[:2]
    expected = np.array([ii - i, -(i + ii) / 2, i - ii / 2, ii - i / 2])
    error = np.sum((steps[2:] - expected) ** 2)
    return bool(error < _MAX_LIMB_LEAD_ERROR * np.sum(expected**2))


def unit_factor(unit: str | None, wanted: str | None) -> float:
    """Return the factor that brings a part of a lead from its unit to the unit of the rest."""
    if bool(unit) != bool(wanted):
        raise EcgbioError("only some parts of a lead are in volts; export one of the parts")
    return _VOLTS[unit] / _VOLTS[wanted] if unit and wanted else 1.0


def assemble(
    signals: Sequence[Array], fs: float, names: Sequence[str], units: Sequence[str | None]
) -> Recording:
    """Make a recording of the first signal and those of its length, all in the first's unit."""
    check_length(len(signals[0]))
    kept = [
        i
        for i, signal in enumerate(signals)
        if len(signal) == len(signals[0]) and bool(units[i]) == bool(units[0])
    ]
    stacked = np.array([signals[i] for i in kept], float)
    for row, i in zip(stacked, kept, strict=True):
        if units[i] != units[0]:
            row *= unit_factor(units[i], units[0])
        if is_minus_avr(names[i]):
            row *= -1
    names = ["aVR" if is_minus_avr(name) else name for name in names]
    stacked.flags.writeable = False
    return Recording(stacked, fs, tuple(names[i] for i in kept), units[0])


def join(chunks: Iterator[Recording]) -> Recording:
    """Make one recording of consecutive chunks, without ever holding a single lead twice."""
    first, second = next(chunks, None), next(chunks, None)
    if first is None:
        raise EcgbioError("the file holds no samples")
    if second is None:
        return first
    stores = [array("d") for _ in first.leads]  # unlike numpy's arrays, these grow in place
    for chunk in chain([first, second], chunks):
        for store, lead in zip(stores, chunk.signals, strict=True):
            store.frombytes(np.ascontiguousarray(lead).data.cast("B"))
        check_length(len(stores[0]))
    signals = np.frombuffer(stores[0]) if len(stores) == 1 else np.array(stores)
    signals.flags.writeable = False
    return first.replace(signals=signals)
