"""The commonest WFDB record, one file of 16-bit samples, read without the wfdb package.

That package takes longer to import, and to parse one header, than a decision takes. Whatever is
not spelt out in full here is left to it.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgbio import Array

_RECORD = re.compile(r"[-\w]+ (?P<n_signals>\d+) (?P<fs>\d+(?:\.\d+)?) (?P<n_samples>\d+)")
_SIGNAL = re.compile(
    r"(?P<storage>(?P<file>[-\w]+\.\w+) 16(?:\+(?P<offset>\d{1,6}))?) "
    r"(?P<gain>\d{1,9}(?:\.\d+)?)(?:\((?P<baseline>-?\d{1,9})\))?(?:/(?P<unit>\w+))? "
    r"\d+ (?P<zero>-?\d{1,9}) -?\d+ -?\d+ \d+ (?P<name>[A-Za-z][ -~]*)"
)
_MISSING = -32768
_DEFAULT_GAIN = 200.0  # what the format means by a gain of 0


@dataclass
class PlainRecord:
    """A record's signals, of shape (n_signals, n_samples), with the name and the unit of each."""

    signals: Array
    fs: float
    names: list[str]
    units: list[str]


def plain_record(folder: Path, lines: list[str]) -> PlainRecord | None:
    """Read the record that a header's lines describe, if it is of this kind and whole."""
    record = _RECORD.fullmatch(lines[0])
    signals = [match for line in lines[1:] if (match := _SIGNAL.fullmatch(line))]
    if not record or not int(record["n_signals"]) == len(signals) == len(lines) - 1:
        return None
    if len({signal["storage"] for signal in signals}) != 1:
        return None
    count = len(signals) * int(record["n_samples"])
    try:
        stored = np.fromfile(
            folder / signals[0]["file"], "<i2", count, offset=int(signals[0]["offset"] or 0)
        )
    except (OSError, ValueError):
        return None
    if len(stored) < count:
        return None
    stored = stored.reshape(-1, len(signals)).T
    baselines = np.array([[float(signal["baseline"] or signal["zero"])] for signal in signals])
    gains = np.array([[float(signal["gain"]) or _DEFAULT_GAIN] for signal in signals])
    return PlainRecord(
        np.where(stored == _MISSING, np.nan, (stored - baselines) / gains),
        float(record["fs"]),
        [signal["name"] for signal in signals],
        [signal["unit"] or "mV" for signal in signals],
    )
