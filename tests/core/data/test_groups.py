from dataclasses import replace

import pytest

import ecgbio
from ecgbio._data.data_sets import open_data
from ecgbio._data.groups import category_warnings, gathered, groups_by_subject, groups_of


def data_with(text):
    """Make a data set from words such as `ann:x`, which puts the subject ann in the group x."""
    pairs = [word.partition(":")[::2] for word in text.split()]
    return open_data(
        [
            ecgbio.Entry(f"{number}", subject, f"{number}.csv", attributes={"group": group})
            for number, (subject, group) in enumerate(pairs)
        ]
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a:a b:a c:c d:d", "ab c d"),  # as an audit writes it
        ("a b:a c d", "ab c d"),
        ("a:b b:a c d", "ab c d"),
        ("a b:a c:b d", "abc d"),
        ("a:x b:x c:y d:y", "ab cd"),
        ("a:x a:y b:x c:y d e", "abc d e"),
        ("1:1 2:1 3:2 4:2 5:3 6:3", "12 34 56"),  # group 2 is not the subject 2
        ("1:2 2:1 3 4", "12 3 4"),
        ("a:ill b:ill c:ill d:well e:well f:well", "a b c d e f"),
    ],
)
def test_who_stays_together(text, expected):
    data = data_with(text)
    subjects = sorted({entry.subject for entry in data.entries})
    groups = gathered(subjects, groups_by_subject(data, groups_of([data])))
    assert " ".join(map("".join, groups)) == expected


def test_only_a_category_brings_a_warning():
    assert category_warnings([data_with("a:x b:x c:y d:y"), data_with("a b")]) == []
    [warning] = category_warnings([data_with("a:ill b:ill c:ill d:well e:well f:well")])
    assert "keeps nobody together" in warning


def test_another_group_column_does_not_decide_the_folds():
    listed = ecgbio.entries("simulated:people=8,days=2,records=1")
    listed = [replace(e, attributes={"group": "control"}) for e in listed]
    assert ecgbio.compare("ac-dct", listed, folds=4).folds[0] == 4
