"""Files that were once misread or refused: those of exports/reports, and others of their kinds."""

import base64
import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import ecgbio
from ecgbio._data.reading import read_chunks
from ecgbio_plugins.signal import damage

WAVE = np.round(100 * np.sin(np.arange(1000) / 9))


@pytest.fixture
def reports(exports):
    for module in ("ecgdatakit", "pyarrow", "pyxdf"):
        pytest.importorskip(module)
    return exports / "reports"


@pytest.mark.parametrize(
    ("name", "flags", "fs", "seconds", "unit", "lead", "warning"),
    [
        ("edf-equal-range-ecg.edf", {}, 500, 10, None, None, "unit is unknown"),
        ("edf-comma-duration.edf", {}, 500, 10, "mV", None, ""),
        ("aecg-two-sets.xml", {}, 500, 10, "mV", "I", ""),
        ("aecg-two-series.xml", {}, 1000, 4, "mV", "I", "--record"),
        ("aecg-two-series.xml", {"record": 2}, 1000, 6, "mV", "I", ""),
        ("dicom-four-groups.dcm", {"lead": "II"}, 500, 10, "mV", "II", ""),
        ("dicom-four-groups.dcm", {}, 500, 10, "mV", "II", ""),
        ("dicom-short-group-first.dcm", {}, 500, 10, "mV", "I", ""),
        ("dicom-pressure-group-first.dcm", {}, 500, 10, "mV", "I", None),
        ("dicom-no-preamble.dcm", {}, 500, 10, "mV", "I", ""),
        ("dicom-padding-zero-filtered.dcm", {}, 500, 10, "mV", "I", ""),
        ("scp-first-sample-zero.scp", {}, 500, 10, "mV", "I", ""),
        ("scp-over-32767-samples.scp", {}, 2000, 32767 / 2000, "mV", "I", "cut short"),
        ("ishne-xyz.ecg", {}, 500, 10, "mV", "X", ""),
        ("ishne-unknown-leads.ecg", {}, 500, 10, "mV", None, ""),
        ("ishne-cut-short.ecg", {}, 500, 10, "mV", None, "cut short"),
        ("cardiosoft.xml", {}, 500, 10, "mV", "I", ""),
        ("fhir.json", {}, 500, 10, "uV", "I", ""),
        ("fhir-watch-period-in-seconds.json", {}, 512, 20, "uV", "I", "seconds"),
        ("monitor.json", {}, 250, 10, None, "II", ""),
        ("mfer.mwf", {}, 500, 10, "mV", "I", ""),
        ("lsl.xdf", {}, 130, 10, "uV", "ECG", ""),
        ("kardia.atc", {}, 300, 10, "mV", "I", ""),
        ("table.parquet", {}, 500, 10, None, None, ""),
        ("two-rates.json", {}, 500, 10, None, None, ""),
        ("exponent.hea", {}, 500, 10, "mV", "I", ""),
        ("labchart-16-bit.mat", {}, 500, 20, "V", "ECG", ""),
    ],
)
def test_a_sample_file_is_read_right(
    reports, caplog, name, flags, fs, seconds, unit, lead, warning
):
    found = ecgbio.read(reports / name, **flags)
    assert found.fs == pytest.approx(fs)
    assert found.seconds == pytest.approx(seconds)
    assert found.unit == unit
    if lead is not None:
        assert found.leads[0] == lead
    assert np.isfinite(found.signal).all()
    if found.unit:
        assert 0.3 < np.ptp(found.signal) * {"V": 1e3, "mV": 1, "uV": 1e-3}[found.unit] < 3
    if warning is not None:
        assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("name", ["edf-decimal-comma.edf", "edf-decimal-comma-negative.edf"])
def test_an_edf_range_may_have_a_decimal_comma(reports, name):
    control = ecgbio.read(reports / "edf-decimal-point-control.edf")
    # The negative range has its middle half a microvolt lower.
    np.testing.assert_allclose(ecgbio.read(reports / name).signal, control.signal, atol=0.51)


def test_bytes_after_the_last_edf_record_are_no_signal(reports, tmp_path):
    control = reports / "edf-decimal-point-control.edf"
    (tmp_path / "a.edf").write_bytes(control.read_bytes() + bytes(30_000))
    assert ecgbio.read(tmp_path / "a.edf").seconds == ecgbio.read(control).seconds


