"""Formats of clinics and labs, read by the libraries of the `clinical` extra.

Only the signals are taken from these files. A library's own errors may quote the patient's
details, so they are never passed on. Of its warnings, only ecgdatakit's are.
"""

import importlib.util
import logging
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ecgbio import EcgbioError, Reader, Recording
from ecgbio_plugins.readers.assembly import MAX_CHANNELS, assemble, require_first
from ecgbio_plugins.readers.channels import choose_leads, unit_of
from ecgbio_plugins.readers.clinical.leads import from_leads
from ecgbio_plugins.readers.extras import require
from ecgbio_plugins.readers.library_warnings import LibraryWarning, caught_warnings
from ecgbio_plugins.readers.wfdb.header import header_of

_BINARY_MARKS = {
    "DICOM": rb".{128}DICM|[\x02\x08]\0.\0.{4,400}?1\.2\.840\.10008\.",  # or without a preamble
    "MFER": rb"@.MFR ",
    "ISHNE": rb"ISHNE1\.0",
    # After the checksum and the size comes section 0, whose first entry points at itself.
    "SCP-ECG": rb".{8}\0\0.{12}\0\0.{4}\x07\0\0\0",
}
_XML_ROOTS = {
    "HL7 aECG": rb"<([\w.-]+:)?AnnotatedECG\b",
    "Philips Sierra": rb"<restingecgdata\b",
    "GE MUSE": rb"(?i)<RestingECG[\s>]",
    "GE CardioSoft": rb"<CardiologyXML\b",
    "Mortara ELI": rb"(?s)<ECG\s.*(ACQUISITION_TIME|<TYPICAL_CYCLE|<CHANNEL)",
}
_KARDIA_JSON = rb'(?s)\W*\{(?=.*"recordedAt").*"(amplitudeResolution|algorithmDetermination)"'
_WITHOUT_MARK = {".mwf": "MFER", ".mfer": "MFER", ".arc": "EDAN", ".xle": "XLE"}
_EDAN_FILES = ("patient.hea", "ecgraw.dat")
_WITH_OTHER_SIGNALS = ("DICOM", "MFER")
_QUOTATION_OR_DATE = r"""'[^']*'|"[^"]*"|\d+([-/.])\d+\1\d+|\d{8,}"""
_ABOUT_A_DATE = r"(?i)birth|\bdate\b|timestamp|measurement time"
_ACQ_VERSIONS = range(30, 300)  # AcqKnowledge 2.0 wrote 30, and 5.0 writes 132
_ACQ_START = "hiihhhd"  # the first fields of such a file, in the notation of `struct`


@dataclass
class Clinical(Reader):
    """DICOM, HL7 aECG, SCP-ECG, ISHNE, MFER and makers' formats. Needs the `clinical` extra.

    Those are GE MUSE and CardioSoft, Philips Sierra, Mortara ELI, EDAN, XLE and Kardia's JSON.
    """

    suffixes = (".dcm", ".scp", ".mwf")

    def accepts(self, path: Path, head: bytes) -> bool:
        return bool(_format_of(path, head)) and not header_of(path)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        with path.open("rb") as file:
            kind = _format_of(path, file.read(4096))
        # ecgdatakit refuses entities too, but its error cannot be told from any other.
        if kind in _XML_ROOTS and b"<!ENTITY" in path.read_bytes().replace(b"\0", b""):
            raise EcgbioError(f"this {kind} file declares XML entities, which are never expanded")
        require(kind, "ecgdatakit")
        if kind == "DICOM":
            require(kind, "pydicom")
        from ecgbio_plugins.readers.clinical.parsers import parse

        with _quietly(kind) as caught:
            leads = parse(kind, path, record)
        if not leads:
            raise EcgbioError(f"this {kind} file holds no ECG waveform; export it with its samples")
        _pass_on(caught, path)
        return from_leads(leads, fs, lead, is_all_ecg=kind not in _WITH_OTHER_SIGNALS)


@dataclass
class Biopac(Reader):
    """BIOPAC's AcqKnowledge files. Needs the `clinical` extra."""

    suffixes = (".acq",)

    def accepts(self, path: Path, head: bytes) -> bool:
        # The format has no mark, so its first fields must be plausible, in either byte order.
        if len(head) < struct.calcsize("<" + _ACQ_START):
            return False
        for byte_order in "<>":
            fields = struct.unpack_from(byte_order + _ACQ_START, head)
            _, version, size, n_channels, _, _, interval_ms = fields
            is_plausible = 0 < size < 1e6 and 0 < n_channels <= MAX_CHANNELS and interval_ms > 1e-4
            if version in _ACQ_VERSIONS and (is_plausible or path.suffix.lower() == ".acq"):
                return not header_of(path)
        return False

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require_first(record)
        require("BIOPAC", "bioread")
        import bioread

        with _quietly("BIOPAC"), path.open("rb") as file:
            channels = bioread.read(file).channels
            names = [channel.name for channel in channels]
            signals = [channel.data[:] for channel in channels]
        places = choose_leads(names, lead, max(map(len, signals), default=0))
        return assemble(
            [signals[i] for i in places],
            channels[places[0]].samples_per_second,
            [names[i] for i in places],
            [unit_of(channels[i].units) for i in places],
        )


def _format_of(path: Path, head: bytes) -> str:
    """Return the name of the clinical format that a file's first bytes show, or ""."""
    for kind, mark in _BINARY_MARKS.items():
        if re.match(mark, head, re.DOTALL):
            return kind
    text = head.replace(b"\0", b"")  # which makes UTF-16 searchable
    for kind, root in _XML_ROOTS.items():
        if re.search(root, text):
            return kind
    if re.match(_KARDIA_JSON, head) and importlib.util.find_spec("ecgdatakit"):
        return "Kardia JSON"  # without the extra, it is read as any other JSON
    if b"\0" not in head:
        return ""
    if path.name.lower() in _EDAN_FILES and path.with_name(_EDAN_FILES[0]).is_file():
        return "EDAN"
    return _WITHOUT_MARK.get(path.suffix.lower(), "")


def _pass_on(caught: list[LibraryWarning], path: Path) -> None:
    """Log ecgdatakit's warnings without dates or quotations. pydicom's may quote any field."""
    from ecgdatakit import ChecksumWarning

    categories = {
        warning.text: warning.category
        for warning in caught
        if "pydicom" not in Path(warning.source_file).parts
    }
    for text, category in categories.items():
        text = re.sub(_QUOTATION_OR_DATE, "…", text)
        # Only words show that a warning is about a date or a short file; those have no class.
        if re.search(_ABOUT_A_DATE, text):
            text = re.sub(r"\S*\d\S*", "…", text)
        elif issubclass(category, ChecksumWarning) or "truncated" in text.lower():
            text = f"it is cut short, or fails its checksum ({text})"
        logging.getLogger("ecgbio").warning("%s: %s", path, text)


@contextmanager
def _quietly(kind: str) -> Iterator[list[LibraryWarning]]:
    """Collect a library's warnings, and replace its errors."""
    with caught_warnings() as caught:
        try:
            yield caught
        except (MemoryError, EcgbioError):
            raise
        except Exception:
            raise EcgbioError(
                f"this {kind} file is damaged, or holds no ECG waveform; "
                "export it again with its samples"
            ) from None
