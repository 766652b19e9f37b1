"""WFDB records: any storage format, multi-frequency and multi-segment."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import EcgbioError, Reader, Recording
from ecgbio_plugins.readers.channels import (
    assemble,
    check_length,
    choose_leads,
    required_rate,
    unit_of,
)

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
        import wfdb

        file = (header_of(path) or path).absolute()
        first_line = _first_line(file)
        # wfdb takes a missing rate to be 250 Hz, which is a guess.
        states_rate = bool(re.match(r"\S+\s+\d+\s+\.?\d", first_line))
        name = str(file.with_suffix(""))
        whole = _read_if_short(name, first_line)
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
        # wfdb reports millivolts when a header names no unit, also for a sound.
        units = [None if names[i] == "PCG" else unit_of(parts[0].units[i] or "") for i in chosen]
        return assemble(
            signals, rate * (factor if states_rate else 1), [names[i] for i in chosen], units
        )


def _read_if_short(name: str, first_line: str) -> Any:
    """Read a short record at once, since parsing its header twice would take as long again."""
    import wfdb

    match = re.match(r"[^/\s]+\s+(\d+)\s+\S+\s+(\d+)", first_line)
    if not match or not 0 < int(match[1]) * int(match[2]) <= _CHUNK_SAMPLES // 10:
        return None
    try:
        return wfdb.rdrecord(name, smooth_frames=False)
    except Exception:
        return None  # the careful way names the cause


def _first_line(header: Path) -> str:
    if header.stat().st_size > _MAX_HEADER_BYTES:
        raise EcgbioError("this is too large to be a WFDB header")
    lines = (line.strip() for line in header.read_text("ascii", "ignore").splitlines())
    first = next((line for line in lines if line and not line.startswith("#")), "")
    if not re.match(r"\S+\s+\d+(\s|$)", first):
        raise EcgbioError("this is not a WFDB header: it must start with a name and a signal count")
    return first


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
