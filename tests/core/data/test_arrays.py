import datetime

import numpy as np
import pandas as pd
import pytest

import ecgbio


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
