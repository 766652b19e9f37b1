"""A flag that can have no effect brings a warning or an error."""

import io

import pytest

import ecgbio

FEW = "simulated:people=3,days=2,records=1"


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"score_files": True}, "score_files has no effect"),
        ({"show_beats": True}, "show_beats has no effect"),
        ({"device": "cuda"}, "--device has no effect"),
        ({"lead": "I", "background": f"{FEW},cohort=1"}, "does not apply to --background"),
        ({"fs": 123}, "--fs 123 has no effect"),
    ],
)
def test_a_comparison_names_what_it_has_no_use_for(caplog, arguments, warning):
    ecgbio.compare("beat-pca", FEW, strangers=False, **arguments)
    assert warning in caplog.text


def test_distances_say_nothing_of_our_own_score_files(cli):
    cli("compare", "beat-pca", "--data", FEW, "--out", "first")
    assert "--distances has no effect" in cli("evaluate", "first", "--distances").err


def test_a_lead_or_a_record_of_standard_input_or_a_set(cli, simulate, monkeypatch):
    samples = "\n".join(map(str, simulate().signal)).encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(samples)))
    enrol = ("enroll", "people.db", "a", "-", "--fs", 250)
    assert "no --record 2" in cli(*enrol, "--record", 2).err
    assert "--lead II has no effect" in cli(*enrol, "--lead", "II").err
    assert "--record has no effect" in cli("enroll", "all.db", "--data", FEW, "--record", 2).err


def test_one_mirror_does_not_serve_two_sets(cli):
    ran = cli("data", "fetch", "ecgid", "ptb", "--url", "mirror")
    assert ran.code == 2 and "one at a time" in ran.err
