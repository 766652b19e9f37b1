import datetime
import zipfile

import ecgbio
from tests.plugins.datasets.writing import write, write_record


def test_each_recording_of_a_zip_is_listed_with_its_date(tmp_path):
    for person, days in {"a": (5, 6), "b": (7,)}.items():
        (tmp_path / person).mkdir()
        with zipfile.ZipFile(tmp_path / person / "export.zip", "w") as archive:
            archive.writestr("export/export.xml", "<HealthData/>")
            for day in days:
                archive.writestr(f"export/ecg_2024-03-0{day}.csv", f"{day}\n1\n4\n2\n")
    listed = ecgbio.entries(tmp_path, fs=250)
    assert [(e.key, e.date, e.load().signal[0]) for e in listed] == [
        ("a/export.zip#1", datetime.date(2024, 3, 5), 5),
        ("a/export.zip#2", datetime.date(2024, 3, 6), 6),
        ("b/export.zip", datetime.date(2024, 3, 7), 7),
    ]


def test_people_and_recordings_that_are_left_out_are_named(tmp_path, caplog):
    for name in ("a/1.csv", "b/1.pdf", "loose.csv", "README.txt", ".git/config"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1\n")
    assert [entry.key for entry in ecgbio.entries(tmp_path)] == ["a/1.csv"]
    assert [text.rpartition(": ")[2] for text in caplog.messages] == [
        "1, such as b",
        "1, such as loose.csv",
    ]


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
