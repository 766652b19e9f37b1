"""PhysioNet's data sets, in their official layouts."""

import csv
import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

from ecgbio import EcgbioError, Entry, Source, read
from ecgbio_plugins.datasets.parts import Part, keys_of, training_warning, warn_if_incomplete
from ecgbio_plugins.datasets.sampling import Row, sampled, table_rows

_FILES = "https://physionet.org/files"
_VIA = " From PhysioNet (Goldberger et al. 2000); see the set's page for its licence."
_SEXES = {"f": "female", "m": "male", "1": "female", "0": "male"}  # the numbers are PTB-XL's
_HIDDEN_AGE = 300  # what PTB-XL gives for everybody over 89
_LEADS_OF_A_PART = "I,II,V1,V2,V3,V4,V5,V6"  # the other four follow from I and II
_WFDB = ("*.hea", "*.dat", "*.atr")


class _Records(Source):
    """A set in which a file's place says whose it is."""

    pattern: ClassVar[str] = "*.hea"
    lead: ClassVar[str | None] = None
    describes_people: ClassVar[bool] = False  # whether its headers give sex and age
    fetched: ClassVar[tuple[str, ...]] = _WFDB

    def subject(self, path: Path) -> str:
        return path.stem

    def date(self, path: Path) -> datetime.date | None:
        return None

    def entries(self, root: Path) -> Iterator[Entry]:
        folder = root / self.folder
        for path in sorted(folder.glob(self.pattern)):
            key = path.relative_to(folder).with_suffix("").as_posix()
            about = _sex_and_age(path) if self.describes_people else {}
            yield Entry(
                key, self.subject(path), path, self.date(path), lead=self.lead, attributes=about
            )


def _sex_and_age(header: Path) -> dict[str, str]:
    """Read a header's comments, which are `# <age>: 51` and `# sex: F`, or MIT-BIH's `# 75 F`."""
    try:
        text = header.read_text("latin-1").lower()
    except OSError:
        return {}
    about = {}
    if sex := re.search(r"#\s*(?:<?sex>?:\s*|\S+ )(f|m)(?:e?male|ale)?\s", text):
        about["sex"] = _SEXES[sex[1]]
    if age := re.search(r"#\s*(?:<?age>?:\s*(\d+)|(\d+) [mf] )", text):
        about["age"] = age[1] or age[2]
    return about


class _Visits(_Records):
    """A set with a folder for each person, and with a date in each header, day first."""

    describes_people = True

    def subject(self, path: Path) -> str:
        return path.parent.name

    def date(self, path: Path) -> datetime.date | None:
        try:
            match = re.search(r"ECG date:\s*(\d+)[./](\d+)[./](\d{4})", path.read_text("latin-1"))
            if not match:
                return None
            day, month, year = map(int, match.groups())
            return datetime.date(year, month, day)
        except (OSError, ValueError):
            return None  # the recording is still listed, and fails with a reason if unreadable


@dataclass
class EcgId(_Visits):
    """ECG-ID: 90 people, lead I, 20 s records, some on several days."""

    credit = "ECG-ID Database, by Tatiana Lugovaya (2005)." + _VIA
    folder, url, pattern = "ecgiddb", f"{_FILES}/ecgiddb/1.0.0", "Person_*/rec_*.hea"


@dataclass
class Ptb(_Visits):
    """PTB Diagnostic: clinical records, lead I first, some on several days.

    Args:
        healthy: List only the healthy controls, and none of the patients.
    """

    credit = "PTB Diagnostic ECG Database, by Bousseljot, Kreiseler and Schnabel (1995)." + _VIA
    folder, url, pattern = "ptbdb", f"{_FILES}/ptbdb/1.0.0", "patient*/*.hea"
    fetched = (*_WFDB, "*.xyz")

    healthy: bool = False

    def entries(self, root: Path) -> Iterator[Entry]:
        for entry in super().entries(root):
            if not self.healthy or b"Healthy control" in Path(str(entry.origin)).read_bytes():
                yield entry


