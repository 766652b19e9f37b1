import datetime

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio._data.data_sets import open_data


def test_a_list_of_entries_is_data_and_its_look_alikes_are_named(simulate, caplog):
    listed = [ecgbio.Entry(f"file{n}", who, simulate) for n, who in enumerate(["Ann.", "Ann"])]
    assert [entry.key for entry in ecgbio.entries(listed)] == ["file1", "file0"]
    assert "'Ann.' and 'Ann' count as different people" in caplog.text


def test_other_objects_are_no_data():
    with pytest.raises(ecgbio.EcgbioError, match="or a list of Entry, not"):
        ecgbio.entries([1, 2])


@pytest.mark.parametrize(
    "form", [datetime.datetime.fromisoformat, pd.Timestamp, np.datetime64, str]
)
def test_a_time_of_day_orders_recordings_but_makes_no_other_day(form, simulate):
    times = {"c": "2024-01-31T09:00", "b": "2024-01-31T09:01", "a": "2024-02-01T08:00"}
    listed = [ecgbio.Entry(key, "ann", simulate, form(time)) for key, time in times.items()]
    listed.append(ecgbio.Entry("0", "ann", simulate, pd.NaT))
    days = [(entry.key, entry.date and entry.date.isoformat()) for entry in ecgbio.entries(listed)]
    assert days == [("c", "2024-01-31"), ("b", "2024-01-31"), ("a", "2024-02-01"), ("0", None)]
    assert ecgbio.compare("ac-dct", listed, "cross-day").probes[0] == 1


def made():
    return ecgbio.Recording(np.ones(500), 250, "I")


def test_one_name_in_two_forms_is_one_person_and_a_lone_form_is_kept():
    names = ["15703.0", "15703", "8.0", "1.5", "Zo\u00eb", "Zoe\u0308"]
    data = open_data([ecgbio.Entry(str(key), name, made) for key, name in enumerate(names)])
    assert [e.subject for e in data.entries] == ["1.5", "8.0", "15703", "15703", "Zoë", "Zoë"]
    assert "'15703.0' and '15703'" in data.warnings[0]


def test_an_entrys_options_apply_to_what_its_function_gives(caplog):
    loaded = ecgbio.Entry("a", "a", made, fs=500, unit="uV", lead="II").load()
    assert (loaded.fs, loaded.unit, loaded.leads) == (500, "uV", ("I",))
    assert "using its only lead, I, for lead II" in caplog.text
    assert ecgbio.Entry("a", "a", lambda: loaded, unit="mV").load().unit == "uV"
    assert "keeping its unit, uV" in caplog.text
    for origin in (made, made()):
        with pytest.raises(ecgbio.EcgbioError, match="no record 2"):
            ecgbio.Entry("a", "a", origin, record=2).load()


def test_a_rate_or_a_unit_that_no_recording_takes_is_a_warning_of_the_set():
    held = [ecgbio.Entry("a", "a", made().replace(unit="mV"))]
    assert not open_data(held, fs=250, unit="millivolts").warnings
    rate, unit = open_data(held, fs=500, unit="uV").warnings
    assert "--fs 500 has no effect" in rate and "--unit uV has no effect" in unit
    simulated = open_data("simulated:people=1,fs=250", fs=500)
    assert simulated.entries[0].load().fs == 250 and "no effect" in simulated.warnings[0]


def test_a_parameter_with_two_values_is_refused():
    with pytest.raises(ecgbio.EcgbioError, match="two values of people"):
        ecgbio.entries("simulated:people=2,people=3")
