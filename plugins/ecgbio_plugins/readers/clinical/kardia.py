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
        data, at, blocks = path.read_bytes(), _FIRST_BLOCK, {}
        while at + 8 <= len(data):
            name, size = struct.unpack_from("<4sI", data, at)
            end = at + 8 + size
            if end + 4 > len(data):
                raise EcgbioError("this Kardia ATC file is cut short; export it again")
            if name in (b"fmt ", *_LEADS):
                blocks[name] = data[at + 8 : end]
                if sum(data[at:end]) % 2**32 != int.from_bytes(data[end : end + 4], "little"):
                    logging.getLogger("ecgbio").warning("%s fails its checksum", path)
            at = end + 4
        if blocks.get(b"fmt ", b"")[:1] != b"\1" or len(blocks) < 2:
            raise EcgbioError("this Kardia ATC file holds no 16-bit ECG; export it again")
        rate, nanovolts = struct.unpack_from("<HH", blocks.pop(b"fmt "), 1)
        scale, unit = (nanovolts / 1e6, "mV") if nanovolts else (1.0, None)
        leads = [
            Lead(_LEADS[name], np.frombuffer(block, "<i2") * scale, rate, unit)
            for name, block in blocks.items()
        ]
        return from_leads(leads, fs, lead, is_all_ecg=True)
