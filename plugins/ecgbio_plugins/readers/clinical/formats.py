"""Formats of clinics and labs, read by the libraries of the `clinical` extra.

Only the signals are taken from these files. A library's own errors and warnings may quote the
patient's details, so they are never passed on.
"""

import importlib.util
import logging
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ecgbio import EcgbioError, Reader, Recording
from ecgbio_plugins.readers.assembly import MAX_CHANNELS, assemble, required_rate
from ecgbio_plugins.readers.channels import choose_leads, unit_of, usual_name
from ecgbio_plugins.readers.wfdb.header import header_of

_BINARY_MARKS = {
    "DICOM": rb".{128}DICM",
    "ISHNE": rb"ISHNE1\.0",
    # After the checksum and the size comes section 0, whose first entry points at itself.
    "SCP-ECG": rb".{8}\0\0.{12}\0\0.{4}\x07\0\0\0",
}
_XML_ROOTS = {
    "HL7 aECG": rb"<([\w.-]+:)?AnnotatedECG\b",
    "Philips Sierra": rb"<restingecgdata\b",
    "GE MUSE": rb"(?i)<RestingECG[\s>]",
}
_ACQ_VERSIONS = range(30, 300)  # AcqKnowledge 2.0 wrote 30, and 5.0 writes 132


@dataclass
class Clinical(Reader):
    """DICOM, HL7 aECG, GE MUSE, Philips Sierra, SCP-ECG and ISHNE. Needs the `clinical` extra."""

    suffixes = (".dcm", ".scp")

    def accepts(self, path: Path, head: bytes) -> bool:
        return bool(_format_of(head)) and not header_of(path)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        with path.open("rb") as file:
            kind = _format_of(file.read(4096))
        # ecgdatakit refuses entities too, but its error cannot be told from any other.
        if kind in _XML_ROOTS and b"<!ENTITY" in path.read_bytes().replace(b"\0", b""):
            raise EcgbioError(f"this {kind} file declares XML entities, which are never expanded")
        _require(kind, "ecgdatakit", *["pydicom"] * (kind == "DICOM"))
        import ecgdatakit

        with _quietly(kind) as caught:
            leads = ecgdatakit.FileParser.parse(path).leads
        if not leads:
            raise EcgbioError(f"this {kind} file holds no ECG waveform; export it with its samples")
        if any(
            issubclass(warning.category, ecgdatakit.ChecksumWarning)
            or "truncated" in str(warning.message)
            for warning in caught
        ):
            logging.getLogger("ecgbio").warning("%s is cut short, or fails its checksum", path)
        names = [usual_name(found.label) or found.label for found in leads]
        places = choose_leads(names, lead, len(leads[0].samples), ordered=True)
        rate = leads[places[0]].sampling_rate
        places = [i for i in places if leads[i].sampling_rate == rate]
        return assemble(
            [leads[i].samples for i in places],
            required_rate(rate, fs),
            [names[i] for i in places],
            [unit_of(leads[i].units) for i in places],
        )


@dataclass
class Biopac(Reader):
    """BIOPAC's AcqKnowledge files. Needs the `clinical` extra."""

    suffixes = (".acq",)

    def accepts(self, path: Path, head: bytes) -> bool:
        # The format has no mark, so its first fields must be plausible, in either byte order.
        for order in "<>" if len(head) >= 24 else "":
            _, version, size, n_channels, _, _, interval_ms = struct.unpack_from(
                f"{order}hiihhhd", head
            )
            is_plausible = 0 < size < 1e6 and 0 < n_channels <= MAX_CHANNELS and interval_ms > 1e-4
            if version in _ACQ_VERSIONS and (is_plausible or path.suffix.lower() == ".acq"):
                return not header_of(path)
        return False

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        _require("BIOPAC", "bioread")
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


def _format_of(head: bytes) -> str:
    """Return the name of the clinical format that a file's first bytes show, or ""."""
    text = head.replace(b"\0", b"")  # which makes UTF-16 searchable
    binary = (kind for kind, mark in _BINARY_MARKS.items() if re.match(mark, head, re.DOTALL))
    xml = (kind for kind, root in _XML_ROOTS.items() if re.search(root, text))
    return next(binary, "") or next(xml, "")


def _require(kind: str, *modules: str) -> None:
    if not all(importlib.util.find_spec(module) for module in modules):
        raise EcgbioError(
            f"this is in the {kind} format, which needs an extra: pip install 'ecgbio[clinical]'"
        )


@contextmanager
def _quietly(kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Collect a library's warnings, and replace its errors."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield caught
        except MemoryError:
            raise
        except Exception:
            raise EcgbioError(
                f"this {kind} file is damaged, or holds no ECG waveform; "
                "export it again with its samples"
            ) from None
