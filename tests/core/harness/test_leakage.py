import json
from pathlib import Path

import pytest
from scipy.signal import butter, lfilter, resample_poly

import ecgbio
from ecgbio import Entry, Recording
from ecgbio._evaluation.results import read_results


def test_compare_and_train_catch_a_resampled_copy(caplog):
    tested = ecgbio.entries("simulated:people=4,days=2,records=1")
    training = ecgbio.entries("simulated:people=10,days=2,records=1,cohort=1")
    resampled = resample_poly(tested[0].load().signal, 36, 25)[100:]
    probe = Entry("z", tested[0].subject, Recording(resampled, 360))
    filtered = lfilter(*butter(2, [1, 30], "band", fs=250), tested[2].load().signal)
    twin = Entry("twin/copy", "twin", Recording(filtered, 250))
    warnings = ecgbio.compare("beat-wccn", [*tested, probe], train=[*training, twin]).attrs[
        "warnings"
    ]
    assert "1 person (twin) of entries left out of training" in warnings[0]
    assert warnings[1].endswith(f"recording: z and {tested[0].key}")
    ecgbio.train("beat-wccn", [*training, *tested, twin])
    [warning] = [text for text in caplog.messages if "under two names share" in text]
    assert (tested[2].key in warning, "twin/copy" in warning) == (True, True)


@pytest.mark.parametrize("is_from_an_earlier_release", [False, True])
def test_a_result_records_that_it_was_trained_on_tested_people(cli, is_from_an_earlier_release):
    data = "simulated:people=6,days=2,records=1"
    cli("train", "beat-wccn", "--data", data, "--out", "leaked")
    ecgbio.compare(["leaked", "beat-pca"], data, out="out")
    document = json.loads(Path("out/results.json").read_text())
    if is_from_an_earlier_release:
        del document["results"][0]["trained_on_tested"]
    else:
        document["warnings"] = ["in other words"]
    Path("out/results.json").write_text(json.dumps(document))
    for results in (read_results(Path("out")), ecgbio.evaluate("out").attrs):
        marked = [row["pipeline"] for row in results["results"] if row.get("trained_on_tested")]
        assert marked == ["leaked"]


def test_an_audited_comparison_says_if_it_could_not_compare_people():
    listed = ecgbio.entries("simulated:people=4,days=2,records=2")
    tested, training = listed[:8], listed[8:]
    found = ecgbio.compare("beat-wccn", tested, train=training, audit=True)
    assert any("--audit found only copies" in warning for warning in found.attrs["warnings"])
