import datetime

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio._data.names import look_alikes


@pytest.mark.parametrize(
    "names", [["Ann", "Ann."], ["ann lee", "Ann_Lee"], ["Zoë", "zoe"], ["p01", "P1"], ["7", "007"]]
)
def test_names_that_differ_only_in_spelling_look_alike(names):
    assert look_alikes([*names, "Bob"]) == [names]


def test_different_names_do_not():
    assert look_alikes(["Ann", "Anna", "p1", "p10", "1-11", "11-1", "李", "王", "?", "!"]) == []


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
