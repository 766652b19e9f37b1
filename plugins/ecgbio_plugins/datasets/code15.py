"""CODE-15%, whose exams are rows of a few large HDF5 files."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from ecgbio import EcgbioError, Entry, Recording, Source
from ecgbio_plugins.datasets.sampling import sampled, table_rows
from ecgbio_plugins.readers.arrays.stacks import unpadded
from ecgbio_plugins.readers.channels import TWELVE_LEADS

_FS = 400
_COLUMNS = ("patient_id", "exam_id", "trace_file", "age", "is_male")
_exam_of = itemgetter(_COLUMNS.index("exam_id"))
_file_of = itemgetter(_COLUMNS.index("trace_file"))
_SEXES = {"true": "male", "1": "male", "false": "female", "0": "female"}


@dataclass
class Code15(Source):
    """CODE-15%: twelve-lead exams at 400 Hz. It has no dates, so each exam counts as a visit.

    Its exams have no unit, since the set's scale is not certain.

    Args:
        people: List only a random sample of at most this many people.
        repeats: List only the people who have several exams.
        seed: Chooses the sample.
    """

    credit = "CODE-15%, by Ribeiro et al. (Zenodo 4916206), under CC BY 4.0."
    folder = "code15"

    people: int | None = None
    repeats: bool = False
    seed: int = 0

    def entries(self, root: Path) -> Iterator[Entry]:
        table = root / self.folder / "exams.csv"
        files = {path.name: path for path in table.parent.glob("*.hdf5")}
        if not files or not table.is_file():
            return
        rows = list(table_rows(table, _COLUMNS))
        present = [row for row in rows if _file_of(row) in files]
        if absent := len(rows) - len(present):
            logging.getLogger("ecgbio").warning(
                "code15: leaving out %d exams, whose HDF5 files are not in %s", absent, table.parent
            )
        chosen = sampled(
            present, _exam_of, people=self.people, repeats=self.repeats, seed=self.seed
        )
        for patient, exam, file, age, is_male in chosen:
            # Training tells the visits of one day, or of no day, apart by their condition.
            about = {"condition": exam, "age": age, "sex": _SEXES.get(is_male.lower())}
            known = {name: value for name, value in about.items() if value}
            yield Entry(exam, patient, partial(_exam, files[file], exam), attributes=known)


def _exam(path: Path, exam: str) -> Recording:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            # The table is not in the files' order.
            places = np.flatnonzero(file["exam_id"][()] == int(exam))
            if not len(places):
                raise EcgbioError(f"{path} has no exam {exam}, although exams.csv says so")
            signals = file["tracings"][places[0]].T
    except (OSError, KeyError, ValueError) as error:
        raise EcgbioError(f"{path}: exam {exam} cannot be read; download the file again") from error
    # The values seem to be about twice true millivolts; see "CODE-15" in docs/data.md.
    return Recording(
        signals[:, unpadded(signals)], _FS, tuple(TWELVE_LEADS), None, f"{path}, exam {exam}"
    )
