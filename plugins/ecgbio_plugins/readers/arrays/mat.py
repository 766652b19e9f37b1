"""MATLAB files of any version, and PhysioBank's exports with their .info."""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording, open_text
from ecgbio_plugins.readers.arrays.containers import HDF5_MARK, hdf5_fields
from ecgbio_plugins.readers.arrays.fields import arrays_among, from_fields
from ecgbio_plugins.readers.arrays.nested import Fields, flatten
from ecgbio_plugins.readers.assembly import assemble, check_unpacked, require_first, required_rate
from ecgbio_plugins.readers.channels import choose_leads, unit_of
from ecgbio_plugins.readers.wfdb.header import header_of

_MISSING = -32768
# From MathWorks' "MAT-File Format": version 7.3 is HDF5 after 512 bytes. Versions 5 to 7 have a
# header, then variables that each start with a tag of four bytes of type and four of size.
_HDF5_AT = 512
_HEADER_BYTES = 128
_TAG_BYTES = 8
_TAG_TYPE, _TAG_SIZE = slice(0, 4), slice(4, 8)
_COMPRESSED = 15  # the type of a variable that is packed with zlib
_PACKED_TAG_BYTES = 1024  # enough of such a variable to unpack its inner tag
# Version 4 has no mark. It starts with a type, a shape, and the length of a name.
_VERSION_4 = rb"(?s).\0\0\0.{8}\0{4}.\0\0\0\w"
_VERSION_4_NAME = slice(20, 24)  # PhysioBank calls its variable "val"
_MAX_INFO_CHARACTERS = 100_000


@dataclass
class Mat(Reader):
    """MATLAB files, with structs and version 7.3, and PhysioBank's .mat with its .info."""

    suffixes = (".mat",)

    def accepts(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() == ".info":
            return path.with_suffix(".mat").is_file()
        is_version_4 = head[_VERSION_4_NAME] == b"val\0" or (
            path.suffix.lower() == ".mat" and re.match(_VERSION_4, head)
        )
        return bool(head.startswith(b"MATLAB") or is_version_4) and not header_of(path)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        if path.suffix.lower() == ".info":
            path = path.with_suffix(".mat")
        fields = _variables(path)
        array_keys = list(arrays_among(fields))
        is_lone_variable = len(array_keys) == 1 and len(array_keys[0]) == 1
        if is_lone_variable:
            values = fields.pop(array_keys[0])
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
    return flatten({name: value for name, value in variables.items() if not name.startswith("__")})


def _unpacked_bytes(path: Path) -> int:
    """Add up the sizes that the variables state, without unpacking more than their tags."""
    total = 0
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order: Literal["little", "big"] = "big" if header.endswith(b"MI") else "little"
        while len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES:
            end = file.tell() + int.from_bytes(tag[_TAG_SIZE], order)
            if int.from_bytes(tag[_TAG_TYPE], order) == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(_PACKED_TAG_BYTES), _TAG_BYTES)
            total += int.from_bytes(tag[_TAG_SIZE], order)
            file.seek(end)
    return total


def _labchart_channels(fields: Fields) -> Fields:
    """Split LabChart's export, in which all channels of all blocks follow each other in `data`."""
    needed = ("data", "titles", "datastart", "dataend", "samplerate")
    if not all((name,) in fields for name in needed):
        return {}

    def texts(name: str) -> list[str]:
        return [text.strip() for text in np.atleast_1d(fields.get((name,), ""))]

    titles = texts("titles")
    units = ["", *texts("unittext")]  # "unittextmap" counts them from 1

    def by_block(name: str, default: float = 1.0) -> Array:
        """Return a variable in the shape (n_blocks, n_channels)."""
        values = fields.get((name,), np.full(np.shape(fields["datastart",]), default))
        return np.reshape(values, (len(titles), -1)).T

    blocks = zip(
        by_block("datastart"),
        by_block("dataend"),
        by_block("samplerate"),
        by_block("unittextmap"),
        by_block("scaleoffset", default=0.0),  # 16-bit data is scaled
        by_block("scaleunits"),
        strict=True,
    )
    split: Fields = {}
    for block_place, block in enumerate(blocks):
        channels = []
        for title, start, end, rate, unit, offset, scale in zip(titles, *block, strict=True):
            if start > 0:  # places count from 1, and an empty channel has -1
                stored = fields["data",][int(start) - 1 : int(end)]
                data = (stored + float(offset)) * scale
                channels.append(
                    {"label": title, "data": data, "fs": rate, "unit": units[int(unit)]}
                )
        for channel_place, channel in enumerate(channels):
            split |= flatten(channel, (block_place, channel_place))
    return split


def _physiobank(values: Array, info: Path, fs: float | None, lead: str | None) -> Recording:
    with open_text(info) as file:
        text = file.read(_MAX_INFO_CHARACTERS)
    stated = re.search(r"Sampling frequency:\s*([\d.]+)", text)
    rows = re.findall(r"(?m)^\d+\t([^\t]*)\t(\S+)\t(\S+)\t?(.*)$", text)
    if len(rows) != len(values):
        raise EcgbioError(f"its .info describes {len(rows)} signals, but it holds {len(values)}")
    names, gains, bases, units = zip(*rows, strict=True)
    chosen = choose_leads(names, lead, values.shape[1], ordered=True)
    signals = []
    for i in chosen:
        counts = np.where(values[i] == _MISSING, np.nan, values[i] - float(bases[i]))
        gain = float(gains[i]) or 1
        signals.append(counts / gain)
    rate = required_rate(float(stated[1]) if stated else None, fs)
    return assemble(signals, rate, [names[i] for i in chosen], [unit_of(units[i]) for i in chosen])
