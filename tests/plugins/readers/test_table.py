import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgbio
from ecgbio import EcgbioError

X = np.round(np.random.default_rng(0).normal(0, 300, 1200), 3)
COUNTS = np.round(X).astype(int) + 900
CLOCKS = {
    "Time (s)": lambda t: f"{t:.3f}",
    "t": lambda t: f"{t:.6f}",
    "timestamp [ms]": lambda t: f"{1000 * t:.0f}",
    "time": lambda t: str(1714920600006020096 + round(t * 1e9)),
    "Zeit": lambda t: (
        datetime.datetime(2024, 3, 5, 23, 59, 59) + datetime.timedelta(seconds=t)
    ).isoformat(" ", "milliseconds"),
}


def read(folder, lines, encoding="utf-8", end="\n", **flags):
    (folder / "table.txt").write_bytes(end.join(lines).encode(encoding))
    return ecgbio.read(folder / "table.txt", **flags)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    clock=st.sampled_from(list(CLOCKS)),
    fs=st.sampled_from([128, 130.166, 360, 512.508, 1000]),
    title=st.sampled_from([[], ["Ruhe-EKG, Messung 2", ""], ["# exported 05.03.2024"], ["2024"]]),
    footer=st.sampled_from([[], ["", ""], ["End of data"]]),
    case=st.sampled_from([str, str.upper, str.lower]),
    quoted=st.booleans(),
    ragged=st.booleans(),
    swapped=st.booleans(),
)
def test_any_ordinary_saving_reads_the_same(
    tmp_path_factory, encoding, marks, end, clock, fs, title, footer, case, quoted, ragged, swapped
):
    separator, decimal = marks
    rows = [[case(clock), case("EKG") + " (µV)"]]
    rows += [
        [CLOCKS[clock](n / fs).replace(".", decimal), f"{x:.3f}".replace(".", decimal)]
        for n, x in enumerate(X)
    ]
    rows = [row[::-1] if swapped else row for row in rows]
    if ragged:
        for n in range(0, len(rows), 100):
            rows[n] = [*rows[n], "61" if n else "hr"]
    form = '"{}"' if quoted or separator == decimal else "{}"
    lines = [separator.join(map(form.format, row)) for row in rows]
    recording = read(tmp_path_factory.getbasetemp(), [*title, *lines, *footer], encoding, end)
    np.testing.assert_array_equal(recording.signal, X)
    assert recording.fs == pytest.approx(fs, rel=1e-3)
    assert recording.unit == "uV"


@given(st.text('0123456789,.;-+e\t \n"#:nat', max_size=200))
def test_any_text_reads_or_gives_a_planned_error(tmp_path_factory, text):
    try:
        assert read(tmp_path_factory.getbasetemp(), [text], fs=250).fs == 250
    except EcgbioError as error:
        assert "damaged" not in str(error)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([f"{x:.3f}".replace(".", ",") for x in X], X),
        ([f"{x:.1f}".replace(".", ",") for x in X], [float(f"{x:.1f}") for x in X]),
        ([f"{n},{x}" for n, x in enumerate(COUNTS)], COUNTS),
        ([f"{n}   {x}" for n, x in enumerate(COUNTS)], COUNTS),
        ([f'"{x:,}"' for x in COUNTS], COUNTS),
        ([f"{x:,}".replace(",", ".") for x in COUNTS], COUNTS),
        ([f"{x},," for x in X], X),
        ([",".join(map(str, X))], X),
        (
            ["ecg", *map(str, X[:9]), "NaN", "# paused", "ecg", *map(str, X[9:])],
            np.insert(X, 9, np.nan),
        ),
        (['"ECG"', *(f'"{n + 1}",{x}' for n, x in enumerate(X))], X),
    ],
    ids=[
        "comma",
        "one-digit",
        "index",
        "spaces",
        "thousands",
        "dotted",
        "padded",
        "row",
        "gap",
        "r",
    ],
)
def test_tables_without_a_clock(tmp_path, lines, expected):
    np.testing.assert_array_equal(read(tmp_path, lines, fs=250).signal, expected)
    with pytest.raises(EcgbioError, match="--fs"):
        read(tmp_path, lines)


@pytest.mark.parametrize("fs", [130, 360, 500, 1000])
def test_gaps_become_missing_samples_and_repeated_rows_go(tmp_path, fs):
    kept = np.delete(np.arange(len(X)), np.r_[300:450, 700:704])
    lines = ["time,ecg", *(f"{n / fs:.3f},{X[n]}" for n in np.sort(np.r_[kept, 20, 21, 900]))]
    recording = read(tmp_path, lines)
    assert (recording.fs, len(recording.signal)) == (fs, len(X))
    np.testing.assert_array_equal(recording.signal[kept], X[kept])
    assert np.isnan(recording.signal).sum() == 154


