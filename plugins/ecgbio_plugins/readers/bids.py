"""The JSON sidecar that describes a BIDS table, which has no header of its own."""

import json
from pathlib import Path
from typing import Any

from ecgbio import EcgbioError, open_text
from ecgbio_plugins.readers.devices import Header

_MAX_BYTES = 1_000_000
_LEVELS = 4  # the data set, the subject, the session and the kind of data


def sidecar(table: Path) -> dict[str, Any]:
    """Return what a table's sidecars state, including those that it inherits from above."""
    stem = Path(table.name.removesuffix(".gz")).stem
    files = [table.with_name(f"{stem}.json")]
    if stem.endswith("_physio"):
        # A sidecar applies if the table's name has every part of the sidecar's. The nearest wins.
        parts = set(stem.split("_"))
        files = [
            file
            for folder in reversed(table.absolute().parents[:_LEVELS])
            for file in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name))
            if set(file.stem.split("_")) <= parts
        ]
    stated: dict[str, Any] = {}
    for file in files:
        if file.is_file() and file.stat().st_size <= _MAX_BYTES:
            stated |= _fields(file)
    return stated if "SamplingFrequency" in stated else {}


def _fields(file: Path) -> dict[str, Any]:
    with open_text(file) as opened:
        text = opened.read()
    try:
        fields = json.loads(text)
    except ValueError as error:
        if "SamplingFrequency" in text:
            raise EcgbioError(f"its sidecar {file.name} is not valid JSON; correct it") from error
        return {}
    return fields if isinstance(fields, dict) else {}


def bids_header(table: Path) -> Header | None:
    """Return the rate, names and units in a table's sidecar, if it has one."""
    stated = sidecar(table)
    if not stated:
        return None
    try:
        columns = [str(name) for name in stated.get("Columns", [])]
        units = [str(stated.get(name, {}).get("Units", "")) for name in columns]
        fs = float(stated["SamplingFrequency"])
    except (ValueError, TypeError, AttributeError) as error:
        raise EcgbioError(
            "its sidecar needs a number as SamplingFrequency, and a list of names as Columns"
        ) from error
    # In BIDS, "cardiac" is an ECG or a pulse wave. The quality gate tells them apart by shape.
    has_ecg = any("ecg" in name.lower() for name in columns)
    names = ["cardiac ECG" if name == "cardiac" and not has_ecg else name for name in columns]
    return Header(0, names, units, fs)
