from pathlib import Path

import pytest

import ecgbio
from ecgbio._harness.planning.selection import Grouping


@pytest.mark.parametrize(
    ("values", "sizes"),
    [
        ("10,2,2,", {"2": 2, "10": 1, "unknown": 1}),
        (
            "13,19,20,39,40,59,75,>89",
            {"under 20": 2, "20–39": 2, "40–59": 2, "60 and over": 1, ">89": 1},
        ),
        (
            "1.1,1.2,1.4,1.5,1.9,2.0,2.9",
            {"under 1.5": 3, "1.5 to under 2": 2, "2 to under 2.5": 1, "2.5 and over": 1},
        ),
    ],
)
def test_many_numbers_fall_into_bands(values, sizes):
    entries = [ecgbio.Entry("k", "s", Path(), attributes={"X": v}) for v in values.split(",")]
    masks = Grouping("x", "data", entries).masks(entries)
    assert [(group, mask.sum()) for group, mask in masks.items()] == list(sizes.items())
