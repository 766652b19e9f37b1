import csv
import datetime
import shutil

import numpy as np
import pytest

import ecgbio
from ecgbio._data.data_sets import open_data
from ecgbio._plugins.weights import person_id
from ecgbio_plugins.embedding.stages import Embedding
from tests.plugins.datasets.writing import write, write_record
from tests.real_data import folder_of, is_reference, reference_entries

RECORDS_OF_WHOLE_SETS = {"ptb": 549, "mitdb": 48, "ludb": 200, "cinc2017": 8528}


@pytest.mark.parametrize(
    ("name", "records", "people", "lead", "fs"),
    [
        ("ecgid", 310, 90, "ECG I", 500),
        ("ptb", 58, 44, "i", 1000),
        ("nsrdb-1min", 18, 18, "ECG1", 128),
        ("nsrdb-15min", 10, 10, "ECG1", 250),
        ("mitdb", 22, 22, "MLII", 360),
        ("ludb", 100, 100, "i", 500),
        ("cinc2016", 114, 114, "PCG", 2000),
        ("cinc2017", 7676, 7676, "ECG", 300),
        ("heartprint", 1400, 199, "I", 250),
        ("heartprint:part=train", 695, 100, "I", 250),
        ("heartprint:part=test", 705, 99, "I", 250),
        ("ptbxl:part=test", 387, 250, "I", 500),
    ],
)
def test_real_sets(name, records, people, lead, fs):
    folder_of(name)
    present = ecgbio.entries(name)
    assert len(present) in (records, RECORDS_OF_WHOLE_SETS.get(name))
    listed = [entry for entry in present if is_reference(name, entry)]
    assert (len(listed), len({entry.subject for entry in listed})) == (records, people)
    assert {(r.leads[0], r.fs) for r in (entry.load() for entry in listed[:6])} == {(lead, fs)}


def test_ecgid_dates_are_day_first_and_only_the_raw_channel_is_read(ecgid):
    first = ecgbio.entries("ecgid")[0]
    assert (first.date, first.load().leads) == (datetime.date(2004, 12, 7), ("ECG I",))


def test_a_stranger_among_the_nsrdb_excerpts_is_left_out(root):
    for name in ("sel17152", "sel17453"):
        write_record(root / "nsrdb-15min" / name, ["ECG1"], 250)
    assert [entry.subject for entry in ecgbio.entries("nsrdb-15min")] == ["17453"]


def test_official_layouts_of_nsrdb_cinc2017_and_ptbxl(root):
    write_record(root / "nsrdb/16265", ["ECG1", "ECG2"], 128)
    assert ecgbio.entries("nsrdb")[0].load().leads == ("ECG1", "ECG2")
    for folder in ("training/A00", "validation/A00"):
        write_record(root / "cinc2017" / folder / "A00001", ["ECG"], 300)
    assert [entry.subject for entry in ecgbio.entries("cinc2017")] == ["A00001"]
    write_record(root / "ptb-xl/records500/00000/00002_hr", ["I", "II", "AVR"], 500)
    rows = [
        f"{p}.0,{d} 09:17:34,records500/00000/0000{n}_hr"
        for n, (p, d) in enumerate([(7, "1990-01-02"), (8, "1985-01-01"), (7, "1984-11-09")])
    ]
    write(
        root / "ptb-xl/ptbxl_database.csv",
        "\n".join(["patient_id,recording_date,filename_hr", *rows]),
    )
    first, second = ecgbio.entries("ptbxl:repeats=true")
    assert (first.subject, first.date.year, second.date.year) == ("7", 1984, 1990)
    assert first.load().leads == ("I", "II", "AVR")


def test_cybhi(root):
    folder = root / "CYBHi/data"
    for name in (
        "20110715-AB-A1-8B",
        "20110715-AB-A1-85",
        "20110715-VIDEOPRINT-A1-8B",
        "._20110715-AB-A1-8B",
    ):
        write(folder / f"short-term/{name}.txt", "# comment\n" + "0\t1\t2\t3\t4\t5\t6\n" * 5)
    for name in (
        "long-term/20120106-AB-A0-35",
        "long-term/20120416-AB-A0-35",
        "__MACOSX/long-term/20120106-CD-A0-35",
    ):
        write(folder / f"{name}.txt", "# comment\n9\n8\n")
    listed = ecgbio.entries("cybhi")
    assert [(e.subject, e.date.month) for e in listed] == [
        ("long-term/AB", 1),
        ("long-term/AB", 4),
        ("short-term/AB", 7),
    ]
    assert (listed[2].load().signal.tolist(), listed[0].load().fs) == ([3] * 5, 1000)


