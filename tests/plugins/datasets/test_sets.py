import datetime

import numpy as np
import pytest
import wfdb

import ecgbio


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path))
    return tmp_path


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def write_record(path, leads, fs):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = np.random.default_rng(0).normal(size=(100, len(leads)))
    wfdb.wrsamp(
        path.name,
        fs,
        ["mV"] * len(leads),
        leads,
        signals,
        fmt=["16"] * len(leads),
        write_dir=path.parent,
    )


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
        ("heartprint", 695, 100, "I", 250),
    ],
)
def test_real_sets(data, name, records, people, lead, fs):
    listed = ecgbio.entries(name)
    assert (len(listed), len({entry.subject for entry in listed})) == (records, people)
    assert {(r.leads[0], r.fs) for r in (entry.load() for entry in listed[:6])} == {(lead, fs)}


def test_ecgid_dates_are_day_first_and_only_the_raw_channel_is_read(data):
    first = ecgbio.entries("ecgid")[0]
    assert (first.date, first.load().leads) == (datetime.date(2004, 12, 7), ("ECG I",))


def test_a_folder_lists_each_recording_once(root):
    write_record(root / "people/b/rec_1", ["I"], 250)
    for name in ("a/2024-03-05/x.CSV", "a/README.txt", "a/._x.csv", "a/photo.jpg", "loose.csv"):
        write(root / "people" / name, "1")
    listed = [(e.subject, e.key, e.date) for e in ecgbio.entries(root / "people")]
    assert listed == [
        ("a", "a/2024-03-05/x.CSV", datetime.date(2024, 3, 5)),
        ("b", "b/rec_1.hea", None),
    ]


def test_a_folder_prefers_exports_to_their_originals_and_recordings_to_notes(root):
    for name in ["a/x.acq", "a/x.txt", "a/x.txt.gz", "a/y.h5", "a/x.json", "b/ecg.json"]:
        write(root / "people" / name, "1")
    assert [e.key for e in ecgbio.entries(root / "people")] == ["a/x.txt", "a/y.h5", "b/ecg.json"]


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


def test_heartprint_can_join_the_sittings_that_bear_two_dates(data):
    named, joined = ecgbio.entries("heartprint"), ecgbio.entries("heartprint:sittings=true")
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


def test_a_simulated_person_does_not_depend_on_the_cohorts_size():
    few, many = (ecgbio.entries(f"simulated:people={n}")[7].load() for n in (2, 30))
    np.testing.assert_array_equal(few.signal, many.signal)
