import pytest


@pytest.mark.parametrize(
    "arguments",
    [
        "compare --seed 1 --seed=2",
        "compare --protocol cross-day --json --protocol open-set",
        "enroll people.db --data one --data two",
        "verify people.db me file --fmr 0.1 --fmr 0.01",
        "plugins new idea --kind fuser --kind source",
    ],
)
def test_two_values_for_one_option_are_refused(cli, tmp_path, arguments):
    ran = cli(*arguments.split())
    assert ran.code == 2
    assert "takes one value, but is given as" in ran.err
    assert list(tmp_path.iterdir()) == []


def test_the_same_value_may_be_repeated(cli):
    assert cli("plugins", "new", "idea", "--kind", "fuser", "--kind=fuser").code == 0
