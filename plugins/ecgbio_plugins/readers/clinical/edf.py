"""EDF, EDF+ and BDF."""

import contextlib
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording, StreamingReader
from ecgbio_plugins.readers.assembly import (
    CHUNK_SAMPLES,
    assemble,
    check_length,
    join,
    require_first,
)
from ecgbio_plugins.readers.channels import choose_leads, unit_of
from ecgbio_plugins.readers.library_warnings import caught_warnings

_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
# The places of header fields, from the EDF specification.
_IDENTITY, _RESERVED, _N_RECORDS = slice(8, 168), slice(192, 236), slice(236, 244)
_RECORD_SECONDS, _N_SIGNALS = slice(244, 252), slice(252, 256)
_PART_BYTES = 256  # of the header's fixed part, and of each signal's
_NUMBER_BYTES = 8


class _SignalField(NamedTuple):
    """A field that the header holds for all signals in a row, with its bytes for one signal."""

    bytes_before: int
    width: int


_LABELS = _SignalField(0, 16)
_RANGES = _SignalField(104, 4 * _NUMBER_BYTES)  # the physical and digital minimum and maximum
_SAMPLES_PER_RECORD = _SignalField(216, _NUMBER_BYTES)


@dataclass
class Edf(Reader, StreamingReader):
    """EDF, EDF+ and BDF. Pauses become missing samples, and a file cut short is read to there."""

    suffixes = (".edf", ".bdf")

    def accepts(self, path: Path, head: bytes) -> bool:
        return head[:8] in (_EDF, _BDF) and b"\n" not in head[:_PART_BYTES]

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require_first(record)
        return join(_chunks(path, lead, is_held_whole=True))

    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        require_first(record)
        return _chunks(path, lead, is_held_whole=False)