@dataclass
class PtbXl(Source):
    """PTB-XL: 10 s clinical records at 500 Hz, or at 100 Hz where only that file is present.

    Args:
        repeats: List only the people who have several records.
        part: `train` lists the 3,877 records that the default model was trained with, each at the
            rate that it had then. `test` lists 387 records of 250 other patients, on whom nothing
            should be trained or tuned. A part gives the leads I, II and V1 to V6.
    """

    credit = "PTB-XL, by Wagner, Strodthoff, Bousseljot, Samek and Schaeffter (2020)." + _VIA
    folder, url = "ptb-xl", f"{_FILES}/ptb-xl/1.0.3"
    # The training part reads some of the first 2,000 records at 100 Hz.
    fetched = ("ptbxl_database.csv", "records500/*", "records100/00000/*", "records100/01000/*")

    repeats: bool = False
    part: Part = "all"

    def entries(self, root: Path) -> Iterator[Entry]:
        candidates = [root / name / "ptbxl_database.csv" for name in (self.folder, "ptbxl")]
        table = next((path for path in candidates if path.is_file()), None)
        if table is None:
            return
        with table.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        folder = table.parent
        if self.part == "all":
            listed = [_ptbxl_entry(folder, _best_file(folder, row), row) for row in rows]
        else:
            listed = self._entries_of_part(folder, rows)
        if self.repeats:
            n_records = Counter(entry.subject for entry in listed)
            listed = [entry for entry in listed if n_records[entry.subject] > 1]
        yield from listed

    def needed_files(self) -> list[str] | None:
        if self.part == "all":
            return None
        return ["ptbxl_database.csv", *_files_of(keys_of("ptbxl", self.part))]

    def warnings_for_training(self, entries: Sequence[Entry]) -> Iterator[str]:
        test_records = set(map(_record_number, keys_of("ptbxl", "test")))
        people = {entry.subject for entry in entries if _record_number(entry.key) in test_records}
        return training_warning("ptbxl", people)

    def _entries_of_part(self, folder: Path, rows: list[dict[str, str]]) -> list[Entry]:
        listed = []
        for row in rows:
            for key in (row["filename_hr"], row.get("filename_lr", "")):
                if key in keys_of("ptbxl", self.part) and _is_whole(folder, key):
                    load = partial(read, folder / key, lead=_LEADS_OF_A_PART)
                    listed.append(replace(_ptbxl_entry(folder, key, row), origin=load))
        keys = [entry.key for entry in listed]
        remedy = f"run `ecgbio data fetch ptbxl:part={self.part}`"
        warn_if_incomplete("ptbxl", self.part, keys, remedy)
        return listed


def _files_of(keys: Iterable[str]) -> list[str]:
    """Return the names of these records' headers and signals."""
    return [key + ending for key in sorted(keys) for ending in (".hea", ".dat")]


def _is_whole(folder: Path, key: str) -> bool:
    """Tell whether both files of a record are there. A download may have stopped between them."""
    return all((folder / name).is_file() for name in _files_of([key]))


def _ptbxl_entry(folder: Path, key: str, row: dict[str, str]) -> Entry:
    """Return the entry for one file of a row of PTB-XL's table."""
    subject = str(int(float(row["patient_id"])))
    day = _day_of(row["recording_date"])
    date = datetime.date.fromisoformat(day) if day else None
    about = {}
    if row.get("sex") in _SEXES:
        about["sex"] = _SEXES[row["sex"]]
    if row.get("age") and (age := float(row["age"])) < _HIDDEN_AGE:
        about["age"] = f"{age:g}"
    return Entry(key, subject, folder / key, date, attributes=about)


def _day_of(iso_time: str) -> str:
    return iso_time[: len("YYYY-MM-DD")]


