"""The leads of a file as ecgdatakit parses them, with what it leaves out or misreads put right.

Its public call reads only the first group of a DICOM or aECG file. So this module uses some of its
private names, and pyproject.toml bounds its version.
"""

import struct
import warnings
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from ecgdatakit import FileParser
from ecgdatakit.models import ECGRecord
from ecgdatakit.parsing.helpers.xml import parse_xml_root
from ecgdatakit.parsing.parsers import dicom_waveform, hl7_aecg, ishne_holter, scp_ecg

from ecgbio import EcgbioError
from ecgbio_plugins.readers.assembly import choose_record
from ecgbio_plugins.readers.channels import unit_of
from ecgbio_plugins.readers.clinical.leads import Lead

_ISHNE_FAULT = -32768
_SCP_MAX_SAMPLES = 32767  # of an uncompressed lead, whose size in bytes is stated in 16 bits
_SECONDS = {"ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}


def parse(kind: str, path: Path, record: int | None) -> list[Lead]:
    """Return every stretch of every lead. What is doubtful is raised as a Python warning."""
    match kind:
        case "DICOM":
            return _dicom(path)
        case "HL7 aECG":
            return _aecg(path, record)
        case "ISHNE":
            return _ishne(path)
        case "GE CardioSoft":
            return _cardiosoft(path)
        case "SCP-ECG":
            return _scaled(_Scp().parse(path).leads)
    return _converted(FileParser.parse(path).leads)


def _converted(leads: list[Any], fs: float = 0, start_s: float = 0) -> list[Lead]:
    return [
        Lead(x.label, x.samples, fs or x.sampling_rate, unit_of(x.units), start_s) for x in leads
    ]


def _scaled(leads: list[Any], fs: float = 0, start_s: float = 0) -> list[Lead]:
    return _converted(FileParser._auto_scale(ECGRecord(leads=leads), "mV").leads, fs, start_s)


def _dicom(path: Path) -> list[Lead]:
    import pydicom

    dataset, parser = pydicom.dcmread(path, force=True), dicom_waveform.DICOMWaveformParser()
    groups = dataset.get("WaveformSequence") or []
    leads = []
    for group in sorted(groups, key=lambda group: group.get("WaveformOriginality") == "DERIVED"):
        padding = group.get("WaveformPaddingValue")
        if isinstance(padding, bytes) and not any(padding):  # a filtered ECG is often truly zero
            del group.WaveformPaddingValue
        found = parser._read_group(group, 0, parser._is_little_endian(dataset))
        if found and not found["is_median"]:
            start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
            leads += _scaled(found["leads"], found["sampling_frequency"], start_s)
    return leads


def _aecg(path: Path, record: int | None) -> list[Lead]:
    rhythms = [
        series
        for series in parse_xml_root(path.read_bytes()).findall("component/series")
        if series.find("code[@code='REPRESENTATIVE_BEAT']") is None
    ]
    if not rhythms:
        return []
    parser = hl7_aecg.HL7aECGParser()
    parser._warnings = []
    if len(rhythms) > 1 and record is None:
        parser._warnings.append(
            f"reading the first of {len(rhythms)} recordings; choose another with --record"
        )
    series = rhythms[choose_record(len(rhythms), record or 1)]
    leads = []
    for sequences in series.findall("component/sequenceSet"):
        alone = Element("series")
        SubElement(alone, "component").append(sequences)
        found, time = parser._read_sequence_set(alone, "rhythm", path)
        leads += _scaled(found, start_s=_aecg_start_s(time))
    for message in parser._warnings:
        warnings.warn(message, stacklevel=1)
    return leads


def _aecg_start_s(time: dict[str, Any]) -> float:
    if time.get("code", "").upper() == "TIME_ABSOLUTE":
        start = hl7_aecg._parse_ts(time["head"])
        return (start - datetime(2000, 1, 1, tzinfo=start.tzinfo)).total_seconds() if start else 0
    return (hl7_aecg._float(time.get("head")) or 0) * _SECONDS.get(time.get("head_unit", ""), 1)


def _ishne(path: Path) -> list[Lead]:
    found = ishne_holter.ISHNEHolterParser().parse(path)
    for lead in found.leads:
        lead.samples[lead.samples == _ISHNE_FAULT] = np.nan
    promised, held = found.raw_metadata["ecg_size"], len(found.leads[0].samples)
    if promised > held and promised != held * len(found.leads):  # some count all leads together
        warnings.warn(f"it is cut short, at {held} of {promised} samples", stacklevel=1)
    return _scaled(found.leads)


class _Scp(scp_ecg.SCPECGParser):
    """Accepts samples counted from 0, and a lead that promises more than the format can hold."""

    def _parse_section3(self, ctx: Any) -> None:
        data, body = bytearray(ctx.data), ctx.sections[3].offset + 16
        for at in range(body + 2, body + 2 + 9 * data[body], 9):
            first, last = struct.unpack_from("<II", data, at)
            if first == 0:
                struct.pack_into("<II", data, at, 1, last + 1)
        ctx.data = bytes(data)
        super()._parse_section3(ctx)

    def _decode_leads(self, ctx: Any, sid: int, counts: list[int] | None) -> Any:
        if sid == 6 and counts and ctx.tables is None:
            sizes = struct.unpack_from(f"<{len(counts)}H", ctx.sections[sid].body(ctx.data), 6)
            for i, held in enumerate(size // 2 for size in sizes):
                if counts[i] == held + 1:  # the range was written with its end left out
                    counts[i] = held
                elif counts[i] > held == _SCP_MAX_SAMPLES:
                    ctx.warn(f"it is cut short, at {held} of {counts[i]} samples")
                    counts[i] = held
        return super()._decode_leads(ctx, sid, counts)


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
