"""The leads of a file as ecgdatakit parses them, with what it leaves out or misreads put right.

It reads only the first group of a DICOM or aECG file, so it is given each group as a file of its
own, in a private temporary folder.
"""

import re
import struct
import tempfile
import warnings
from binascii import crc_hqx
from datetime import datetime
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import tostring

import numpy as np
from ecgdatakit import FileParser
from ecgdatakit.parsing.helpers.xml import parse_xml_root
from ecgdatakit.parsing.parsers.ishne_holter import ISHNEHolterParser

from ecgbio import EcgbioError
from ecgbio_plugins.readers.assembly import choose_record, require_first
from ecgbio_plugins.readers.channels import unit_of
from ecgbio_plugins.readers.clinical.leads import Lead

_ISHNE_FAULT = -32768
_MEDIAN_WORDS = ("MEDIAN", "AVERAGE", "REPRESENTATIVE")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
_DICOM_PREAMBLE_BYTES = 128

# An SCP-ECG file starts with its checksum and its size. Sections follow, each with a header that
# holds a checksum, a number and a size. The first section points at all of them.
_SCP_CHECKSUM_BYTES = 2
_SCP_FIRST_SECTION_AT = 6
_SCP_HEADER_BYTES = 16
_SCP_SIZE_IN_HEADER = 4
_SCP_POINTER = struct.Struct("<HII")  # a section's number, its size, and its start counted from 1
_SCP_HUFFMAN_TABLES, _SCP_LEAD_RANGES, _SCP_RHYTHM = 2, 3, 6  # the numbers of three sections
_SCP_BYTES_BEFORE_RANGES = 2  # the number of leads, and flags
_SCP_RANGE_BYTES = 9  # a lead's first and last sample, and its code
_SCP_BYTES_BEFORE_SIZES = 6  # the rhythm's scale, its interval and its encoding
_SCP_MAX_SAMPLES = 32767  # of an uncompressed lead, whose size in bytes is stated in 16 bits


def parse(kind: str, path: Path, record: int | None) -> list[Lead]:
    """Return every stretch of every lead. What is doubtful is raised as a Python warning."""
    if kind == "HL7 aECG":
        return _aecg(path, record)
    require_first(record)
    match kind:
        case "DICOM":
            return _dicom(path)
        case "ISHNE":
            return _ishne(path)
        case "GE CardioSoft":
            return _cardiosoft(path)
        case "SCP-ECG":
            return _leads_in(_mended_scp(path.read_bytes()), ".scp")
    return _converted(FileParser.parse(path).leads)


def _converted(leads: list[Any], start_s: float = 0) -> list[Lead]:
    return [
        Lead(lead.label, lead.samples, lead.sampling_rate, unit_of(lead.units), start_s)
        for lead in leads
    ]


def _leads_in(content: bytes, suffix: str, start_s: float = 0) -> list[Lead]:
    with tempfile.TemporaryDirectory() as folder:
        part = Path(folder) / f"part{suffix}"
        part.write_bytes(content)
        return _converted(FileParser.parse(part).leads, start_s)


def _dicom(path: Path) -> list[Lead]:
    import pydicom

    dataset = pydicom.dcmread(path, force=True)
    # Some files lack the preamble, and are then not recognised as DICOM.
    dataset.preamble = bytes(_DICOM_PREAMBLE_BYTES)
    groups = dataset.get("WaveformSequence") or []
    leads = []
    for group in sorted(groups, key=lambda group: group.get("WaveformOriginality") == "DERIVED"):
        if any(word in str(group.get("MultiplexGroupLabel")).upper() for word in _MEDIAN_WORDS):
            continue
        padding = group.get("WaveformPaddingValue")
        if isinstance(padding, bytes) and not any(padding):  # a filtered ECG is often truly zero
            del group.WaveformPaddingValue
        dataset.WaveformSequence = [group]
        alone = BytesIO()
        dataset.save_as(alone)
        start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
        leads += _leads_in(alone.getvalue(), ".dcm", start_s)
    return leads


def _aecg(path: Path, record: int | None) -> list[Lead]:
    root = parse_xml_root(path.read_bytes())
    components = root.findall("component[series]")
    rhythms = [
        component
        for component in components
        if component.find("series/code[@code='REPRESENTATIVE_BEAT']") is None
    ]
    if not rhythms:
        return []
    if len(rhythms) > 1 and record is None:
        message = f"reading the first of {len(rhythms)} recordings; choose another with --record"
        warnings.warn(message, stacklevel=1)
    chosen = rhythms[choose_record(len(rhythms), record or 1)]
    root[:] = [child for child in root if child is chosen or child not in components]
    series = chosen.findall("series")[0]
    groups = series.findall("component[sequenceSet]")
    others = [child for child in series if child not in groups]
    leads = []
    for group in groups:
        series[:] = [*others, group]
        leads += _leads_in(tostring(root), ".xml", _aecg_start_s(group.find(".//value/head")))
    return leads