def _record_number(key: str) -> str:
    """Return what a PTB-XL record's two files have in common, as 00001 for 00001_hr."""
    return Path(key).name.partition("_")[0]


def _best_file(folder: Path, row: dict[str, str]) -> str:
    """Name a PTB-XL record's 500 Hz file, unless only its 100 Hz file is there."""
    fast, slow = row["filename_hr"], row.get("filename_lr")
    if slow and not (folder / f"{fast}.hea").is_file() and (folder / f"{slow}.hea").is_file():
        return slow
    return fast


@dataclass
class MimicIvEcg(Source):
    """MIMIC-IV-ECG, whole or its demo: 10 s twelve-lead records of hospital patients.

    Its dates are shifted into the next century, by one offset for each patient.

    Args:
        people: List only a random sample of at most this many people.
        repeats: List only the people who have records of several days.
        seed: Chooses the sample.
        part: `test` lists the first six days of the demo's 43 patients with even numbers, on whom
            nothing should be trained or tuned. The whole set numbers its records differently, so
            this part needs the demo's files, which can lie in the same folder.
    """

    credit = "MIMIC-IV-ECG, by Gow et al. (2023)." + _VIA
    folder = "mimic-iv-ecg"

    people: int | None = None
    repeats: bool = False
    seed: int = 0
    part: Literal["all", "test"] = "all"

    def entries(self, root: Path) -> Iterator[Entry]:
        folder = root / self.folder
        table = folder / "record_list.csv"
        if self.part == "test":
            rows: Iterable[Row] = _mimic_test_rows(folder)
        elif table.is_file():
            rows = table_rows(table, ("subject_id", "ecg_time", "path"))
        else:
            return
        chosen = sampled(rows, _mimic_day, people=self.people, repeats=self.repeats, seed=self.seed)
        for subject, text, path in chosen:
            try:
                time = datetime.datetime.fromisoformat(text) if text else None
            except ValueError:
                raise EcgbioError(f"{table}: the time of {path} is {text!r}, not a date") from None
            yield Entry(path, subject, folder / path, time)

    def needed_files(self) -> list[str] | None:
        return _files_of(keys_of("mimic-iv-ecg", "test")) if self.part == "test" else None


def _mimic_day(row: Row) -> str:
    _, time, _ = row
    return _day_of(time)


def _mimic_test_rows(folder: Path) -> list[Row]:
    """Return the patient, the time and the path of each record of the test part that is here.

    The times come from the headers, since the folder's table may be that of the whole set.
    """
    keys = [key for key in sorted(keys_of("mimic-iv-ecg", "test")) if _is_whole(folder, key)]
    warn_if_incomplete("mimic-iv-ecg", "test", keys, "`ecgbio scorecard --fetch` gets the rest")
    rows: list[Row] = []
    for key in keys:
        header = folder / f"{key}.hea"
        stated = re.search(r"(\d\d:\d\d:\d\d) (\d\d)/(\d\d)/(\d{4})", header.read_text("latin-1"))
        if not stated:
            raise EcgbioError(f"{header} states no time; download it again")
        clock, day, month, year = stated.groups()
        _, patient, *_ = key.split("/")
        rows.append((patient.removeprefix("p"), f"{year}-{month}-{day} {clock}", key))
    return rows


_NSRDB = "MIT-BIH Normal Sinus Rhythm Database, by Boston's Beth Israel Hospital."
# The QT Database's sel17152 has a similar name, but is not one of NSRDB's people.
_EXCERPTED = (
    "16265",
    "16272",
    "16273",
    "16420",
    "16483",
    "16539",
    "16773",
    "16786",
    "16795",
    "17453",
)


@dataclass
class Nsrdb(_Records):
    """MIT-BIH Normal Sinus Rhythm: 18 people, about a day each, at 128 Hz."""

    credit = _NSRDB + _VIA
    describes_people = True
    folder, url = "nsrdb", f"{_FILES}/nsrdb/1.0.0"


