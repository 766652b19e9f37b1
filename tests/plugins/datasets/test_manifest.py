import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgbio
from ecgbio import EcgbioError


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Study 4", ""], ["sep=;"]]),
    date=st.sampled_from(["2024-03-25", "25.03.2024", "3/25/2024 9:15", "25 Mar 2024", "45376"]),
    fs=st.sampled_from(["512.5", '"512,5"', " 512.5 Hz"]),
    path=st.sampled_from(["Zoë/a.txt", "Zoë\\a.txt", "./zoë/A.TXT"]),
    case=st.sampled_from([str, str.upper, str.title]),
)
def test_any_ordinary_saving_reads_the_same(
    tmp_path_factory, encoding, separator, end, title, date, fs, path, case
):
    folder = tmp_path_factory.getbasetemp()
    (folder / "Zoë").mkdir(exist_ok=True)
    (folder / "Zoë/a.txt").write_text("1\n5\n2\n")
    header = map(case, ["subject", "path", "date", "fs", "unit", "lead"])
    rows = [header, ["Zoë", path, date, fs, "µV"], [""] * 6, ["007", "absent.txt"]]
    (folder / "m.csv").write_bytes(
        end.join([*title, *map(separator.join, rows), ""]).encode(encoding)
    )
    other, entry = ecgbio.entries(folder / "m.csv")
    assert (other.subject, entry.subject, entry.date) == ("007", "Zoë", datetime.date(2024, 3, 25))
    recording = entry.load()
    assert (recording.fs, recording.unit, recording.signal.tolist()) == (512.5, "uV", [1, 5, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,subject,date\na,b,01/02/2024", "line 2: '01/02/2024' is ambiguous"),
        ("path,subject,date\na,b,13/02/2024\nc,b,02/13/2024", "ambiguous"),
        ("path,subject,date\na,b,24-03-05", "ambiguous"),
        ("path,subject,date\na,b,2024-02-30", "line 2: .* not a date"),
        ("file,person\na,b", "columns path and subject"),
        ("path,subject\n\na,", "line 3 has no subject"),
        ("path,subject,fs\na,b,512,5", "line 2 has more values"),
        ("path,subject,fs\na,b,fast", "line 2: fs is 'fast'"),
        ("path,subject,unit\na,b,kg", "line 2: unit is 'kg'"),
        ("path,subject\na,b\na,c", "lists a 2 times"),
    ],
)
def test_errors_name_the_line(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(EcgbioError, match=message):
        ecgbio.entries(tmp_path / "m.csv")


def test_a_stray_byte_is_tolerated_and_another_code_page_is_pointed_out(tmp_path, caplog):
    (tmp_path / "m.csv").write_bytes(
        'path,subject,note\na,Zoë Sütö,"two\nlines '.encode() + b'\xff"'
    )
    assert [entry.subject for entry in ecgbio.entries(tmp_path / "m.csv")] == ["Zoë Sütö"]
    (tmp_path / "m.csv").write_bytes("path,subject\na,Людмила".encode("cp1251"))
    ecgbio.entries(tmp_path / "m.csv")
    assert "save it as UTF-8" in caplog.text


def test_other_columns_become_attributes(tmp_path, caplog):
    (tmp_path / "m.csv").write_text(
        "path,subject,Condition,age,heart rate,site,note,\na,b,rest,41,60,Oslo,,"
    )
    (entry,) = ecgbio.entries(tmp_path / "m.csv")
    assert entry.attributes == {
        "condition": "rest",
        "age": "41",
        "heart rate": "60",
        "site": "Oslo",
    }
    assert not caplog.text


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("dat", "date"),
        ("daet", "date"),
        ("visit_date", "date"),
        ("sf", "fs"),
        ("rate", "fs"),
        ("sampling rate", "fs"),
        ("units", "unit"),
        ("laed", "lead"),
        ("condtion", "condition"),
    ],
)
def test_a_misspelt_column_is_pointed_out(tmp_path, caplog, column, meant):
    (tmp_path / "m.csv").write_text(f"path,subject,{column},{meant}\na,b,1,")
    ecgbio.entries(tmp_path / "m.csv")
    assert not caplog.text
    (tmp_path / "m.csv").write_text(f"path,subject,{column}\na,b,1")
    ecgbio.entries(tmp_path / "m.csv")
    assert f"{column!r} is kept only as an attribute; did you mean {meant!r}?" in caplog.text


def test_a_stray_byte_in_a_name_is_an_error_with_its_line(tmp_path):
    text = "path,subject\na,Zoë\nb,Zoë\n".encode() + "c,Zoë\n".encode("cp1252")
    (tmp_path / "m.csv").write_bytes(text)
    with pytest.raises(EcgbioError, match=r"line 4: the subject .* another encoding"):
        ecgbio.entries(tmp_path / "m.csv")


def test_a_time_orders_the_recordings_of_a_day(tmp_path):
    times = {"a": "1:05 PM", "b": "11:30:10.5", "c": "12:15 am"}
    lines = [f"{path},7,2024-03-05 {time}" for path, time in times.items()]
    (tmp_path / "m.csv").write_text("\n".join(["path,subject,date", *lines]))
    listed = ecgbio.entries(tmp_path / "m.csv")
    assert [(e.key, e.date) for e in listed] == [(k, datetime.date(2024, 3, 5)) for k in "cba"]


def test_no_cell_is_dropped_or_rounded_without_a_word(tmp_path, caplog):
    (tmp_path / "m.csv").write_text("path,subject,lead,\na,7,2.0,rest\n")
    assert ecgbio.entries(tmp_path / "m.csv")[0].lead == "2"
    assert "a column that has no title" in caplog.text
    (tmp_path / "m.csv").write_text("path,subject,record\na,7,1.5\n")
    with pytest.raises(EcgbioError, match="whole number"):
        ecgbio.entries(tmp_path / "m.csv")