def _aecg_start_s(head: Any) -> float:
    """Return a group's first time in seconds, from an offset with its unit or from a timestamp."""
    text = "" if head is None else head.get("value", "")
    if stamp := re.match(r"(\d{14})(\.\d+)?", text):
        since = datetime.strptime(stamp[1], "%Y%m%d%H%M%S") - datetime(2000, 1, 1)
        return since.total_seconds() + float(stamp[2] or 0)
    return float(text) * _SECONDS.get(head.get("unit"), 1) if text else 0


def _ishne(path: Path) -> list[Lead]:
    scaled = FileParser.parse(path)
    unscaled = ISHNEHolterParser().parse(path)
    for lead, raw in zip(scaled.leads, unscaled.leads, strict=True):
        lead.samples[raw.samples == _ISHNE_FAULT] = np.nan
    promised, held = scaled.raw_metadata["ecg_size"], len(scaled.leads[0].samples)
    if promised > held and promised != held * len(scaled.leads):  # some count all leads together
        warnings.warn(f"it is cut short, at {held} of {promised} samples", stacklevel=1)
    return _converted(scaled.leads)


class _ScpSection(NamedTuple):
    """The bytes of a file that a section takes, with its header."""

    start: int
    end: int

    @property
    def content_at(self) -> int:
        return self.start + _SCP_HEADER_BYTES


def _mended_scp(original: bytes) -> bytes:
    """Count samples from 1, and let no lead promise more of them than the format can hold."""
    sections = _scp_sections(original)
    if _SCP_LEAD_RANGES not in sections or _SCP_RHYTHM not in sections:
        return original
    ranges = sections[_SCP_LEAD_RANGES]
    ranges_at = ranges.content_at + _SCP_BYTES_BEFORE_RANGES
    sizes_at = sections[_SCP_RHYTHM].content_at + _SCP_BYTES_BEFORE_SIZES
    is_compressed = _SCP_HUFFMAN_TABLES in sections
    data = bytearray(original)
    n_leads = data[ranges.content_at]
    for lead in range(n_leads):
        range_at = ranges_at + _SCP_RANGE_BYTES * lead
        first, last = struct.unpack_from("<II", data, range_at)
        [n_bytes] = struct.unpack_from("<H", data, sizes_at + 2 * lead)
        count = last - first + 1
        if not is_compressed:
            count = _mended_count(count, held=n_bytes // 2)
        first = max(first, 1)
        struct.pack_into("<II", data, range_at, first, first + count - 1)
    if data != original:
        _renew_checksum(data, original, ranges.start, ranges.end)
        _renew_checksum(data, original, 0, len(data))
    return bytes(data)


def _scp_sections(data: bytes) -> dict[int, _ScpSection]:
    """Return the sections that a file has, by their numbers."""
    [table_size] = struct.unpack_from("<I", data, _SCP_FIRST_SECTION_AT + _SCP_SIZE_IN_HEADER)
    n_pointers = (table_size - _SCP_HEADER_BYTES) // _SCP_POINTER.size
    pointers_at = _SCP_FIRST_SECTION_AT + _SCP_HEADER_BYTES
    pointers = data[pointers_at : pointers_at + n_pointers * _SCP_POINTER.size]
    return {
        number: _ScpSection(start - 1, start - 1 + size)
        for number, size, start in _SCP_POINTER.iter_unpack(pointers)
        if size
    }


def _mended_count(promised: int, held: int) -> int:
    """Return how many samples an uncompressed SCP-ECG lead should promise."""
    if promised == held + 1:  # its range was written without its end
        return held
    if promised > held and held == _SCP_MAX_SAMPLES:
        warnings.warn(f"it is cut short, at {held} of {promised} samples", stacklevel=1)
        return held
    return promised


def _renew_checksum(data: bytearray, original: bytes, start: int, end: int) -> None:
    """Correct the checksum that opens a changed stretch, unless it was wrong before the change."""
    checksum = slice(start, start + _SCP_CHECKSUM_BYTES)
    covered = slice(checksum.stop, end)
    if original[checksum] == _checksum(original[covered]):
        data[checksum] = _checksum(bytes(data[covered]))


def _checksum(data: bytes) -> bytes:
    return crc_hqx(data, 0xFFFF).to_bytes(_SCP_CHECKSUM_BYTES, "little")


def _cardiosoft(path: Path) -> list[Lead]:
    strip: Any = parse_xml_root(path.read_bytes()).find(".//StripData")
    if strip is None:
        raise EcgbioError("this GE CardioSoft file has no resting strip (StripData); export one")
    fs = float(strip.findtext("SampleRate") or 0)
    resolution = strip.find("Resolution[@units='uVperLsb']")
    scale, unit = (1.0, None) if resolution is None else (float(resolution.text) / 1000, "mV")
    leads = []
    for waveform in strip.findall("WaveformData"):
        counts = np.array(waveform.text.replace(",", " ").split(), float)
        leads.append(Lead(waveform.get("lead", ""), counts * scale, fs, unit))
    return leads
