"""Clinical formats, on files written here from their specifications. test_exports has real ones."""

import base64
import binascii
import struct
import sys

import numpy as np
import pydicom
import pytest

import ecgbio
from ecgbio import EcgbioError

LEADS = np.random.default_rng(0).integers(-300, 300, (3, 1000)).astype("<i2")  # V1, II and I
UV_PER_COUNT = 5
PATIENT = "Zebedee"


def hl7(prolog="", name=PATIENT):
    sequences = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{lead}"/><value>'
        f'<origin value="0" unit="uV"/><scale value="{UV_PER_COUNT}" unit="uV"/>'
        f"<digits>{' '.join(map(str, counts))}</digits></value></sequence></component>"
        for lead, counts in zip(("V1", "II", "I"), LEADS, strict=True)
    )
    return (
        f'<?xml version="1.0"?>{prolog}<AnnotatedECG xmlns="urn:hl7-org:v3"><name>{name}</name>'
        "<component><series><component><sequenceSet><component><sequence>"
        '<code code="TIME_RELATIVE"/><value><increment value="4" unit="ms"/></value>'
        f"</sequence></component>{sequences}</sequenceSet></component>"
        "</series></component></AnnotatedECG>"
    ).encode()


def muse(prolog='<!DOCTYPE RestingECG SYSTEM "restecg.dtd">', name=PATIENT):
    leads = "".join(
        f"<LeadData><LeadID>{lead}</LeadID><LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
        f"<LeadAmplitudeUnitsPerBit>{UV_PER_COUNT}</LeadAmplitudeUnitsPerBit>"
        f"<WaveFormData>{base64.b64encode(counts.tobytes()).decode()}</WaveFormData></LeadData>"
        for lead, counts in zip(("V1", "II", "I"), LEADS, strict=True)
    )
    return (
        f'<?xml version="1.0" encoding="ISO-8859-1"?>{prolog}<RestingECG><PatientDemographics>'
        f"<PatientLastName>{name}</PatientLastName></PatientDemographics><Waveform>"
        f"<WaveformType>Rhythm</WaveformType><SampleBase>250</SampleBase>{leads}"
        "</Waveform></RestingECG>"
    ).encode()


def with_checksum(content):
    return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content


def ishne():
    def twelve(*values):
        return struct.pack("<12h", *values, *[-9] * (12 - len(values)))

    header = struct.pack("<4ih", 0, LEADS.shape[1], 522, 522, 1) + PATIENT.encode().ljust(
        128, b"\0"
    )
    header += struct.pack("<h", 3) + twelve(11, 6, 5) + twelve(1, 1, 1)
    header += twelve(*[1000 * UV_PER_COUNT] * 3) + bytes(42) + struct.pack("<h", 250)
    return b"ISHNE1.0" + with_checksum(header.ljust(512, b"\0")) + LEADS.T.tobytes()


def scp():
    def section(number, body):
        body += bytes(len(body) % 2)
        mark = b"SCPECG" if number == 0 else bytes(6)
        return with_checksum(struct.pack("<HIBB", number, 16 + len(body), 20, 20) + mark + body)

    n = LEADS.shape[1]
    bodies = {
        1: struct.pack("<BH", 0, 8) + PATIENT.encode() + b"\0\xff\0\0",
        3: bytes([3, 3 << 3 | 4]) + b"".join(struct.pack("<IIB", 1, n, code) for code in (3, 2, 1)),
        6: struct.pack("<HHBB3H", 1000 * UV_PER_COUNT, 4000, 0, 0, *[2 * n] * 3) + LEADS.tobytes(),
    }
    sections = {number: section(number, body) for number, body in bodies.items()}
    pointers, at = b"", 7
    for number in range(12):
        size = len(sections.get(number, b"")) if number else 16 + 12 * 10
        pointers += struct.pack("<HII", number, size, at if size else 0)
        at += size
    content = section(0, pointers) + b"".join(sections.values())
    return with_checksum(struct.pack("<I", 6 + len(content)) + content)


@pytest.mark.parametrize("content", [hl7, muse, ishne, scp])
def test_all_leads_come_with_their_usual_names(tmp_path, caplog, content):
    (tmp_path / "r.bin").write_bytes(content())
    recording = ecgbio.read(tmp_path / "r.bin")
    assert (recording.fs, recording.unit, recording.leads[:2]) == (250, "mV", ("I", "II"))
    found = [recording.signals[recording.leads.index(lead)] for lead in ("V1", "II", "I")]
    np.testing.assert_allclose(found, LEADS * UV_PER_COUNT / 1000)
    assert not caplog.text


@pytest.mark.parametrize("content", [hl7, muse, ishne, scp])
def test_damage_is_reported_without_the_patients_name(cli, tmp_path, content):
    (tmp_path / "r.bin").write_bytes(content()[:-3001])
    ran = cli("inspect", "r.bin")
    assert "damaged" in ran.err or "cut short" in ran.err
    assert PATIENT not in ran.out + ran.err
    assert "Error" not in ran.err


@pytest.mark.parametrize("content", [hl7, muse])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_never_expanded(tmp_path, content, encoding):
    text = content('<!DOCTYPE x [<!ENTITY who "someone">]>', "&who;").decode()
    (tmp_path / "r.xml").write_text(text, encoding)
    with pytest.raises(EcgbioError, match="declares XML entities"):
        ecgbio.read(tmp_path / "r.xml")


def test_a_missing_extra_is_named_with_its_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ecgdatakit", None)
    (tmp_path / "r.bin").write_bytes(scp())
    with pytest.raises(EcgbioError, match=r"SCP-ECG.*pip install 'ecgbio\[clinical\]'"):
        ecgbio.read(tmp_path / "r.bin")


def test_real_dicom_agrees_with_pydicom_and_its_patient_is_not_kept(cli, exports, tmp_path):
    content = pydicom.dcmread(exports / "real/dicom.dcm")
    content.PatientName = PATIENT
    content.save_as(tmp_path / "r.dcm")
    np.testing.assert_allclose(ecgbio.read("r.dcm").signals, content.waveform_array(0).T / 1000)
    ran = cli("enroll", "people.db", "someone", "r.dcm")
    assert ran.code == 0
    assert PATIENT.encode() not in (tmp_path / "people.db").read_bytes() + ran.out.encode()
