"""AliveCor's ATC files."""

import logging
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgbio import EcgbioError, Reader, Recording
from ecgbio_plugins.readers.assembly import require_first
from ecgbio_plugins.readers.clinical.leads import Lead, from_leads

# After a mark and a version come blocks: a name, a size, the content and the sum of those bytes.
_FIRST_BLOCK = 12
_NAME_AND_SIZE = struct.Struct("<4sI")
_CHECKSUM_BYTES = 4
_FORMAT_BLOCK = b"fmt "  # it holds a byte for the kind of sample, the rate and the resolution
_SIXTEEN_BITS = b"\1"
_LEADS = {b"ecg ": "I", b"ecg2": "II", b"ecg3": "III"}
_LEADS |= {b"ecg4": "aVR", b"ecg5": "aVL", b"ecg6": "aVF"}


@dataclass
class Atc(Reader):
    """Kardia's ATC files, of one lead or six."""

    suffixes = (".atc",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"ALIVE\0")

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require_first(record)
        blocks = _blocks(path)
        sample_format = blocks.pop(_FORMAT_BLOCK, b"")
        if not sample_format.startswith(_SIXTEEN_BITS) or not blocks:
            raise EcgbioError("this Kardia ATC file holds no 16-bit ECG; export it again")
        rate, nanovolts = struct.unpack_from("<HH", sample_format, len(_SIXTEEN_BITS))
        scale, unit = (nanovolts / 1e6, "mV") if nanovolts else (1.0, None)
        leads = [
            Lead(_LEADS[name], np.frombuffer(block, "<i2") * scale, rate, unit)
            for name, block in blocks.items()
        ]
        return from_leads(leads, fs, lead, is_all_ecg=True)


def _blocks(path: Path) -> dict[bytes, bytes]:
    """Return the content of the format's block and of each lead's, by name."""
    data = path.read_bytes()
    blocks = {}
    start = _FIRST_BLOCK
    while start + _NAME_AND_SIZE.size <= len(data):
        name, size = _NAME_AND_SIZE.unpack_from(data, start)
        content_at = start + _NAME_AND_SIZE.size
        checksum_at = content_at + size
        end = checksum_at + _CHECKSUM_BYTES
        if end > len(data):
            raise EcgbioError("this Kardia ATC file is cut short; export it again")
        if name == _FORMAT_BLOCK or name in _LEADS:
            blocks[name] = data[content_at:checksum_at]
            checksum = int.from_bytes(data[checksum_at:end], "little")
            if sum(data[start:checksum_at]) % 2**32 != checksum:
                logging.getLogger("ecgbio").warning("%s fails its checksum", path)
        start = end
    return blocks
