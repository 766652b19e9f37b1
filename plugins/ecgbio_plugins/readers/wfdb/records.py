"""WFDB records: any storage format, multi-frequency and multi-segment."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording, StreamingReader
from ecgbio_plugins.readers.assembly import (
    CHUNK_SAMPLES,
    assemble,
    check_length,
    join,
    require_first,
    required_rate,
    unit_factor,
)
from ecgbio_plugins.readers.channels import choose_leads, unit_of
from ecgbio_plugins.readers.wfdb.header import TidyHeader, header_of, record_name, tidy_header
from ecgbio_plugins.readers.wfdb.plain import plain_record

_CHUNK_SAMPLES = 2_000_000  # wfdb needs many times a signal's size while it reads


@dataclass
class Wfdb(Reader, StreamingReader):
    """WFDB records, given by name, by header or by signal file."""

    suffixes = (".hea",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return header_of(path) is not None

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require_first(record)
        return join(_chunks(path, fs, lead, is_held_whole=True))

    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        require_first(record)
        return _chunks(path, fs, lead, is_held_whole=False)


def _chunks(
    path: Path, fs: float | None, lead: str | None, is_held_whole: bool
) -> Iterator[Recording]:
    header = tidy_header((header_of(path) or path).absolute())
    plain = plain_record(header.path.parent, header.lines) if _is_short(header) else None
    if plain is None:
        with record_name(header) as name:
            yield from _read_by_package(name, header, fs, lead, is_held_whole)
        return
    chosen = choose_leads(plain.names, lead, plain.signals.shape[1], ordered=True)
    chosen = list(dict.fromkeys(chosen))
    rate = required_rate(plain.fs, fs)
    yield _assemble(list(plain.signals[chosen]), rate, plain.names, plain.units, chosen)


def _read_by_package(
    name: str, tidy: TidyHeader, fs: float | None, lead: str | None, is_held_whole: bool
) -> Iterator[Recording]:
    import wfdb

    whole = None
    if _is_short(tidy):  # parsing its header twice would take as long again
        with contextlib.suppress(Exception):  # the careful way below names the cause
            whole = wfdb.rdrecord(name, smooth_frames=False)
    header = whole or wfdb.rdheader(name)
    segments = [(name, header, header.sig_len)]
    if isinstance(header, wfdb.MultiRecord):
        # The package would join segments without regard to their units, and fails at some gaps.
        paths = [None if own == "~" else str(Path(name).with_name(own)) for own in header.seg_name]
        segments = [
            (path or "", path and wfdb.rdheader(path), length)
            for path, length in zip(paths, header.seg_len, strict=True)
        ]
    parts = [part for _, part, _ in segments if part is not None]
    if not parts or not parts[0].n_sig or not parts[0].file_name:
        raise EcgbioError("the header lists no signals")

    names = [name or "" for name in parts[0].sig_name]
    per_frame, frames = parts[0].samps_per_frame, header.sig_len
    n_held = (frames or 0) * max(per_frame) if is_held_whole else 0
    chosen = choose_leads(names, lead, n_held, ordered=True)
    chosen = [i for i in dict.fromkeys(chosen) if per_frame[i] == per_frame[chosen[0]]]
    # wfdb takes a missing rate to be 250 Hz, which is a guess.
    states_rate = re.match(r"\S+ \d+ \.?\d", tidy.lines[0])
    rate = required_rate(header.fs * per_frame[chosen[0]] if states_rate else None, fs)
    if whole:
        yield _assemble([whole.e_p_signal[i] for i in chosen], rate, names, whole.units, chosen)
        return

    if frames is not None:
        check_length(frames * per_frame[chosen[0]])
    step = max((_CHUNK_SAMPLES if is_held_whole else CHUNK_SAMPLES) // sum(per_frame), 1)
    units = parts[0].units
    for path, part, length in segments:
        places = {i: i for i in chosen} if part else {}
        if part and getattr(header, "layout", "") == "variable":
            places = {i: part.sig_name.index(names[i]) for i in chosen if names[i] in part.sig_name}
        for start, stop in _stretches(part, length, step):
            signals = {}
            if places:
                channels = list(places.values())
                found = wfdb.rdrecord(path, start, stop, channels=channels, smooth_frames=False)
                for i, signal, unit in zip(places, found.e_p_signal, found.units, strict=True):
                    signals[i] = signal * unit_factor(unit_of(unit or ""), unit_of(units[i] or ""))
            for i in set(chosen) - set(signals):
                signals[i] = np.full(((stop or 0) - start) * per_frame[i], np.nan)
            yield _assemble([signals[i] for i in chosen], rate, names, units, chosen)


def _stretches(part: Any, length: int | None, step: int) -> Sequence[tuple[int, int | None]]:
    """Split a segment's frames. Format 8 holds differences, which add up only from the start."""
    if length is None or (length and part and "8" in part.fmt):
        return [(0, length)]
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def _assemble(
    signals: Sequence[Array], fs: float, names: list[str], units: list[str], chosen: list[int]
) -> Recording:
    # A header that names no unit means millivolts, but not for a sound.
    known = [None if names[i] == "PCG" else unit_of(units[i] or "") for i in chosen]
    return assemble(signals, fs, [names[i] for i in chosen], known)


def _is_short(header: TidyHeader) -> bool:
    match = re.match(r"[^/ ]+ (\d+) \S+ (\d+)", header.lines[0])
    return match is not None and 0 < int(match[1]) * int(match[2]) <= _CHUNK_SAMPLES // 10