def test_minus_avr_is_turned_over(reports):
    found = ecgbio.read(reports / "dicom-minus-avr.dcm", lead="aVR")
    right = ecgbio.read(reports / "../real/dicom.dcm", lead="aVR")
    assert found.leads == ("aVR",)
    np.testing.assert_allclose(found.signal, right.signal)


def test_a_right_chest_lead_is_kept(reports):
    assert ecgbio.read(reports / "scp-right-chest-lead.scp").leads == ("I", "II", "V3R", "V1")


def test_a_lead_fault_is_missing(reports):
    assert np.isnan(ecgbio.read(reports / "ishne-lead-fault.ecg").signal).sum() == 20


def test_a_lone_calibration_pulse_is_found(reports):
    found = ecgbio.read(reports / "aecg-calibration-pulse.xml")
    np.testing.assert_allclose(damage.lone_pulses(found.signal, 500) / 500, [[10.7, 10.9]])
    assert not len(damage.lone_pulses(found.signal[:5000], 500))


@pytest.mark.parametrize(
    ("name", "kind"), [("brainvision.vhdr", "BrainVision"), ("unisens/unisens.xml", "Unisens")]
)
def test_a_format_that_is_not_read_is_named(reports, name, kind):
    with pytest.raises(ecgbio.EcgbioError, match=f"{kind}.*export"):
        ecgbio.read(reports / name)


def test_conflicting_rates_need_the_flag(tmp_path):
    path = tmp_path / "a.json"
    path.write_text(json.dumps({"fs": 250, "sampling_rate": 500, "ecg": WAVE.tolist()}))
    with pytest.raises(ecgbio.EcgbioError, match=r"rates conflict.*--fs"):
        ecgbio.read(path)
    assert ecgbio.read(path, fs=500).fs == 500


def test_a_struct_may_name_its_leads_in_desc(tmp_path):
    struct = {"data": [WAVE, 2 * WAVE], "desc": np.array(["V1", "II"], object), "fs": 250}
    savemat(tmp_path / "a.mat", {"s": struct})
    assert ecgbio.read(tmp_path / "a.mat").leads == ("II", "V1")


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_a_data_frame_with_timestamps(tmp_path, write):
    pytest.importorskip("pyarrow")
    times = pd.date_range("2020-01-01", periods=len(WAVE), freq="4ms")
    write(pd.DataFrame({"at": times, "ecg_mV": WAVE, "who": "a"}), tmp_path / "a")
    found = ecgbio.read(tmp_path / "a")
    assert (found.fs, found.unit) == (pytest.approx(250), "mV")
    np.testing.assert_array_equal(found.signal, WAVE)


def test_kardia_json_is_scaled(tmp_path):
    pytest.importorskip("ecgdatakit")
    raw = {"frequency": 300, "amplitudeResolution": 500, "samples": {"leadI": WAVE.tolist()}}
    path = tmp_path / "a.json"
    path.write_text(json.dumps({"recordedAt": "2020-01-01T00:00:00Z", "data": {"raw": raw}}))
    found = ecgbio.read(path)
    assert (found.fs, found.unit) == (300, "mV")
    np.testing.assert_allclose(found.signal, WAVE / 2000)


def test_mortara(tmp_path):
    pytest.importorskip("ecgdatakit")
    data = base64.b64encode(WAVE.astype("<i2").tobytes()).decode()
    (tmp_path / "a.xml").write_text(
        '<?xml version="1.0"?><ECG ACQUISITION_TIME="20200101000000"><CHANNEL OFFSET="0" BITS="16" '
        'FORMAT="SIGNED" UNITS_PER_MV="400" DURATION="1000" SAMPLE_FREQ="500" NAME="I" '
        f'ENCODING="BASE64" DATA="{data}"/></ECG>'
    )
    found = ecgbio.read(tmp_path / "a.xml")
    assert (found.fs, found.unit, found.leads) == (500, "mV", ("I",))
    np.testing.assert_allclose(found.signal, WAVE / 400)


