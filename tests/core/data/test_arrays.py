import datetime

import numpy as np
import pandas as pd
import pytest
import torch
import xarray

import ecgbio
from ecgbio._data.data_sets import open_data


@pytest.mark.parametrize("shape", [(2, 900, 2), (2, 2, 900)])
def test_arrays_take_integer_names_any_dates_and_a_choice_of_lead(shape):
    signals = np.random.default_rng(0).normal(size=shape)
    dates = [pd.Timestamp("2024-03-05 10:00"), "2024-01-02"]
    data = ecgbio.dataset(signals, np.array([7, 7]), 250, dates, ["i", "ii"], "mV")
    first = ecgbio.entries(data, lead="II", fs=100, unit="uV")[0]
    assert (first.key, first.subject, first.date) == ("my-study/2", "7", datetime.date(2024, 1, 2))
    loaded = first.load()
    assert (loaded.leads, loaded.fs, loaded.unit, loaded.seconds) == (("II",), 250, "mV", 3.6)
    with pytest.raises(ecgbio.EcgbioError, match="no lead V1; it has I, II"):
        ecgbio.entries(data, lead="V1")[0].load()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subjects": [1]}, "1 subjects for 2 recordings"),
        ({"subjects": [1, np.nan]}, "subject of my-study/2"),
        ({"dates": ["1/2/24", None]}, "date of my-study/1"),
        ({"signals": np.ones(2)}, "axis of samples"),
        ({"signals": np.ones((2, 50, 60))}, "which axis"),
        ({"subjects": torch.tensor([123456789.0, 123456790.0])}, "float too short"),
        ({"subjects": np.ma.array([1, 2], mask=[False, True])}, "subject of my-study/2"),
        ({"subjects": np.eye(2)}, "has 2 values"),
        ({"subjects": {1, 2}}, "came as a set"),
        ({"subjects": [b"Zo\xeb", b"Zo\xe9"]}, "not UTF-8"),
        ({"fs": [250]}, "1 values of fs for 2 recordings"),
        ({"fs": [250, 0]}, "recording 2 of signals: the sampling rate"),
        ({"attributes": {"sex": ["f"]}}, "1 values of sex"),
        ({"attributes": {"Date": ["2024-01-01"] * 2}}, "give it as `dates`"),
        ({"signals": np.ones((2, 900), complex)}, "real numbers"),
        ({"signals": pd.DataFrame(np.ones((2, 900))).assign(label=1)}, "no samples.*label"),
        ({"signals": pd.DataFrame({"ecg": [[1] * 900] * 2, "id": 1})}, "column of signals alone"),
        ({"signals": [pd.DataFrame({"V1": np.ones(900)})] * 2, "leads": "I"}, "but .* has V1"),
        ({"name": "ecgid"}, "installed data set"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(changes, message):
    with pytest.raises(ecgbio.EcgbioError, match=message):
        ecgbio.dataset(**{"signals": np.ones((2, 900)), "subjects": [1, 2], "fs": 250} | changes)


@pytest.mark.parametrize("form", ["arrays", "frame"])
def test_own_data_is_compared_and_audited(form, tmp_path):
    recordings = [e.load() for e in ecgbio.entries("simulated:people=4,days=2,records=1")]
    signals, fs = np.array([r.signal for r in recordings]), recordings[0].fs
    subjects, dates = np.arange(8) // 2, pd.to_datetime(["2024-01-01", "2024-02-01"] * 4)
    np.save(path := tmp_path / "all.npy", signals)
    columns = {"path": path, "record": np.arange(1.0, 9), "subject": subjects, "date": dates}
    data = pd.DataFrame(columns | {"fs": fs})
    if form == "arrays":
        data = ecgbio.dataset(signals, subjects, fs, dates)
    ecgbio.compare("beat-pca", data=data, out=tmp_path / "study")
    name = "my-study" if form == "arrays" else "data-frame"
    assert name in (tmp_path / "study" / "results.json").read_text()
    ecgbio.audit(data, out=tmp_path / "audit")
    again = ecgbio.entries(tmp_path / "audit" / "manifest.csv")
    np.testing.assert_allclose([entry.load().signal for entry in again], signals)


WAVES = {"I": np.sin(np.arange(900.0)), "II": np.cos(np.arange(900.0)), "V1": np.arange(900.0) % 7}


def frame(*names):
    return pd.DataFrame({name: WAVES[name] for name in names})


def loaded(data, **flags):
    return [entry.load() for entry in ecgbio.entries(data, **flags)]


def test_a_masked_sample_is_missing_however_the_arrays_are_held():
    masked = np.ma.array(np.ones((2, 900), int), mask=np.arange(1800).reshape(2, 900) % 900 < 5)
    nullable = pd.DataFrame(masked.astype(float).filled(np.nan)).astype("Float64")
    for signals in (masked, list(masked), [[row, row] for row in masked], nullable):
        for recording in loaded(ecgbio.dataset(signals, [1, 2], 250)):
            assert np.flatnonzero(np.isnan(recording.signal)).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "held",
    [
        lambda table: table,
        lambda table: table.T,
        lambda table: table.rename(columns=lambda name: f"ECG {name.lower()} (mV)"),
        lambda table: xarray.DataArray(table),
        lambda table: xarray.DataArray(table.T),
    ],
)
def test_leads_are_known_by_their_names_in_any_order(held):
    tables = [held(frame("I", "II", "V1")), held(frame("V1", "I", "II"))]
    for asked, order in [(None, ("I", "II", "V1")), (["v1", "I"], ("V1", "I"))]:
        for recording in loaded(ecgbio.dataset(tables, [1, 2], 250, leads=asked)):
            assert recording.leads == order
            np.testing.assert_array_equal(recording.signals, [WAVES[name] for name in order])