def test_heartprint_drops_copies_and_trailing_lines(root):
    for session, value in [("1", 1), ("2", 1), ("3R", 2), ("3L", 2)]:
        write(
            root / f"Heartprint/Session-{session}/001/a.txt",
            f"{value}\n" * 3747 + f"device {session}\n",
        )
    listed = ecgbio.entries("heartprint")
    assert [entry.key for entry in listed] == ["Session-1/001/a", "Session-3R/001/a"]
    assert listed[1].load().seconds == 3747 / 250


def test_heartprint_has_real_dates_in_either_order_and_its_sessions(root):
    names = ["1/001/20120510_0537", "2/001/20112013_1", "3R/001/01022014_1", "3L/001/01022014_1"]
    for value, name in zip([1, 2, 3, 3], names, strict=True):
        write(root / f"heartprint/Session-{name}_ECG.txt", f"{value}\n" * 3747)
    assert [(str(e.date), e.attributes["session"]) for e in ecgbio.entries("heartprint")] == [
        ("2012-05-10", "1"),
        ("2013-11-20", "2"),
        ("2014-02-01", "3R"),
    ]
    assert ecgbio.entries("heartprint:shared=3L")[2].attributes["session"] == "3L"


def test_heartprint_can_join_the_sittings_that_bear_two_dates(heartprint):
    named = ecgbio.entries("heartprint:part=train")
    joined = ecgbio.entries("heartprint:part=train,sittings=true")
    dates = {entry.key: entry.date for entry in named}
    moved = {e.subject: str(e.date) for e in joined if e.date != dates[e.key]}
    assert (len(moved), moved["002"], moved["200"]) == (22, "2021-05-13", "2021-08-20")


def test_ptbxl_falls_back_on_the_100_hz_file(root):
    for name, fs in [("1_hr", 500), ("1_lr", 100), ("2_lr", 100)]:
        write_record(root / "ptb-xl" / name, ["I"], fs)
    write(
        root / "ptb-xl/ptbxl_database.csv",
        "patient_id,recording_date,filename_lr,filename_hr\n1,,1_lr,1_hr\n2,,2_lr,2_hr",
    )
    assert [entry.load().fs for entry in ecgbio.entries("ptbxl")] == [500, 100]


@pytest.mark.parametrize(("part", "remainder"), [("train", 0), ("test", 1)])
@pytest.mark.parametrize("options", ["", "shared=3L,"])
def test_heartprints_parts_are_its_even_and_its_odd_people(heartprint, part, remainder, options):
    whole = ecgbio.entries(f"heartprint:{options}")
    expected = [entry.key for entry in whole if int(entry.subject) % 2 == remainder]
    assert [entry.key for entry in ecgbio.entries(f"heartprint:{options}part={part}")] == expected


