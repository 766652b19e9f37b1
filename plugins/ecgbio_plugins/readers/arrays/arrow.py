"""Parquet and Feather tables, whose columns are named arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgbio import Reader, Recording
from ecgbio_plugins.readers.arrays.fields import flatten, from_fields
from ecgbio_plugins.readers.assembly import check_unpacked
from ecgbio_plugins.readers.extras import require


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
        columns = {}
        for name, values in ((name, np.concatenate(own)) for name, own in parts.items()):
            if values.dtype.kind in "mM":
                columns["time (s)"] = (values - values[0]) / np.timedelta64(1, "s")
            elif not name.startswith("__index"):  # pandas' row numbers
                is_constant = np.ndim(values[0]) == 0 and (values == values[0]).all()
                columns[name] = values[0] if is_constant else values  # such as a rate or a unit
        return from_fields(flatten(columns), path, fs, lead, record)