@dataclass
class NsrdbFirstMinute(_Records):
    """The first minute of each NSRDB record, as PhysioBank's .mat and .info exports."""

    credit = _NSRDB + _VIA
    population = "nsrdb"
    folder, pattern = "nsrdb-1min", "*.mat"

    def subject(self, path: Path) -> str:
        return path.stem.removesuffix("m")


@dataclass
class NsrdbExcerpts(_Records):
    """The QT Database's 15-minute excerpts of 10 NSRDB people, at 250 Hz."""

    credit = "QT Database, by Laguna, Mark, Goldberger and Moody (1997)." + _VIA
    population = "nsrdb"
    folder, url = "nsrdb-15min", f"{_FILES}/qtdb/1.0.0"
    fetched = tuple(
        f"sel{person}.{ending}" for person in _EXCERPTED for ending in ("hea", "dat", "atr", "q1c")
    )

    def entries(self, root: Path) -> Iterator[Entry]:
        return (entry for entry in super().entries(root) if entry.subject in _EXCERPTED)

    def subject(self, path: Path) -> str:
        return path.stem.removeprefix("sel")


@dataclass
class Mitdb(_Records):
    """MIT-BIH Arrhythmia: half-hour records at 360 Hz, lead MLII first."""

    credit = "MIT-BIH Arrhythmia Database, by Moody and Mark (2001)." + _VIA
    describes_people = True
    folder, url = "mitdb", f"{_FILES}/mitdb/1.0.0"
    fetched = tuple(f"[12]??.{ending}" for ending in ("hea", "dat", "atr"))

    def subject(self, path: Path) -> str:
        return "201" if path.stem == "202" else path.stem  # both records are of one man


@dataclass
class Ludb(_Records):
    """Lobachevsky University: 10 s clinical records with cardiologists' wave boundaries."""

    credit = (
        "Lobachevsky University Electrocardiography Database, by Kalyakulina et al. (2020)." + _VIA
    )
    describes_people = True
    folder, url, pattern = "ludb", f"{_FILES}/ludb/1.0.1", "data/*.hea"
    fetched = ("data/*",)


@dataclass
class Cinc2016(_Records):
    """CinC 2016, Shiraz University: heart sounds, not ECGs. A record stands for a person.

    Args:
        normal: List only the recordings that are labelled as normal.
    """

    credit = "Shiraz University heart sounds of the CinC Challenge 2016 (Liu et al. 2016)." + _VIA
    folder, url = "cinc2016/training-f", f"{_FILES}/challenge-2016/1.0.0/training-f"
    checksums, fetched = "SHA256SUMS", ("*",)

    normal: bool = False

    def entries(self, root: Path) -> Iterator[Entry]:
        if not self.normal:
            return super().entries(root)
        labels = root / self.folder / "REFERENCE.csv"
        lines = labels.read_text().split() if labels.is_file() else []
        # The label -1 means normal.
        return (entry for entry in super().entries(root) if f"{entry.key},-1" in lines)


@dataclass
class Cinc2017(_Records):
    """CinC 2017: handheld lead I at 300 Hz. A record stands for a person."""

    credit = "AliveCor recordings of the CinC Challenge 2017 (Clifford et al. 2017)." + _VIA
    folder, url, pattern = "cinc2017", f"{_FILES}/challenge-2017/1.0.0", "**/A*.hea"
    # This set keeps checksums by folder. Whichever of these lists the server has are joined.
    checksums = (
        "SHA256SUMS.txt",
        "training/SHA256SUMS",
        *(f"training/A0{number}/SHA256SUMS" for number in range(9)),
    )
    fetched = ("training/*",)

    def entries(self, root: Path) -> Iterator[Entry]:
        # The official validation folder repeats training records.
        by_record = {entry.subject: entry for entry in super().entries(root)}
        return iter(by_record.values())
