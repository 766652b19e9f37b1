"""EDF, BDF, WAV, NPY and PhysioBank's MAT exports."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgbio import Array, EcgbioError, Reader, Recording, open_text
from ecgbio_plugins.readers.channels import (
    assemble,
    check_length,
    choose_leads,
    required_rate,
    unit_of,
)
from ecgbio_plugins.readers.wfdb_records import header_of

_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
_MISSING_IN_MAT = -32768


@dataclass
class Edf(Reader):
    """EDF, EDF+ and BDF."""

    suffixes = (".edf", ".bdf")

    def accepts(self, path: Path, head: bytes) -> bool:
        return head[:8] in (_EDF, _BDF) and b"\n" not in head[:256]

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        import edfio

        is_bdf = _check_edf_promise(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about header fields that are not used here
            file = edfio.read_bdf(path) if is_bdf else edfio.read_edf(path)
            if not file.is_continuous:
                raise EcgbioError("this EDF+ recording has pauses; export one stretch of it")
            signals = file.signals
            size = (
                max((s.samples_per_data_record for s in signals), default=0) * file.num_data_records
            )
            check_length(size)
            chosen = [signals[i] for i in choose_leads([s.label for s in signals], lead, size)]
            units = [unit_of(s.physical_dimension) for s in chosen]
            return assemble(
                [s.data for s in chosen],
                chosen[0].sampling_frequency,
                [s.label for s in chosen],
                units,
            )


def _check_edf_promise(path: Path) -> bool:
    """Check the file's size against its header, and tell whether it is BDF."""
    with path.open("rb") as file:
        head = file.read(256)
        n_records, n_signals = int(head[236:244]), int(head[252:256])
        file.seek(256 + 216 * n_signals)
        per_record = sum(int(file.read(8)) for _ in range(n_signals)) * (
            3 if head[:8] == _BDF else 2
        )
    held = (path.stat().st_size - 256 * (n_signals + 1)) // max(per_record, 1)
    if n_records > held:
        raise EcgbioError(
            f"the header promises {n_records} data records, but the file holds {held}"
        )
    return head[:8] == _BDF


def _from_matrix(
    values: Array, fs: float, lead: str | None, names: Sequence[str] = ()
) -> Recording:
    if values.ndim not in (1, 2) or values.dtype.kind not in "iuf":
        raise EcgbioError(
            f"expected numbers in one or two dimensions, not {values.dtype} {values.shape}"
        )
    check_length(max(values.shape) if values.size else 0)
    rows = np.atleast_2d(values)
    rows = rows.T if len(rows) > rows.shape[1] else rows
    if len(rows) > 256:
        raise EcgbioError(f"an array of shape {values.shape} is not one recording")
    names = names or [""] * len(rows)
    chosen = choose_leads(names, lead, rows.shape[1])
    return assemble([rows[i] for i in chosen], fs, [names[i] for i in chosen], [None] * len(chosen))


@dataclass
class Wav(Reader):
    """WAV audio."""

    suffixes = (".wav",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return (
            head[:4] in (b"RIFF", b"RIFX", b"RF64")
            and head[8:12] == b"WAVE"
            and not header_of(path)
        )

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        import soundfile

        with path.open("rb") as file:
            head = file.read(8)
        promised, held = int.from_bytes(head[4:], "little") + 8, path.stat().st_size
        # Recorders that stream write the largest size as a placeholder.
        if head[:4] == b"RIFF" and held + 8 < promised < 0xFFFFFFFF:
            raise EcgbioError(f"the header promises {promised} bytes, but the file holds {held}")
        check_length(soundfile.info(path).frames)
        values, rate = soundfile.read(path)
        return _from_matrix(values, rate, lead)


@dataclass
class Npy(Reader):
    """NumPy arrays of one or two dimensions. They carry no rate."""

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
        return _from_matrix(values, required_rate(None, fs), lead)


@dataclass
class Mat(Reader):
    """PhysioBank's .mat with its .info, or any MAT file that holds one array."""

    suffixes = (".mat",)

    def accepts(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() == ".info":
            return path.with_suffix(".mat").is_file()
        return (head.startswith(b"MATLAB") or head[20:24] == b"val\0") and not header_of(path)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        from scipy.io import loadmat, whosmat

        path = path.with_suffix(".mat") if path.suffix.lower() == ".info" else path
        with path.open("rb") as file:
            arrays = {name: shape for name, shape, _ in whosmat(file) if np.prod(shape) > 1}
            if len(arrays) != 1:
                raise EcgbioError(f"expected one array, but found {', '.join(arrays) or 'none'}")
            [(name, shape)] = arrays.items()
            check_length(int(np.prod(shape, dtype=object)))
            try:
                values = loadmat(file, variable_names=[name])[name]
            except (ValueError, OSError) as error:
                raise EcgbioError(
                    "the file holds fewer samples than its header promises"
                ) from error
        if not path.with_suffix(".info").is_file():
            return _from_matrix(values, required_rate(None, fs), lead)
        with open_text(path.with_suffix(".info")) as info:
            text = info.read(100_000)
        stated = re.search(r"Sampling frequency:\s*([\d.]+)", text)
        rows = re.findall(r"(?m)^\d+\t([^\t]*)\t(\S+)\t(\S+)\t?(.*)$", text)
        if len(rows) != len(values):
            raise EcgbioError(
                f"its .info describes {len(rows)} signals, but it holds {len(values)}"
            )
        chosen = choose_leads([row[0] for row in rows], lead, values.shape[1], ordered=True)
        signals = [
            np.where(values[i] == _MISSING_IN_MAT, np.nan, values[i] - float(rows[i][2]))
            / (float(rows[i][1]) or 1)
            for i in chosen
        ]
        rate = required_rate(float(stated[1]) if stated else None, fs)
        return assemble(
            signals, rate, [rows[i][0] for i in chosen], [unit_of(rows[i][3]) for i in chosen]
        )