@pytest.mark.parametrize(
    "stamp", [lambda n: (n + 40) // 130, lambda n: round(n / 130, 2), lambda n: n // 73 * 73 / 130]
)
def test_a_clock_coarser_than_the_samples(tmp_path, stamp):
    recording = read(tmp_path, ["time (s),ecg", *(f"{stamp(n)},{x}" for n, x in enumerate(X))])
    assert recording.fs == pytest.approx(130, rel=2e-3)
    np.testing.assert_array_equal(recording.signal, X)


@pytest.mark.parametrize(
    ("rate", "unit"),
    [
        ('Fréquence d’échantillonnage,"511,5 hertz"', "Unité"),
        ("サンプルレート,511.5ヘルツ", "単位"),
        ("Частота,511,5 Гц", "Единица"),
    ],
)
def test_apple_health_in_any_language(tmp_path, rate, unit):
    header = [
        "a,",
        'b,"1 Jan 1900"',
        "c,2024-03-05 09:15:00 +0100",
        "d,x",
        "e,1.90",
        'f,"Watch6,7"',
        rate,
    ]
    recording = read(tmp_path, [*header, "", "g,h I", f"{unit},µV", "", *map(str, X)])
    assert (recording.fs, recording.unit, len(recording.signal)) == (511.5, "uV", len(X))


def test_a_file_of_several_recordings_needs_a_choice(tmp_path):
    rows = [f'{fs},"{",".join(map(str, sign * COUNTS))}",x' for fs, sign in [(300, 1), (500, -1)]]
    with pytest.raises(EcgbioError, match=r"2 recordings.*--record"):
        read(tmp_path, ["Frequency,Signal,note", *rows])
    recording = read(tmp_path, ["Frequency,Signal,note", *rows], record=2)
    assert (recording.fs, recording.signal.tolist()) == (500, (-COUNTS).tolist())


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,left,right", "{t},{x},{x}", "--lead: 1 'left', 2 'right'"),
        ("time,resp,pleth", "{t},{x},{x}", "no signal is named like an ECG"),
        ("time,ecg", "0,{n:03},{n},5", "semicolons"),
        ("# Sampling rate: 500 Hz\ntime,ecg", "{t},{x}", "header says 500 Hz, but the clock 250"),
        ("time,ecg", "-{t},{x}", "backwards"),
        ("time,ecg\n0,1\n0,1\n0,1\n0,oops", "{t},{x}", "line 5 has 'oops'"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(tmp_path, header, row, message):
    with pytest.raises(EcgbioError, match=message):
        read(tmp_path, [header, *(row.format(n=n, t=n / 250, x=x) for n, x in enumerate(X))])


@pytest.mark.parametrize(
    ("lead", "name"), [(None, "Lead I"), ("ii", "MLII"), ("3", "V1"), ("resp", "resp")]
)
def test_leads_by_name_or_number(tmp_path, lead, name):
    lines = [
        "t,resp,MLII,V1,Lead I",
        *(f"{n / 250},{x + 1},{x + 2},{x + 3},{x + 4}" for n, x in enumerate(X)),
    ]
    recording = read(tmp_path, lines, lead=lead)
    assert recording.leads[0] == name
    np.testing.assert_allclose(recording.signal, X + lines[0].split(",").index(name))


def test_a_workbook_whatever_its_name(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [
        ["Rest"],
        [],
        [None, "Time (ms)", "ECG (uV)"],
        *([None, 4 * n, x] for n, x in enumerate(X)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.csv")
    recording = ecgbio.read(tmp_path / "book.csv")
    assert (recording.fs, recording.unit, recording.signal.tolist()) == (250, "uV", X.tolist())


@pytest.mark.parametrize(
    ("before", "row", "after"),
    [
        (['"Run 1:t(s)","Run 1:V2(mV)"'], '"{t:.3f}","{x}"', []),
        (["time,ECG (mV)", "s,-"], "{t},{x}", []),
        (["time,ECG", "s,mV"], "{t},{x}", []),
        (["```", "time,ECG（mV）"], "{t},{x}", ["```"]),
        (["time;ECG [m V]"], "{t};{x}", ["Total;2877.6;123"]),
    ],
    ids=["quoted", "partial-units", "units", "pasted", "total"],
)
def test_decorations_change_nothing(tmp_path, before, row, after):
    recording = read(
        tmp_path, [*before, *(row.format(t=n / 250, x=x) for n, x in enumerate(X)), *after]
    )
    assert (recording.fs, recording.unit, recording.signal.tolist()) == (250, "mV", X.tolist())


def test_a_damaged_first_row_is_not_taken_for_the_titles(tmp_path):
    with pytest.raises(EcgbioError, match="line 2 has '#DIV/0!'"):
        read(tmp_path, ["time,ecg", "#DIV/0!,1", *(f"{n / 250},{x}" for n, x in enumerate(X))])
