"""Parquet and Feather tables, whose columns are named arrays."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import Array, Reader, Recording
from ecgbio_plugins.readers.arrays.fields import from_fields
from ecgbio_plugins.readers.arrays.nested import flatten
from ecgbio_plugins.readers.assembly import check_unpacked
from ecgbio_plugins.readers.extras import require
from ecgbio_plugins.readers.tables.layout import is_time_name


@dataclass
class Arrow(Reader):
    """Parquet and Feather tables with one sample a row. Needs the `clinical` extra."""

    suffixes = (".parquet", ".feather")

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith((b"PAR1\x15", b"ARROW1\0"))

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require("Parquet or Feather", "pyarrow")
        from pyarrow import ipc, parquet

        with path.open("rb") as file:
            if file.read(4) == b"PAR1":
                stored = parquet.ParquetFile(file)
                check_unpacked(8 * stored.metadata.num_rows * stored.metadata.num_columns, path)
                batches = stored.iter_batches(use_threads=False)
            else:
                stored = ipc.open_file(file)
                batches = map(stored.get_batch, range(stored.num_record_batches))
            parts, n_bytes = dict[str, list[np.ndarray]](), 0
            for batch in batches:
                check_unpacked(n_bytes := n_bytes + batch.nbytes, path)
                for name, column in zip(batch.schema.names, batch.columns, strict=True):
                    parts.setdefault(name, []).append(column.to_numpy(zero_copy_only=False))
        columns = {name: np.concatenate(pieces) for name, pieces in parts.items()}
        return from_fields(flatten(_as_fields(columns)), path, fs, lead, record)


def _as_fields(columns: dict[str, Array]) -> dict[str, Any]:
    """Turn dates and durations into seconds, and a column that never changes into one value."""
    fields = {}
    # Of two clocks that are equally good the first is taken, so one that is named so comes first.
    for name in sorted(columns, key=lambda name: _is_other_date(name, columns[name])):
        values = columns[name]
        if np.ndim(values[0]) == 0 and (values == values[0]).all():
            if values.dtype.kind not in "mM":
                fields[name] = values[0]  # such as a rate or a unit
        elif values.dtype.kind in "mM":
            seconds = (values - np.nanmin(values)) / np.timedelta64(1, "s")
            fields[f"{name} time (s)"] = seconds
        elif not name.startswith("__index"):  # pandas' row numbers
            fields[name] = values
    return fields


def _is_other_date(name: str, values: Array) -> bool:
    return values.dtype.kind in "mM" and not is_time_name(name)