def test_a_warning_is_passed_on_without_its_date(tmp_path, caplog):
    pytest.importorskip("ecgdatakit")
    raw = {"frequency": 300, "amplitudeResolution": 500, "samples": {"leadI": WAVE.tolist()}}
    (tmp_path / "a.json").write_text(json.dumps({"recordedAt": "1961-13-45", "data": {"raw": raw}}))
    ecgbio.read(tmp_path / "a.json")
    assert "not a valid date" in caplog.text and "1961-13" not in caplog.text


def test_wfdb_differences_add_up_across_chunks(tmp_path):
    signal = np.round(100 * np.sin(np.arange(300_000) / 9))
    np.diff(signal, prepend=0).astype("i1").tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text("a 1 250 300000\na.dat 8 1/mV 8 0 0 0 0 I\n")
    streamed = np.concatenate([chunk.signal for chunk in read_chunks(tmp_path / "a.hea")])
    np.testing.assert_array_equal(streamed, signal)


def test_a_wfdb_signal_of_format_0_is_left_out(tmp_path):
    WAVE.astype("<i2").tofile(tmp_path / "a.dat")
    lines = ["a 2 250 1000", "~ 0 1/mV 16 0 0 0 0 I", "a.dat 16 1/mV 16 0 0 0 0 II"]
    (tmp_path / "a.hea").write_text("\n".join(lines))
    np.testing.assert_array_equal(ecgbio.read(tmp_path / "a.hea").signal, WAVE)


@pytest.mark.parametrize("length", ["", " 2100"])
@pytest.mark.parametrize("layout", ["", "layout 0\n"])
def test_wfdb_segments_with_a_gap_and_two_units(tmp_path, layout, length):
    for name, unit in (("a", "mV"), ("b", "uV")):
        WAVE.astype("<i2").tofile(tmp_path / f"{name}.dat")
        header = f"{name} 1 250 1000\n{name}.dat 16 1/{unit} 16 0 0 0 0 I\n"
        (tmp_path / f"{name}.hea").write_text(header)
    (tmp_path / "layout.hea").write_text("layout 1 250 0\n~ 0 1/mV 16 0 0 0 0 I\n")
    header = f"m/{3 + bool(layout)} 1 250{length}\n{layout}a 1000\n~ 100\nb 1000\n"
    (tmp_path / "m.hea").write_text(header)
    right = np.concatenate([WAVE, np.full(100, np.nan), WAVE / 1000])
    np.testing.assert_allclose(ecgbio.read(tmp_path / "m.hea").signal, right)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_date_that_stands_still_is_not_the_clock(tmp_path, suffix, order):
    times = pd.date_range("2024-01-01 10:00", periods=len(WAVE), freq="2ms")
    columns = {"time": times, "ecg": WAVE, "start_time": times[0]}
    table = pd.DataFrame(dict(list(columns.items())[::order]))
    getattr(table, f"to_{suffix}")(tmp_path / "a", index=False)
    found = ecgbio.read(tmp_path / "a")
    assert (found.fs, found.signal.tolist()) == (500, WAVE.tolist())


@pytest.mark.parametrize("form", ["EKG:{0:g},t:{1}", "t:{1} EKG: {0:g}", "EKG:{0:g}\tt:{1}"])
def test_the_serial_plotters_labels_title_the_values(tmp_path, form):
    lines = [form.format(value, 4 * place) for place, value in enumerate(WAVE)]
    (tmp_path / "a.txt").write_text("\n".join(["booting", *lines[:500], "!", *lines[501:]]))
    found = ecgbio.read(tmp_path / "a.txt")
    assert (found.fs, found.leads) == (250, ("EKG",))
    np.testing.assert_array_equal(found.signal, np.where(np.arange(1000) == 500, np.nan, WAVE))


def test_fields_before_the_samples_of_one_line_are_no_samples(tmp_path):
    (tmp_path / "a.txt").write_text("F-0-01,125,I,405," + ",".join(map(str, WAVE)))
    with pytest.raises(ecgbio.EcgbioError, match="where the samples begin"):
        ecgbio.read(tmp_path / "a.txt", fs=125)


def test_a_lead_that_cannot_be_read_with_the_first_brings_a_warning(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", I=WAVE, II=WAVE[:900], fs=250)
    assert ecgbio.read(tmp_path / "a.npz", lead=["I", "II"]).leads == ("I",)
    assert "reading only I of the leads I,II" in caplog.text
