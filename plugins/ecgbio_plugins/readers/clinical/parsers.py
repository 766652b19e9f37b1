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
from typing import Any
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
_SCP_MAX_SAMPLES = 32767  # of an uncompressed lead, whose size in bytes is stated in 16 bits
_MEDIAN_WORDS = ("MEDIAN", "AVERAGE", "REPRESENTATIVE")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}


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
            return _leads_in(_mended_scp(bytearray(path.read_bytes())), ".scp")
    return _converted(FileParser.parse(path).leads)


def _converted(leads: list[Any], start_s: float = 0) -> list[Lead]:
    return [Lead(x.label, x.samples, x.sampling_rate, unit_of(x.units), start_s) for x in leads]


def _leads_in(content: bytes, suffix: str, start_s: float = 0) -> list[Lead]:
    with tempfile.TemporaryDirectory() as folder:
        (part := Path(folder) / f"part{suffix}").write_bytes(content)
        return _converted(FileParser.parse(part).leads, start_s)


def _dicom(path: Path) -> list[Lead]:
    import pydicom

    dataset, leads = pydicom.dcmread(path, force=True), []
    dataset.preamble = bytes(128)  # some files lack it, and are then not known for DICOM
    groups = dataset.get("WaveformSequence") or []
    for group in sorted(groups, key=lambda group: group.get("WaveformOriginality") == "DERIVED"):
        if any(word in str(group.get("MultiplexGroupLabel")).upper() for word in _MEDIAN_WORDS):
            continue
        padding = group.get("WaveformPaddingValue")
        if isinstance(padding, bytes) and not any(padding):  # a filtered ECG is often truly zero
            del group.WaveformPaddingValue
        dataset.WaveformSequence = [group]
        dataset.save_as(alone := BytesIO())
        start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
        leads += _leads_in(alone.getvalue(), ".dcm", start_s)
    return leads


def _aecg(path: Path, record: int | None) -> list[Lead]:
    root = parse_xml_root(path.read_bytes())
    holders = root.findall("component[series]")
    rhythms = [
        own for own in holders if own.find("series/code[@code='REPRESENTATIVE_BEAT']") is None
    ]
    if not rhythms:
        return []
    if len(rhythms) > 1 and record is None:
        first = f"reading the first of {len(rhythms)} recordings; choose another with --record"
        warnings.warn(first, stacklevel=1)
    chosen = rhythms[choose_record(len(rhythms), record or 1)]
    root[:] = [own for own in root if own is chosen or own not in holders]
    series, leads = chosen.findall("series")[0], []
    groups = series.findall("component[sequenceSet]")
    others = [own for own in series if own not in groups]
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
    found = FileParser.parse(path)
    for lead, raw in zip(found.leads, ISHNEHolterParser().parse(path).leads, strict=True):
        lead.samples[raw.samples == _ISHNE_FAULT] = np.nan
    promised, held = found.raw_metadata["ecg_size"], len(found.leads[0].samples)
    if promised > held and promised != held * len(found.leads):  # some count all leads together
        warnings.warn(f"it is cut short, at {held} of {promised} samples", stacklevel=1)
    return _converted(found.leads)


def _mended_scp(data: bytearray) -> bytes:
    """Count samples from 1, and let no lead promise more of them than the format can hold."""
    [table_size], original = struct.unpack_from("<I", data, 10), bytes(data)
    pointers = struct.iter_unpack("<HII", original[22 : 22 + (table_size - 16) // 10 * 10])
    sections = {number: (start - 1, size) for number, size, start in pointers if size}
    start, size = sections.get(3, (0, 0))
    for lead in range(data[start + 16] if size and 6 in sections else 0):
        first, last = struct.unpack_from("<II", data, at := start + 18 + 9 * lead)
        count = last - first + 1
        held = struct.unpack_from("<H", data, sections[6][0] + 22 + 2 * lead)[0] // 2
        if 2 not in sections and count > held + 1 and held == _SCP_MAX_SAMPLES:
            warnings.warn(f"it is cut short, at {held} of {count} samples", stacklevel=1)
            count = held
        elif 2 not in sections and count == held + 1:  # its range was written without its end
            count = held
        struct.pack_into("<II", data, at, max(first, 1), max(first, 1) + count - 1)
    for begin, end in [(start, start + size), (0, len(data))] if data != original else ():
        if original[begin : begin + 2] == _checksum(original[begin + 2 : end]):  # it was sound
            data[begin : begin + 2] = _checksum(bytes(data[begin + 2 : end]))
    return bytes(data)


def _checksum(data: bytes) -> bytes:
    return crc_hqx(data, 0xFFFF).to_bytes(2, "little")


def _cardiosoft(path: Path) -> list[Lead]:
    strip: Any = parse_xml_root(path.read_bytes()).find(".//StripData")
    if strip is None:
        raise EcgbioError("this GE CardioSoft file has no resting strip (StripData); export one")
    fs = float(strip.findtext("SampleRate") or 0)
    resolution = strip.find("Resolution[@units='uVperLsb']")
    scale, unit = (1.0, None) if resolution is None else (float(resolution.text) / 1000, "mV")
    return [
        Lead(x.get("lead", ""), np.array(x.text.replace(",", " ").split(), float) * scale, fs, unit)
        for x in strip.findall("WaveformData")
    ]
