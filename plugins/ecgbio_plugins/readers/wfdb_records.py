"""WFDB records: any storage format, multi-frequency and multi-segment."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording
from ecgbio_plugins.readers.channels import (
    assemble,
    check_length,
    choose_leads,
    required_rate,
    unit_of,
)
from ecgbio_plugins.readers.wfdb_plain import plain_record

_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_CHUNK_SAMPLES = 2_000_000
_MAX_HEADER_BYTES = 4_000_000


def header_of(path: Path) -> Path | None:
    """Return the header that a record's name, or one of its signal files, belongs to."""
    if path.suffix == ".hea":
        return path if path.is_file() else None
    if not path.is_file():
        header = Path(f"{path}.hea")
        return header if header.is_file() else None
    header = path.with_suffix(".hea")
    if header.is_file() and header.stat().st_size <= _MAX_HEADER_BYTES:
        return header if path.name.encode() in header.read_bytes() else None
    return None


@dataclass
class Wfdb(Reader):
    """WFDB records, given by name, by header or by signal file."""

    suffixes = (".hea",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return header_of(path) is not None

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        file = (header_of(path) or path).absolute()
        lines = _lines(file)
        plain = plain_record(file.parent, lines) if _is_short(lines[0]) else None
        if plain is None:
            return _read_any(file, lines[0], fs, lead)
        chosen = choose_leads(plain.names, lead, plain.signals.shape[1], ordered=True)
        chosen = list(dict.fromkeys(chosen))
        rate = required_rate(plain.fs, fs)
        return _assemble(list(plain.signals[chosen]), rate, plain.names, plain.units, chosen)


def _read_any(file: Path, first_line: str, fs: float | None, lead: str | None) -> Recording:
    import wfdb

    # wfdb takes a missing rate to be 250 Hz, which is a guess.
    states_rate = bool(re.match(r"\S+\s+\d+\s+\.?\d", first_line))
    name = str(file.with_suffix(""))
    whole = None
    if _is_short(first_line):  # parsing its header twice would take as long again
        with contextlib.suppress(Exception):  # the careful way names the cause
            whole = wfdb.rdrecord(name, smooth_frames=False)
    header = whole or wfdb.rdheader(name, rd_segments=True)
    parts = [part for part in getattr(header, "segments", [header]) if part is not None]
    if not parts or not parts[0].n_sig or not parts[0].file_name:
        raise EcgbioError("the header lists no signals")
    for part in parts:
        _check_promise(part, file.parent)
    rate = required_rate(header.fs if states_rate else None, fs)
    names = [name or "" for name in parts[0].sig_name]
    per_frame = parts[0].samps_per_frame
    frames = header.sig_len
    chosen = choose_leads(names, lead, (frames or 0) * max(per_frame), ordered=True)
    chosen = [i for i in dict.fromkeys(chosen) if per_frame[i] == per_frame[chosen[0]]]
    factor = per_frame[chosen[0]]

    def stretch(start: int, stop: int | None) -> Any:
        found = wfdb.rdrecord(name, start, stop, channels=chosen, smooth_frames=False)
        return found.e_p_signal

    if frames is not None:
        check_length(frames * factor)
    step = max(_CHUNK_SAMPLES // sum(per_frame), 1)
    signals: Any
    if whole:
        signals = [whole.e_p_signal[i] for i in chosen]
    elif frames is None or frames <= step:
        signals = stretch(0, None)
    else:  # wfdb needs many times a signal's size while it reads
        signals = np.empty((len(chosen), frames * factor))
        for start in range(0, frames, step):
            signals[:, start * factor : (start + step) * factor] = stretch(
                start, min(start + step, frames)
            )
    return _assemble(signals, rate * (factor if states_rate else 1), names, parts[0].units, chosen)


def _assemble(
    signals: Sequence[Array], fs: float, names: list[str], units: list[str], chosen: list[int]
) -> Recording:
    # A header that names no unit means millivolts, but not for a sound.
    known = [None if names[i] == "PCG" else unit_of(units[i] or "") for i in chosen]
    return assemble(signals, fs, [names[i] for i in chosen], known)


def _is_short(first_line: str) -> bool:
    match = re.match(r"[^/\s]+\s+(\d+)\s+\S+\s+(\d+)", first_line)
    return match is not None and 0 < int(match[1]) * int(match[2]) <= _CHUNK_SAMPLES // 10


def _lines(header: Path) -> list[str]:
    """Return a header's lines, without the comments."""
    if header.stat().st_size > _MAX_HEADER_BYTES:
        raise EcgbioError("this is too large to be a WFDB header")
    stripped = (line.strip() for line in header.read_text("ascii", "ignore").splitlines())
    lines = [line for line in stripped if line and not line.startswith("#")]
    if not lines or not re.match(r"\S+\s+\d+(\s|$)", lines[0]):
        raise EcgbioError("this is not a WFDB header: it must start with a name and a signal count")
    return lines


def _check_promise(header: Any, folder: Path) -> None:
    """Refuse a header that promises more samples than its files hold, before allocating them."""
    for name in set(header.file_name or ()) - {"~"}:
        own = [i for i, other in enumerate(header.file_name) if other == name]
        if not (folder / name).is_file():
            raise EcgbioError(f"the signal file {name} is missing; keep it beside its header")
        first = own[0]
        if header.fmt[first] in _BYTES_PER_SAMPLE:
            frame = (
                sum(header.samps_per_frame[i] for i in own) * _BYTES_PER_SAMPLE[header.fmt[first]]
            )
            held = int(
                ((folder / name).stat().st_size - (header.byte_offset[first] or 0)) / frame + 1e-6
            )
        else:
            import soundfile

            held = soundfile.info(folder / name).frames // header.samps_per_frame[first]
        if (header.sig_len or 0) > held:
            raise EcgbioError(
                f"the header promises {header.sig_len} samples, but {name} holds {held}"
            )
