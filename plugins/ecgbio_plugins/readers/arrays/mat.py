"""MATLAB files of any version, and PhysioBank's exports with their .info."""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording, open_text
from ecgbio_plugins.readers.arrays.containers import HDF5_MARK, hdf5_fields
from ecgbio_plugins.readers.arrays.fields import from_fields
from ecgbio_plugins.readers.arrays.nested import Fields, flatten
from ecgbio_plugins.readers.assembly import assemble, check_unpacked, require_first, required_rate
from ecgbio_plugins.readers.channels import choose_leads, unit_of
from ecgbio_plugins.readers.wfdb.header import header_of

_MISSING = -32768
# From MathWorks' "MAT-File Format": version 7.3 is HDF5 after 512 bytes. Versions 5 to 7 have a
# header, then variables that each start with a tag of four bytes of type and four of size.
_HDF5_AT, _HEADER_BYTES, _COMPRESSED = 512, 128, 15


@dataclass
class Mat(Reader):
    """MATLAB files, with structs and version 7.3, and PhysioBank's .mat with its .info."""

    suffixes = (".mat",)

    def accepts(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() == ".info":
            return path.with_suffix(".mat").is_file()
        # Version 4 has no mark. It starts with a type, a shape, and the length of a name.
        is_version_4 = head[20:24] == b"val\0" or (
            path.suffix.lower() == ".mat" and re.match(rb"(?s).\0\0\0.{8}\0{4}.\0\0\0\w", head)
        )
        return bool(head.startswith(b"MATLAB") or is_version_4) and not header_of(path)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        path = path.with_suffix(".mat") if path.suffix.lower() == ".info" else path
        fields = _variables(path)
        arrays = [k for k, v in fields.items() if isinstance(v, np.ndarray) and v.size > 1]
        if len(arrays) == 1 and len(arrays[0]) == 1:
            values = fields.pop(arrays[0])
            if path.with_suffix(".info").is_file():
                require_first(record)
                return _physiobank(np.atleast_2d(values), path.with_suffix(".info"), fs, lead)
            fields["data",] = values  # a lone variable's name is no lead's name
        return from_fields(_labchart_channels(fields) or fields, path, fs, lead, record)


def _variables(path: Path) -> Fields:
    from scipy.io import loadmat

    with path.open("rb") as file:
        head = file.read(_HDF5_AT + len(HDF5_MARK))
        if head[_HDF5_AT:] == HDF5_MARK:
            return hdf5_fields(path)
        if head.startswith(b"MATLAB"):
            check_unpacked(_unpacked_bytes(path), path)
        file.seek(0)
        try:
            variables = loadmat(file, simplify_cells=True)
        except (ValueError, OSError, MemoryError) as error:
            raise EcgbioError("the file holds fewer samples than its header promises") from error
    return flatten({name: value for name, value in variables.items() if name[:2] != "__"})


def _unpacked_bytes(path: Path) -> int:
    """Add up the sizes that the variables state, without unpacking more than their tags."""
    total = 0
    with path.open("rb") as file:
        order: Literal["little", "big"] = (
            "big" if file.read(_HEADER_BYTES)[-2:] == b"MI" else "little"
        )
        while len(tag := file.read(8)) == 8:
            end = file.tell() + int.from_bytes(tag[4:], order)
            if int.from_bytes(tag[:4], order) == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(1024), 8)
            total += int.from_bytes(tag[4:], order)
            file.seek(end)
    return total


def _labchart_channels(fields: Fields) -> Fields:
    """Split LabChart's export, in which all channels of all blocks follow each other in `data`."""
    needed = ("data", "titles", "datastart", "dataend", "samplerate")
    if not all((name,) in fields for name in needed):
        return {}

    def texts(name: str) -> list[str]:
        return [text.strip() for text in np.atleast_1d(fields.get((name,), ""))]

    def by_block(name: str) -> Array:
        default = 0.0 if name == "scaleoffset" else 1.0
        values = fields.get((name,), np.full(np.shape(fields["datastart",]), default))
        return np.reshape(values, (len(titles), -1)).T

    titles, units = texts("titles"), ["", *texts("unittext")]
    blocks: list[list[dict[str, Any]]] = []
    described = (*needed[2:], "unittextmap", "scaleoffset", "scaleunits")  # 16-bit data is scaled
    for block in zip(*map(by_block, described), strict=True):
        blocks.append([])
        for title, start, end, rate, unit, offset, scale in zip(titles, *block, strict=True):
            if start > 0:  # places count from 1, and an empty channel has -1
                data = (fields["data",][int(start) - 1 : int(end)] + float(offset)) * scale
                blocks[-1].append(
                    {"label": title, "data": data, "fs": rate, "unit": units[int(unit)]}
                )
    return {
        key: value
        for place, block in enumerate(blocks)
        for channel, stated in enumerate(block)
        for key, value in flatten(stated, (place, channel)).items()
    }


def _physiobank(values: Array, info: Path, fs: float | None, lead: str | None) -> Recording:
    with open_text(info) as file:
        text = file.read(100_000)
    stated = re.search(r"Sampling frequency:\s*([\d.]+)", text)
    rows = re.findall(r"(?m)^\d+\t([^\t]*)\t(\S+)\t(\S+)\t?(.*)$", text)
    if len(rows) != len(values):
        raise EcgbioError(f"its .info describes {len(rows)} signals, but it holds {len(values)}")
    names, gains, bases, units = zip(*rows, strict=True)
    chosen = choose_leads(names, lead, values.shape[1], ordered=True)
    signals = [
        np.where(values[i] == _MISSING, np.nan, values[i] - float(bases[i]))
        / (float(gains[i]) or 1)
        for i in chosen
    ]
    rate = required_rate(float(stated[1]) if stated else None, fs)
    return assemble(signals, rate, [names[i] for i in chosen], [unit_of(units[i]) for i in chosen])
