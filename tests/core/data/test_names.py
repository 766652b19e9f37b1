import pytest

from ecgbio._data.names import look_alikes


@pytest.mark.parametrize(
    "names",
    [
        ["7.0", "07"],
        ["Zoë", "ZoÃ«"],
        ["Ann", "Ann."],
        ["ann lee", "Ann_Lee"],
        ["Zoë", "zoe"],
        ["p01", "P1"],
        ["7", "007"],
    ],
)
def test_names_that_differ_only_in_spelling_look_alike(names):
    assert look_alikes([*names, "Bob"]) == [names]


def test_different_names_do_not():
    assert look_alikes(["Ann", "Anna", "p1", "p10", "1-11", "11-1", "李", "王", "?", "!"]) == []
