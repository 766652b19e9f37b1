"""Parquet and Feather tables, whose columns are named arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ecgbio import Array, Reader, Recording
from ecgbio_plugins.readers.arrays.fields import from_fields
from ecgbio_plugins.readers.arrays.nested import flatten
from ecgbio_plugins.readers.assembly import BYTES_PER_SAMPLE, check_unpacked
from ecgbio_plugins.readers.extras import require
from ecgbio_plugins.readers.tables.layout import is_time_name

_TIME_KINDS = "mM"  # numpy's codes for durations and for dates


@dataclass
class Arrow(Reader):
    """Parquet and Feather tables with one sample a row. Needs the `clinical` extra."""

    suffixes = (".parquet", ".feather")

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith((b"PAR1\x15", b"ARROW1\0"))

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require("Parquet or Feather", "pyarrow")
        return from_fields(flatten(_as_fields(_columns(path))), path, fs, lead, record)


def _columns(path: Path) -> dict[str, Array]:
    """Read a table a batch at a time, so that one over the limit is refused early."""
    pieces_of: dict[str, list[Array]] = {}
    n_bytes = 0
    with path.open("rb") as file:
        for batch in _batches(file, path):
            n_bytes += batch.nbytes
            check_unpacked(n_bytes, path)
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                pieces_of.setdefault(name, []).append(column.to_numpy(zero_copy_only=False))
    return {name: np.concatenate(pieces) for name, pieces in pieces_of.items()}


def _batches(file: BinaryIO, path: Path) -> Iterator[Any]:
    from pyarrow import ipc, parquet

    if file.read(4) == b"PAR1":
        table = parquet.ParquetFile(file)
        n_values = table.metadata.num_rows * table.metadata.num_columns
        check_unpacked(BYTES_PER_SAMPLE * n_values, path)
        yield from table.iter_batches(use_threads=False)
    else:
        table = ipc.open_file(file)
        yield from map(table.get_batch, range(table.num_record_batches))


def _as_fields(columns: dict[str, Array]) -> dict[str, Any]:
    """Turn dates and durations into seconds, and a column that never changes into one value."""
    fields = {}
    # Of two clocks that are equally good the first is taken, so one that is named so comes first.
    for name in sorted(columns, key=lambda name: _is_other_date(name, columns[name])):
        values = columns[name]
        is_constant = np.ndim(values[0]) == 0 and (values == values[0]).all()
        is_time = values.dtype.kind in _TIME_KINDS
        if is_constant:
            if not is_time:
                fields[name] = values[0]  # such as a rate or a unit
        elif is_time:
            seconds = (values - np.nanmin(values)) / np.timedelta64(1, "s")
            fields[f"{name} time (s)"] = seconds
        elif not name.startswith("__index"):  # pandas' row numbers
            fields[name] = values
    return fields


def _is_other_date(name: str, values: Array) -> bool:
    return values.dtype.kind in _TIME_KINDS and not is_time_name(name)
