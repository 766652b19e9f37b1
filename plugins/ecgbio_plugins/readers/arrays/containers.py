"""Files of named arrays: NPY, NPZ, HDF5 and JSON. `fields` finds the recording in each."""

import json
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import EcgbioError, InputTooLarge, Reader, Recording, open_text
from ecgbio_plugins.readers.arrays.fields import from_fields
from ecgbio_plugins.readers.arrays.nested import Fields, flatten
from ecgbio_plugins.readers.arrays.stacks import read_stack
from ecgbio_plugins.readers.assembly import check_unpacked
from ecgbio_plugins.readers.tables.reader import Text
from ecgbio_plugins.readers.tables.rows import is_spreadsheet

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MAX_JSON_BYTES = 200_000_000  # parsed, it takes several times as much memory
_JSON_START = rb'\s*(\{\s*["}]|\[\s*(\{|\[\s*[-\d]|\]|[-+\d.eE]+\s*,))'
_START_OF_VALUE = re.compile(r"[^\s,\x1a]")
# Beside "raw", an OpenSignals file has reduced copies for plotting, and switches.
_OPENSIGNALS_EXTRAS = {"support", "digital", "events", "plugin"}

_Nodes = Mapping[tuple[str, ...], Any]
"""Groups or data sets of an HDF5 file, by the parts of their paths. The file itself is at ()."""


@dataclass
class Npy(Reader):
    """NumPy arrays of one recording, or of many along the first axis. They carry no rate."""

    suffixes = (".npy",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"\x93NUMPY")

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        try:
            values = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            raise EcgbioError(
                "the array holds objects, or fewer samples than its header promises"
            ) from error

        def read(rows: Mapping[str, Any], record: int | None) -> Recording:
            return from_fields(flatten(rows.get("", values)), path, fs, lead, record)

        return read_stack({"": values}, read, path, record)


@dataclass
class Npz(Reader):
    """NumPy archives, with the rate under a name such as `fs`, or with an array of times."""

    suffixes = (".npz",)

    def accepts(self, path: Path, head: bytes) -> bool:
        if not is_spreadsheet(head) or not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), path)
        arrays, unread = {}, []
        with np.load(path, allow_pickle=False) as archive:
            for name in archive:
                try:
                    arrays[name] = archive[name]
                except ValueError:  # pickled objects, which could run code
                    unread.append(name)
        if unread and not any(values.size > 1 for values in arrays.values()):
            raise EcgbioError(f"{unread[0]!r} holds objects or is cut short; save plain numbers")

        def read(rows: Mapping[str, Any], record: int | None) -> Recording:
            return from_fields(flatten({**arrays, **rows}), path, fs, lead, record)

        return read_stack(arrays, read, path, record)


@dataclass
class Hdf5(Reader):
    """HDF5, such as OpenSignals writes, with the rate in an attribute or a data set."""

    suffixes = (".h5", ".hdf5")

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith(HDF5_MARK)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        import h5py

        with h5py.File(path, "r") as file:
            nodes = _hdf5_nodes(file)
            data_sets = _stored_data_sets(nodes)

            def read(rows: _Nodes, record: int | None) -> Recording:
                fields = _hdf5_fields(nodes, data_sets, rows, path)
                return from_fields(fields, path, fs, lead, record)

            return read_stack(data_sets, read, path, record)


def hdf5_fields(path: Path) -> Fields:
    """Return the data sets and attributes that an HDF5 file holds itself, not those it links to."""
    import h5py

    with h5py.File(path, "r") as file:
        nodes = _hdf5_nodes(file)
        return _hdf5_fields(nodes, _stored_data_sets(nodes), {}, path)


def _hdf5_nodes(file: Any) -> _Nodes:
    """Return all groups and data sets, except for the extras of an OpenSignals file."""
    nodes: dict[tuple[str, ...], Any] = {(): file}

    def add(name: str, node: Any) -> None:
        nodes[tuple(name.split("/"))] = node

    file.visititems(add)
    is_opensignals = any(key[1:] == ("raw", "nSeq") for key in nodes)
    if is_opensignals:
        return {key: node for key, node in nodes.items() if _OPENSIGNALS_EXTRAS.isdisjoint(key)}
    return nodes


def _stored_data_sets(nodes: _Nodes) -> _Nodes:
    """Return the data sets whose values are in the file itself."""
    import h5py

    return {
        key: node
        for key, node in nodes.items()
        if isinstance(node, h5py.Dataset) and node.size and not (node.external or node.is_virtual)
    }


def _hdf5_fields(nodes: _Nodes, data_sets: _Nodes, rows: _Nodes, path: Path) -> Fields:
    """Read the attributes and the data sets. `rows` stands in for the data sets that it names."""
    check_unpacked(sum(node.nbytes for key, node in data_sets.items() if key not in rows), path)
    file = nodes[()]
    fields: Fields = {}
    for key, node in nodes.items():
        if key[:1] == ("#refs#",):  # MATLAB's store for the elements of cell arrays
            continue
        fields |= flatten(dict(node.attrs), key)
        if key in data_sets:
            values = rows[key] if key in rows else _content(node, file)
            fields |= flatten(values, key)
    return fields


def _content(data_set: Any, file: Any, *, is_in_cell: bool = False) -> Any:
    """Return a data set's values, decoding the texts and cell arrays of MATLAB."""
    kind = data_set.attrs.get("MATLAB_class")
    if kind == b"char":
        texts = ["".join(map(chr, row)) for row in np.atleast_2d(data_set[()].T)]
        return texts[0] if len(texts) == 1 else texts
    if kind == b"cell" and not is_in_cell and data_set.dtype.kind == "O":
        nodes = [file[reference] for reference in data_set[()].flat]
        return [_content(node, file, is_in_cell=True) for node in nodes if hasattr(node, "dtype")]
    return data_set[()]


@dataclass
class Json(Reader):
    """JSON with a list of samples or packets, as from Fitbit, Movesense or Health Auto Export."""

    def accepts(self, path: Path, head: bytes) -> bool:
        without_encoding = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        return bool(re.match(_JSON_START, without_encoding))

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        content = json_content(path)
        if content is None:
            return Text().read(path, fs, lead, record)
        return from_fields(flatten(content), path, fs, lead, record)


def json_content(path: Path) -> Any:
    """Return a file's JSON value, or a list of values that follow each other as in JSON Lines.

    Return None if the first value is only the header of a table.
    """
    if path.stat().st_size > _MAX_JSON_BYTES:
        raise InputTooLarge(f"JSON may be up to {_MAX_JSON_BYTES // 10**6} MB; export as CSV")
    with open_text(path) as file:
        text = file.read()
    try:
        return _one_or_many(text)
    except json.JSONDecodeError as error:
        raise EcgbioError(
            f"the JSON is broken or cut short at line {error.lineno}, column {error.colno}"
        ) from error


def _one_or_many(text: str) -> Any:
    decoder = json.JSONDecoder()
    values: list[Any] = []
    end = 0
    while next_value := _START_OF_VALUE.search(text, end):
        if len(values) == 1 and next_value[0] not in "[{":
            return None  # the rows of a table follow
        value, end = decoder.raw_decode(text, next_value.start())
        values.append(value)
    return values[0] if len(values) == 1 else values