def test_columns_that_name_no_lead_are_aligned_and_then_named():
    channels = frame("I", "II").set_axis(["ch1", "ch2"], axis=1)
    data = ecgbio.dataset([channels, channels[["ch2", "ch1"]]], [1, 2], 250, leads=["I", "II"])
    np.testing.assert_array_equal([r.signal for r in loaded(data, lead="II")], [WAVES["II"]] * 2)


def test_a_lead_that_all_have_comes_first_and_having_none_is_a_warning_of_the_results():
    shared = ecgbio.dataset([frame("II", "I"), frame("I")], [1, 2], 250)
    assert [recording.leads for recording in loaded(shared)] == [("I", "II"), ("I",)]
    apart = ecgbio.dataset([frame("II")["II"], frame("I")["I"]], [1, 2], 250)
    assert "different ones are compared: II, I" in open_data(apart).warnings[0]


def test_a_column_of_times_is_left_out_with_a_warning():
    table = pd.DataFrame({"time": pd.date_range("2024", periods=900, freq="4ms"), **WAVES})
    data = ecgbio.dataset([table], [1], 250)
    assert loaded(data)[0].leads == ("I", "II", "V1")
    assert "no lead by its name: 'time'" in open_data(data).warnings[0]


@pytest.mark.parametrize(
    "held",
    [
        lambda ids: torch.tensor(ids),
        lambda ids: torch.tensor(ids, dtype=torch.float64, requires_grad=True),
        lambda ids: torch.tensor(ids)[:, None],
        lambda ids: list(torch.tensor(ids)),
        lambda ids: np.array(ids, float)[:, None],
        lambda ids: [[number] for number in ids],
        lambda ids: pd.DataFrame({"id": ids}),
        lambda ids: xarray.DataArray(ids),
        lambda ids: xarray.DataArray(np.array(ids, str)),
    ],
)
def test_subjects_are_the_same_in_any_kind_of_array(held):
    signals = torch.ones(3, 900, requires_grad=True)
    data = ecgbio.dataset(signals, held([123456789, 123456790, 3]), torch.tensor(250))
    assert [entry.subject for entry in ecgbio.entries(data)] == ["3", "123456789", "123456790"]


def test_each_recording_has_its_rate_date_and_attributes():
    table = pd.DataFrame(
        {"ecg": [np.ones(500), np.ones(900)], "Sex": ["f", None], "age": [30, None]}
    )
    dates = xarray.DataArray(pd.to_datetime(["2024-03-05", None]))
    data = ecgbio.dataset(
        table[["ecg"]], [1, 2], [250, 300], dates, attributes=table[["Sex", "age"]]
    )
    first, second = ecgbio.entries(data)
    assert (first.load().seconds, second.load().seconds) == (2, 3)
    assert (first.date, second.date) == (datetime.date(2024, 3, 5), None)
    assert (first.attributes, second.attributes) == ({"sex": "f", "age": "30"}, {})


def test_a_frame_of_signals_as_data_points_to_dataset():
    table = pd.DataFrame({"signal": [np.ones(500)] * 2, "subject": [1, 2]})
    with pytest.raises(ecgbio.EcgbioError, match=r"ecgbio\.dataset\("):
        ecgbio.entries(table)