def test_ptbxls_test_part_is_the_odd_patients_of_fold_10(ptbxl_train, ptbxl_test):
    with (ptbxl_test / "ptbxl_database.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["strat_fold"] == "10"]
    odd_rows = [row for row in rows if float(row["patient_id"]) % 2]
    expected = {row["filename_hr"] for row in odd_rows}
    assert {entry.key for entry in ecgbio.entries("ptbxl:part=test")} <= expected
    training = ecgbio.entries("ptbxl:part=train")
    assert (len(training), sum(entry.key.endswith("_lr") for entry in training)) == (3877, 1179)
    at_either_rate = expected | {row["filename_lr"] for row in odd_rows}
    assert at_either_rate.isdisjoint(entry.key for entry in training)


@pytest.mark.parametrize("name", ["heartprint", "ptbxl"])
def test_model_2_saw_the_training_part_and_nobody_of_the_test_part(name):
    folder_of(f"{name}:part=train")
    folder_of(f"{name}:part=test")
    seen = ecgbio.read_weights(Embedding(model=2).shipped_weights).seen

    def share_seen(part):
        people = {entry.subject for entry in ecgbio.entries(f"{name}:part={part}")}
        return np.mean([seen.has_person(person_id(name, person)) for person in people])

    assert share_seen("train") > 0.99  # a few had no usable recording
    assert share_seen("test") == 0


@pytest.fixture
def official_ptbxl(root):
    """Three records in twelve leads and at both rates. Only 1 and 501 are in the training part."""
    leads = ["I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6"]
    lines = ["patient_id,recording_date,filename_lr,filename_hr"]
    for number in (1, 501, 99999):
        slow, fast = f"records100/00000/{number:05}_lr", f"records500/00000/{number:05}_hr"
        write_record(root / "ptb-xl" / slow, leads, 100)
        write_record(root / "ptb-xl" / fast, leads, 500)
        lines.append(f"{number}.0,,{slow},{fast}")
    write(root / "ptb-xl/ptbxl_database.csv", "\n".join(lines))


def test_a_part_of_an_official_download_has_its_own_records_rates_and_leads(official_ptbxl):
    recordings = [entry.load() for entry in ecgbio.entries("ptbxl:part=train")]
    assert [recording.fs for recording in recordings] == [500, 100]
    assert recordings[0].leads == ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
    assert ecgbio.entries("ptbxl:part=train", lead="3")[0].load().leads == ("V1",)
    with pytest.raises(ecgbio.EcgbioError, match="has no lead III; it has I, II, V1"):
        ecgbio.entries("ptbxl:part=train", lead="III")[0].load()


def test_a_part_that_lacks_files_says_so_in_the_results(official_ptbxl):
    results = ecgbio.compare("beat-pca", "ptbxl:part=train", "within-record")
    assert "lacks 3875 of its 3877 files" in results.attrs["warnings"][0]


@pytest.mark.parametrize(("name", "n_people"), [("heartprint", 99), ("ptbxl", 250)])
def test_only_a_training_with_test_people_is_warned_of(name, n_people):
    folder_of(f"{name}:part=train")
    whole, part = open_data(name), open_data(f"{name}:part=train")
    [warning] = whole.source.warnings_for_training(whole.entries)
    assert f"includes {n_people} of the test people of {name}" in warning
    assert not list(part.source.warnings_for_training(part.entries))


@pytest.fixture
def small_heartprint(heartprint, root):
    """The first 14 people of the real set."""
    for folder in heartprint.rglob("Session-*/[0-9]*"):
        if "__MACOSX" not in folder.parts and int(folder.name) <= 14:
            shutil.copytree(folder, root / "heartprint" / folder.parent.name / folder.name)


def test_train_and_compare_warn_of_test_people_in_training(small_heartprint, caplog):
    ecgbio.train("beat-wccn", "heartprint")
    assert "training includes 7 of the test people of heartprint" in caplog.text

    def warnings(data):
        return " ".join(ecgbio.compare("beat-wccn", data, train="heartprint").attrs["warnings"])

    assert "training includes 7 of the test people" in warnings("simulated:people=4")
    assert "training includes" not in warnings("heartprint:part=test")  # they are left out


@pytest.mark.parametrize(
    ("name", "protocol", "is_warned"),
    [
        ("heartprint", "cross-day", True),
        ("heartprint:sittings=true", "cross-day", False),
        ("heartprint", "within-record", False),
    ],
)
def test_a_sitting_that_counts_as_two_days_is_warned_of(
    small_heartprint, name, protocol, is_warned
):
    warnings = ecgbio.compare("embedding-1", name, protocol).attrs["warnings"]
    assert any("sittings=true" in warning for warning in warnings) == is_warned


@pytest.mark.parametrize(
    ("name", "key", "expected"),
    [
        ("ecgid", "Person_01/rec_1", {"sex": "male", "age": "25"}),
        ("ptb", "patient001/s0010_re", {"sex": "female", "age": "81"}),
        ("ludb", "data/1", {"sex": "female", "age": "51"}),
        ("mitdb", "101", {"sex": "female", "age": "75"}),
        ("ptbxl", "00001", {"sex": "female", "age": "56"}),
    ],
)
def test_public_sets_give_sex_and_age(name, key, expected):
    folder_of(name)
    assert next(e.attributes for e in ecgbio.entries(name) if key in e.key) == expected


def test_mimics_test_part_has_the_first_six_days_of_each_even_patient(mimic):
    days, whole = {}, reference_entries("mimic-iv-ecg")
    for entry in whole:
        days.setdefault(entry.subject, set()).add(entry.date)
    expected = {e.key: e.date for e in whole if e.date in sorted(days[e.subject])[:6]}
    assert {e.key: e.date for e in ecgbio.entries("mimic-iv-ecg:part=test")} == expected