class _Header:
    """The few fields that say where each data record is. edfio reads the rest.

    Attributes:
        text: The header's bytes, without the patient's identity and with decimal points.
        is_bdf: Whether a sample takes three bytes rather than two.
        promised: How many data records the header says that there are.
        record_s: The duration of a data record.
        counts: How many samples each signal has in a data record.
        record_bytes: The size of a data record.
        onset_at: Where in a data record its time is written, if the file is EDF+.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.text = bytearray(file.read(_PART_BYTES))
        self._n_signals = int(self.text[_N_SIGNALS]) if len(self.text) == _PART_BYTES else 0
        self.text += file.read(_PART_BYTES * max(self._n_signals, 0))
        if self._n_signals < 1 or len(self.text) < _PART_BYTES * (self._n_signals + 1):
            raise EcgbioError("the EDF header is cut short, or lists no signals")
        self._overwrite(_IDENTITY, b"X")  # so that no message can quote the patient
        for place in (_RECORD_SECONDS, self._place_of(_RANGES)):
            self.text[place] = self.text[place].replace(b",", b".")
        self.is_bdf = self.text.startswith(_BDF)
        self.promised = int(self.text[_N_RECORDS])
        self.record_s = float(self.text[_RECORD_SECONDS])
        self.counts = [int(count) for count in self._of_each_signal(_SAMPLES_PER_RECORD)]
        sample_bytes = 3 if self.is_bdf else 2
        self.record_bytes = sample_bytes * sum(self.counts)
        if min(self.counts) < 0 or not self.record_bytes or not self.record_s > 0:
            raise EcgbioError("the file holds no samples")
        labels = self._of_each_signal(_LABELS)
        # The label's first letter is that of EDF or of BDF.
        notes = [i for i, label in enumerate(labels) if label[1:].startswith(b"DF Annotations")]
        self.onset_at = sample_bytes * sum(self.counts[: notes[0]]) if notes else None

    def _place_of(self, field: _SignalField) -> slice:
        start = _PART_BYTES + field.bytes_before * self._n_signals
        return slice(start, start + field.width * self._n_signals)

    def _of_each_signal(self, field: _SignalField) -> list[bytearray]:
        text = self.text[self._place_of(field)]
        return [text[start : start + field.width] for start in range(0, len(text), field.width)]

    def _overwrite(self, place: slice, value: bytes) -> None:
        self.text[place] = value.ljust(place.stop - place.start)

    def signals(self, records: bytes) -> Any:
        """Decode some data records, as if they were the whole file."""
        import edfio

        n_records = len(records) // self.record_bytes
        self._overwrite(_N_RECORDS, str(n_records).encode())
        # The format allows only ASCII, but devices write µV in Latin-1 or UTF-8.
        encoding = "utf-8" if "µ".encode() in self.text or "μ".encode() in self.text else "latin-1"
        read = edfio.read_bdf if self.is_bdf else edfio.read_edf
        return read(bytes(self.text) + records, header_encoding=encoding).signals

    def onsets(self, records: bytes) -> Array | None:
        """Return when each data record starts, in seconds, if the file is EDF+."""
        if self.onset_at is None:
            return None
        onset = re.compile(rb"[-+]\d+(\.\d*)?")
        starts = range(self.onset_at, len(records), self.record_bytes)
        matches = [onset.match(records, start) for start in starts]
        onsets_s = [float(match[0]) for match in matches if match]
        if len(onsets_s) == len(starts):
            return np.array(onsets_s)
        if b"DF+D" in self.text[_RESERVED]:  # the mark of a discontinuous EDF+ or BDF+ file
            raise EcgbioError("the recording has pauses, but a data record does not state its time")
        return None


def _chunks(path: Path, lead: str | None, *, is_held_whole: bool) -> Iterator[Recording]:
    with path.open("rb") as file:
        header = _Header(file)
        n_records = _whole_records(path, header)
        n_held = n_records * max(header.counts) if is_held_whole else 0
        records_per_chunk = max(CHUNK_SAMPLES // sum(header.counts), 1)
        chosen: list[int] = []
        due_s = None  # when the next data record starts if there is no pause
        for start in range(0, n_records, records_per_chunk):
            records = file.read(min(records_per_chunk, n_records - start) * header.record_bytes)
            with caught_warnings():  # about header fields that are not used here
                signals = header.signals(records)
                if not chosen:
                    chosen = choose_leads([signal.label for signal in signals], lead, n_held)
                    units = [_unit(signals[i], path) for i in chosen]
                chunk = assemble(
                    [signals[i].data for i in chosen],
                    signals[chosen[0]].sampling_frequency,
                    [signals[i].label for i in chosen],
                    units,
                )
            onsets = header.onsets(records)
            if onsets is None:
                yield chunk
                continue
            ends = onsets + header.record_s
            if due_s is None:
                due_s = onsets[0]
            pauses_s = onsets - np.append(due_s, ends[:-1])
            due_s = ends[-1]
            yield from _with_pauses(chunk, pauses_s)


def _unit(signal: Any, path: Path) -> str | None:
    """Return a signal's unit, unless its ranges give no scale. edfio then returns counts."""
    with contextlib.suppress(ValueError):
        if signal.physical_min != signal.physical_max and signal.digital_min != signal.digital_max:
            return unit_of(signal.physical_dimension)
    logging.getLogger("ecgbio").warning(
        "%s: the range of %r is empty or no number, so its unit is unknown", path, signal.label
    )
    return None


def _whole_records(path: Path, header: _Header) -> int:
    held = (path.stat().st_size - len(header.text)) // header.record_bytes
    if not held:
        raise EcgbioError(f"the header promises {header.promised} data records, but none is whole")
    if header.promised > held:
        logging.getLogger("ecgbio").warning(
            "%s is cut short: its header promises %d data records; reading the %d that are whole",
            path,
            header.promised,
            held,
        )
    if 0 < header.promised < held:
        logging.getLogger("ecgbio").warning(
            "%s: leaving out what follows the %d data records that its header promises",
            path,
            header.promised,
        )
        return header.promised
    return held


def _with_pauses(chunk: Recording, pauses_s: Array) -> Iterator[Recording]:
    """Yield a chunk's data records, each after missing samples for the pause before it."""
    missing = np.round(pauses_s * chunk.fs)
    if missing.min() < -1:
        raise EcgbioError("its data records overlap in time; export one stretch of the recording")
    paused = np.flatnonzero(missing > 1)  # one sample either way is the rounding of an onset
    samples_per_record = len(chunk.signal) // len(pauses_s)
    parts = np.split(chunk.signals, paused * samples_per_record, axis=1)
    missing_after_part = [*map(int, missing[paused]), 0]
    for part, n_missing in zip(parts, missing_after_part, strict=True):
        if part.size:
            yield chunk.replace(signals=part)
        check_length(n_missing or 1)  # it would refuse 0
        for start in range(0, n_missing, CHUNK_SAMPLES):
            size = min(CHUNK_SAMPLES, n_missing - start)
            yield chunk.replace(signals=np.full((len(part), size), np.nan))
