"""Devices' headers, with other rates, names and orders than the sample files have."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgbio
from ecgbio import EcgbioError, UnusableSignal

X = np.round(np.random.default_rng(0).normal(0, 0.4, 300), 4)
COUNTS = np.round(500 + 200 * X).astype(int)
RATES = st.sampled_from([125, 200, 256, 400, 1000, 2000])
CHANNELS = st.permutations(["ECG", "PPG", "EDA"]).flatmap(
    lambda order: st.sampled_from([order, [name for name in order if name != "EDA"], ["ECG"]])
)


def read(folder, lines, end="\n", **flags):
    (folder / "export.txt").write_bytes(end.join(lines).encode())
    return ecgbio.read(folder / "export.txt", **flags)


def cells(channels, n):
    return [f"{X[n] if name == 'ECG' else 3 - X[n]:.4f}" for name in channels]


def assert_is_the_ecg(recording, fs, unit):
    assert (recording.fs, recording.unit) == (fs, unit)
    np.testing.assert_array_equal(recording.signals, [X])


@given(
    fs=RATES,
    channels=CHANNELS,
    clock=st.sampled_from([None, ("min", 60), ("sec", 1), ("milliSec", 1e-3)]),
    separator=st.sampled_from("\t,"),
    count=st.sampled_from([None, "300", "300 samples"]),
    dates=st.sampled_from([[], ["Recording on: 2025-02-21 11:05:38.634"]]),
    name=st.sampled_from(["ECG100C", "EKG - ERS100C", "ECG (.5 - 150 Hz)", "ECG, X, RSPEC-R"]),
)
def test_acqknowledge(tmp_path_factory, fs, channels, clock, separator, count, dates, name):
    titles = {"ECG": [name, "mV"], "PPG": ["PPG100C", "Volts"], "EDA": ["EDA - GSR100C", ""]}
    lines = ["run 3.acq", *dates, f"{1000 / fs:g} msec/sample", f"{len(channels)} channels"]
    lines += [line for channel in channels for line in titles[channel]]
    rows = [[clock and clock[0], *(f"CH{2 * i + 1}" for i in range(len(channels)))]]
    rows += [["", *[count] * len(channels)]] if count else []
    rows += [[clock and f"{n / fs / clock[1]:g}", *cells(channels, n)] for n in range(len(X))]
    lines += [separator.join(row[not clock :]) + separator for row in rows]
    assert_is_the_ecg(read(tmp_path_factory.getbasetemp(), lines, "\r\n"), fs, "mV")


@given(
    fs=RATES,
    channels=CHANNELS,
    before=st.sampled_from([[], ["{t}"], ["{t}", "02/01/2024"]]),
    decimal=st.sampled_from(".,"),
    unit=st.sampled_from([("2.000 mV", "*", "mV"), ("10.000 V", "µV", "uV")]),
    record=st.sampled_from([None, 1, 3]),
)
def test_labchart(tmp_path_factory, fs, channels, before, decimal, unit, record):
    def block(fs):
        yield f"Interval=\t{1 / fs} s"
        yield "ExcelDateTime=\t4.5293416666666664e+004\t02/01/2024 10:00:00.000000"
        yield "\t".join(["ChannelTitle=", *channels])
        yield "\t".join(["Range=", *(unit[0] if c == "ECG" else "5.000 V" for c in channels)])
        yield "\t".join(["UnitName=", *(unit[1] if c == "ECG" else "*" for c in channels)])
        yield "\t".join(["TopValue=", *["10.00"] * len(channels)])
        for n in range(len(X)):
            times = [part.format(t=n / fs) for part in before]
            comment = ["#* at 10:30"] if n % 9 == 6 else []
            yield "\t".join([*times, *cells(channels, n), *comment])

    rates = [fs if place == record else 500 for place in (1, 2, 3)] if record else [fs]
    lines = [line.replace(".", decimal) for rate in rates for line in block(rate)]
    assert_is_the_ecg(read(tmp_path_factory.getbasetemp(), lines, record=record), fs, unit[2])


@given(RATES, st.permutations(["ECG", "BVP", "RESPIRATION"]), st.permutations(range(3)))
@settings(max_examples=15)
def test_opensignals_with_several_devices(tmp_path_factory, fs, sensors, listed):
    devices = {
        f"00:0{place}": {"sensor": [sensors[place]], "label": ["A1"], "position": place}
        | {"column": ["nSeq", "I1", "A1"], "sampling rate": fs}
        for place in listed
    }
    lines = ["# OpenSignals Text File Format", f"# {json.dumps(devices)}", "# EndOfHeader"]
    lines += ["".join(f"{n % 16}\t0\t{x}\t" for x in cells(sensors, n)) for n in range(len(X))]
    assert_is_the_ecg(read(tmp_path_factory.getbasetemp(), lines), fs, None)


@given(RATES, st.booleans(), st.sampled_from(["\t", " "]), st.sampled_from(["Data", "II"]))
@settings(max_examples=15)
def test_physiozoo(tmp_path_factory, fs, timed, separator, name):
    channels = [("electrography", name, "millivolt")]
    rows = [str(x) for x in X]
    if timed:
        channels.insert(0, ("time", "time", "sec"))
        rows = [f"{n / fs:.5f}{separator}{row}" for n, row in enumerate(rows)]
    lines = ["---", "Mammal:   human", f"Fs:   {fs}", "", "Channels:", ""]
    for kind, title, unit in channels:
        lines += [f"   - type:  {kind}", f"     name:  {title}", f"     unit:  {unit}", ""]
    lines += ["---", *rows]
    recording = read(tmp_path_factory.getbasetemp(), lines)
    assert_is_the_ecg(recording, fs, "mV")
    assert recording.leads == (name,)


@given(st.permutations(range(6)), st.sampled_from("\t,;"))
@settings(max_examples=15)
def test_shimmer(tmp_path_factory, order, separator):
    columns = [
        ("ECG_EMG_Status1_CAL", "no_units", 128 + 0 * X),
        ("ECG_LL-RA_24BIT_CAL", "mV", 2 * X),
        ("ECG_LA-RA_24BIT_UNCAL", "no_units", 9000 * X),
        ("ECG_LA-RA_24BIT_CAL", "mV", X),
        ("Accel_LN_X_CAL", "m/(s^2)", X + 9),
        ("Timestamp_Unix_CAL", "ms", 1.6e12 + np.arange(len(X)) * 1000 / 256),
    ]
    names, units, values = zip(*(columns[place] for place in order), strict=True)
    rows = [[f"Shimmer_B6_{name}" for name in names], units, *np.transpose(values).tolist()]
    lines = [f'"sep={separator}"', *(separator.join(map(str, row)) + separator for row in rows)]
    recording = read(tmp_path_factory.getbasetemp(), lines)
    assert (recording.fs, recording.unit, recording.leads) == (256, "mV", ("I", "II"))
    np.testing.assert_array_equal(recording.signals, [X, 2 * X])


@pytest.mark.parametrize("sidecar", ["sub-01/func/sub-01_task-rest_physio", "task-rest_physio"])
def test_bids(tmp_path, sidecar):
    (tmp_path / "sub-01/func").mkdir(parents=True)
    table = tmp_path / "sub-01/func/sub-01_task-rest_physio.tsv.gz"
    table.write_bytes(gzip.compress("".join(f"{1 - x}\t{x}\t0\n" for x in X).encode()))
    stated = {"Columns": ["respiratory", "cardiac", "trigger"], "cardiac": {"Units": "mV"}}
    (tmp_path / f"{sidecar}.json").write_text(json.dumps(stated | {"SamplingFrequency": 400}))
    (tmp_path / "task-other_physio.json").write_text('{"SamplingFrequency": 50}')
    assert_is_the_ecg(ecgbio.read(table), 400, "mV")


@pytest.mark.parametrize(("position", "unit"), [(0, "uV"), (1, "uV"), (2, "mV"), (3, "mV")])
def test_withings_watches_and_blood_pressure_monitors_differ_in_unit(tmp_path, position, unit):
    row = f'2024-03-05,500,{position},"{",".join(map(str, X))}"'
    assert_is_the_ecg(read(tmp_path, ["date,frequency,wearposition,signal", row]), 500, unit)


@pytest.mark.parametrize("mark", ["!", "Leads off!"])
@pytest.mark.parametrize("form", ["{}", "10:00:00.000 -> {}"])
def test_a_serial_log_may_open_with_the_leads_off(tmp_path, mark, form):
    values = [*[mark] * 2100, *COUNTS[:99], mark, *COUNTS[99:]]
    signal = read(tmp_path, [form.format(value) for value in values], fs=250).signal
    np.testing.assert_array_equal(signal, [np.nan if v == mark else v for v in values])


@pytest.mark.parametrize(
    ("line", "fs"),
    [
        ("ECG100C", None),
        ("Amplifier: ECG 100C", None),
        ("System: MP150 unit", None),
        ("Weight, 120 kg", None),
        ("Frequency response: 0.05-150 Hz", None),
        ("Rate: 72 bpm", None),
        ("LPF 150 Hz", None),
        ("Sample rate (ECG100C): 500", 500),
        ("2000 samples/sec", 2000),
        ("Fs = 1e3", 1000),
        ("0.5 msec/sample", 2000),
    ],
)
def test_only_a_rate_is_taken_for_the_rate(tmp_path, line, fs):
    lines = ["Lab", "Room", "Rest", "Seated", line, "Unit: mV", "ECG", *map(str, X)]
    if fs:
        assert read(tmp_path, lines).fs == fs
    else:
        with pytest.raises(EcgbioError, match="does not state its sampling rate"):
            read(tmp_path, lines)


@pytest.mark.parametrize("wrap", [4, 16, 100, 256, 1000])
@pytest.mark.parametrize("form", ["{},{}.0", "{},{}", "{} {}"])
def test_a_counter_is_neither_thousands_nor_a_clock_nor_the_signal(tmp_path, wrap, form):
    lines = [form.format((n + 1) % wrap, x) for n, x in enumerate(COUNTS)]
    np.testing.assert_array_equal(read(tmp_path, lines, fs=250).signals, [COUNTS])
    with pytest.raises(EcgbioError, match="does not state its sampling rate"):
        read(tmp_path, lines)


def test_numbers_for_lead_count_a_wrapping_counter(tmp_path):
    lines = [f"{n % 16},{x},{-x}" for n, x in enumerate(X)]
    np.testing.assert_array_equal(read(tmp_path, lines, fs=250, lead="2").signal, X)


def test_thousands_with_decimals_stay_one_number(tmp_path):
    lines = [f"{x + 32_000.5:,}" for x in COUNTS]
    np.testing.assert_array_equal(read(tmp_path, lines, fs=250).signal, COUNTS + 32_000.5)


def test_a_row_of_counts_is_no_sample_even_without_the_header(tmp_path):
    lines = ["sec\tCH1", "\t300", *(f"{n / 250}\t{x}" for n, x in enumerate(X))]
    assert_is_the_ecg(read(tmp_path, lines), 250, None)


@pytest.mark.parametrize(
    ("titles", "unit"), [("EEG FP1-REF,EEG EKG1-REF", None), ("resp V,ecg mV", "mV")]
)
def test_titles_name_the_ecg_and_its_unit(tmp_path, titles, unit):
    assert_is_the_ecg(read(tmp_path, [titles, *(f"{-x},{x}" for x in X)], fs=250), 250, unit)


def test_a_second_ecg_is_never_passed_over_in_silence(tmp_path, caplog):
    with pytest.raises(EcgbioError, match="--lead: 2 'ECG A', 3 'ECG B'"):
        read(tmp_path, ["resp,ECG A,ECG B", *(f"{x},{x},{-x}" for x in X)], fs=250)
    read(tmp_path, ["ECG,ECG.1", *(f"{x},{-x}" for x in X)], fs=250)
    assert "different people" in caplog.text


def test_no_lead_is_advised_where_none_is_an_ecg(tmp_path):
    with pytest.raises(UnusableSignal, match=r"'BVP' \(a pulse wave\)$"):
        read(tmp_path, ["resp,BVP", *(f"{x},{-x}" for x in X)], fs=250)
