import pytest

from ecgbio._cli.options import with_flags_repeated


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (
            "compare p --train a b c --data d q",
            "compare p --train a --train b --train c --data d --data q",
        ),
        ("compare --train=a b --json p", "compare --train=a --train b --json p"),
        ("compare --train a --train b", "compare --train a --train b"),
    ],
)
def test_data_and_train_take_several_values_alike(given, expected):
    assert with_flags_repeated(given.split(), ["--data", "--train"]) == expected.split()


def test_a_pipeline_after_the_data_sets_is_not_taken_for_one(cli):
    one, two, others = (f"simulated:people=4,days=2,records=1,cohort={n}" for n in range(3))
    ran = cli("compare", "--data", one, two, "ac-dct", "--train", others, "beat-wccn", "--json")
    rows = [(row["data"], row["pipeline"], row["trained_on"]) for row in ran.json]
    assert rows == [(d, *p) for d in (one, two) for p in [("ac-dct", []), ("beat-wccn", [others])]]
    ran = cli("train", "--data", one, two, "beat-wccn", "--out", "model")
    assert f"Trained beat-wccn on 8 people of {one}, {two}" in ran.out
