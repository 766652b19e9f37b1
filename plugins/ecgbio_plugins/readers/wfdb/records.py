"""WFDB records: any storage format, multi-frequency and multi-segment."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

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
    path: Path, fs: float | None, lead: str | None, *, is_held_whole: bool
) -> Iterator[Recording]:
    header = tidy_header((header_of(path) or path).absolute())
    plain = plain_record(header.path.parent, header.lines) if _is_short(header) else None
    if plain is None:
        with record_name(header) as name:
            yield from _read_by_package(name, header, fs, lead, is_held_whole=is_held_whole)
        return
    chosen = choose_leads(plain.names, lead, plain.signals.shape[1], ordered=True)
    chosen = list(dict.fromkeys(chosen))
    rate = required_rate(plain.fs, fs)
    yield _assemble(list(plain.signals[chosen]), rate, plain.names, plain.units, chosen)


class _Segment(NamedTuple):
    """A stretch of a record. A record that lists no segments is a single one.

    Attributes:
        name: The name under which the wfdb package reads it.
        header: Its header as that package parses it, or None if it is a gap.
        n_frames: Its length, if a header states that.
    """

    name: str
    header: Any
    n_frames: int | None


class _Channels(NamedTuple):
    """The name, the unit and the samples per frame of each of a record's signals."""

    names: list[str]
    units: list[str]
    per_frame: list[int]


def _read_by_package(
    name: str, tidy: TidyHeader, fs: float | None, lead: str | None, *, is_held_whole: bool
) -> Iterator[Recording]:
    import wfdb

    whole = None
    if _is_short(tidy):  # parsing its header twice would take as long again
        with contextlib.suppress(Exception):  # the careful way below names the cause
            whole = wfdb.rdrecord(name, smooth_frames=False)
    header = whole or wfdb.rdheader(name)
    segments = _segments(name, header)
    channels = _channels(segments)
    names, per_frame = channels.names, channels.per_frame

    n_held = (header.sig_len or 0) * max(per_frame) if is_held_whole else 0
    chosen = choose_leads(names, lead, n_held, ordered=True)
    main_per_frame = per_frame[chosen[0]]
    chosen = [i for i in dict.fromkeys(chosen) if per_frame[i] == main_per_frame]
    # wfdb takes a missing rate to be 250 Hz, which is a guess.
    states_rate = re.match(r"\S+ \d+ \.?\d", tidy.lines[0])
    rate = required_rate(header.fs * main_per_frame if states_rate else None, fs)
    if whole:
        yield _assemble([whole.e_p_signal[i] for i in chosen], rate, names, whole.units, chosen)
        return

    if header.sig_len is not None:
        check_length(header.sig_len * main_per_frame)
    chunk_samples = _CHUNK_SAMPLES if is_held_whole else CHUNK_SAMPLES
    chunk_frames = max(chunk_samples // sum(per_frame), 1)
    for segment in segments:
        places = _places_in(segment, header, names, chosen)
        for start, stop in _stretches(segment, chunk_frames):
            signals = _read_frames(segment, start, stop, places, channels.units)
            for i in set(chosen) - set(signals):
                signals[i] = np.full(((stop or 0) - start) * per_frame[i], np.nan)
            yield _assemble([signals[i] for i in chosen], rate, names, channels.units, chosen)


def _segments(name: str, header: Any) -> list[_Segment]:
    import wfdb

    if not isinstance(header, wfdb.MultiRecord):
        return [_Segment(name, header, header.sig_len)]
    # The package would join segments without regard to their units, and fails at some gaps.
    segments = []
    for segment_name, n_frames in zip(header.seg_name, header.seg_len, strict=True):
        if segment_name == "~":
            segments.append(_Segment("", None, n_frames))
        else:
            path = str(Path(name).with_name(segment_name))
            segments.append(_Segment(path, wfdb.rdheader(path), n_frames))
    return segments


def _channels(segments: Sequence[_Segment]) -> _Channels:
    """Describe a record's signals by its first segment that is no gap."""
    header = next((segment.header for segment in segments if segment.header is not None), None)
    if header is None or not header.n_sig or not header.file_name:
        raise EcgbioError("the header lists no signals")
    names = [name or "" for name in header.sig_name]
    return _Channels(names, header.units, header.samps_per_frame)


def _places_in(
    segment: _Segment, record_header: Any, names: list[str], chosen: list[int]
) -> dict[int, int]:
    """Map the place in the record of each chosen signal to its place in a segment that has it."""
    if segment.header is None:
        return {}
    if getattr(record_header, "layout", "") != "variable":
        return {i: i for i in chosen}
    segment_names = segment.header.sig_name
    return {i: segment_names.index(names[i]) for i in chosen if names[i] in segment_names}


def _read_frames(
    segment: _Segment, start: int, stop: int | None, places: dict[int, int], units: list[str]
) -> dict[int, Array]:
    """Return a stretch of a segment's signals, by their places in the record and in its units."""
    import wfdb

    if not places:
        return {}
    channels = list(places.values())
    stretch = wfdb.rdrecord(segment.name, start, stop, channels=channels, smooth_frames=False)
    signals = {}
    for i, signal, unit in zip(places, stretch.e_p_signal, stretch.units, strict=True):
        signals[i] = signal * unit_factor(unit_of(unit or ""), unit_of(units[i] or ""))
    return signals


def _stretches(segment: _Segment, step: int) -> Sequence[tuple[int, int | None]]:
    """Split a segment's frames. Format 8 holds differences, which add up only from the start."""
    length = segment.n_frames
    if length is None or (length and segment.header and "8" in segment.header.fmt):
        return [(0, length)]
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def _assemble(
    signals: Sequence[Array], fs: float, names: list[str], units: list[str], chosen: list[int]
) -> Recording:
    # A header that names no unit means millivolts, but not for a sound.
    chosen_units = [None if names[i] == "PCG" else unit_of(units[i] or "") for i in chosen]
    return assemble(signals, fs, [names[i] for i in chosen], chosen_units)


def _is_short(header: TidyHeader) -> bool:
    """Tell whether a record has no segments, and so few samples that it can be read at once."""
    match = re.match(r"[^/ ]+ (?P<n_signals>\d+) \S+ (?P<n_frames>\d+)", header.lines[0])
    if match is None:
        return False
    return 0 < int(match["n_signals"]) * int(match["n_frames"]) <= _CHUNK_SAMPLES // 10
