import html
import json
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio import EcgbioError
from ecgbio._pipeline.parser import load_spec

SMALL = "simulated:people=6,days=2,records=1"
MIX = {"name": "mix", "fuse": "sum", "branches": ["beat-pca", "ac-dct"]}


def test_a_branch_scores_as_its_pipeline_does_alone():
    rows = ecgbio.compare([MIX, "ac-dct"], SMALL, branches=True).attrs["results"]
    assert [r["pipeline"] for r in rows] == ["mix", "mix/beat-pca", "mix/ac-dct", "ac-dct"]
    assert [r.get("branch_of") for r in rows] == [None, "mix", "mix", None]
    assert rows[2]["d_prime"] == rows[3]["d_prime"] > 0


def test_a_sweep_of_lists_and_its_command_repeat(cli, tmp_path):
    Path("mix.json").write_text(json.dumps(MIX))
    sweep = {"sum.weights": [[1, 1], np.array([3, 0.5]), None]}
    first = ecgbio.compare("mix.json", {"few": SMALL}, sweep=sweep, branches=True, out="a").attrs
    page = html.unescape(Path("a/report.html").read_text("utf-8"))
    command = re.search(r"ecgbio compare mix.json[^<]*", page)[0]
    assert "sum.weights=[1,1],[3.0,0.5],None" in command
    assert cli(*shlex.split(command)[1:]).code == 0
    second = json.loads(Path("out/results.json").read_text())
    assert (second["data"], second["arguments"]["sweep"]) == ("few", first["arguments"]["sweep"])
    assert [r["d_prime"] for r in second["results"]] == [r["d_prime"] for r in first["results"]]
    assert len(second["results"]) == 5
    for wrong, message in [("[1,1", "brackets"), ("1]", "brackets"), ("[1,2,3]", "3 weights")]:
        assert message in cli("compare", "mix.json", "--sweep", f"sum.weights={wrong}").err


def test_lists_are_tuned():
    sweep = {"sum.weights": [[1, 1], [3, 1]]}
    tuned = ecgbio.compare(MIX, SMALL, train=f"{SMALL},cohort=1", sweep=sweep, tune=True)
    assert tuned["sum.weights"][0] in sweep["sum.weights"]


def test_instances_are_named_by_the_parameters_that_differ():
    @dataclass
    class Cut(ecgbio.Extractor):
        before_s: float = 0.1
        after_s: float = 0.1

        def extract(self, recording):
            return recording.beats(self.before_s, self.after_s)

    rows = ecgbio.compare([Cut(), Cut(after_s=0.3)], SMALL).attrs["results"]
    assert [r["pipeline"] for r in rows] == ["cut[after_s=0.1]", "cut[after_s=0.3]"]
    assert rows[0]["d_prime"] != rows[1]["d_prime"]
    with pytest.raises(EcgbioError, match="two pipelines are named"):
        ecgbio.compare([Cut(), Cut()], SMALL)


def test_groups_and_own_thresholds_agree_with_the_score_file(tmp_path):
    entries = [
        replace(entry, attributes={"site": "ab"[place < 4]})
        for place, entry in enumerate(ecgbio.entries(SMALL))
    ]
    [result] = ecgbio.compare("embedding", entries, by="Site", out=tmp_path).attrs["results"]
    assert [(g["group"], g["probes"]) for g in result["by_group"]] == [("a", 4), ("b", 2)]
    scores, rates = pd.read_csv(tmp_path / "scores/embedding.csv"), result["at_own_threshold"]
    genuine = scores.probe_subject_id == scores.bio_ref_subject_id
    assert rates["threshold"] == pytest.approx(load_spec("embedding").thresholds()[0.01])
    assert rates["fmr"] == pytest.approx((scores.score[~genuine] >= rates["threshold"]).mean())
    assert rates["fnmr"] == pytest.approx((scores.score[genuine] < rates["threshold"]).mean())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in page for text in ("b (small)", "own 1% threshold"))
    # Nobody is rejected, and all probes are of one span of time.
    assert "Hardest to recognise" not in page
    assert "time since enrolment" not in page


def test_spellings_of_a_sex_are_one_group_in_the_frame_of_groups():
    sexes = [sex for sex in ("M", "male", "Male", "F", "F", "x") for _ in range(2)]
    pairs = zip(ecgbio.entries(SMALL), sexes, strict=True)
    entries = [replace(entry, attributes={"sex": sex}) for entry, sex in pairs]
    results = ecgbio.compare(["ac-dct", "embedding"], entries, by="sex")
    groups = ecgbio.results_by_group(results[results.pipeline == "embedding"])
    assert dict(zip(groups.group, groups.probes, strict=True)) == {"F": 2, "male": 3, "x": 1}
    assert groups.rank1_high[0] == groups.rank1[0] == 1
    men = ecgbio.compare("ac-dct", entries, probe_where={"sex": "m"})
    assert men.probes[0] == 3
    with pytest.raises(EcgbioError, match="these results have no groups"):
        ecgbio.results_by_group(men)


def test_groups_are_printed_and_an_unknown_column_is_refused(cli):
    assert "By date" in cli("compare", "ac-dct", "--data", SMALL, "--by", "date").out
    ran = cli("compare", "ac-dct", "--data", SMALL, "--by", "dat", "--out", "never")
    assert (ran.code, "--by" in ran.err, Path("never").exists()) == (2, True, False)


def test_no_whole_path_heads_a_column(tmp_path, simulate, as_file):
    for person, day in np.ndindex(2, 2):
        as_file(simulate(person, day), f"a=b/{person}/{day}.csv")
    ecgbio.compare("ac-dct", [str(tmp_path / "a=b"), f"few={SMALL}"], out=tmp_path / "out")
    table = (tmp_path / "out/results.tex").read_text("utf-8")
    assert r"Mean rank & a=b rank-1 \% & few rank-1 \%" in table
    for name, message in [("ecgid", "an installed data set"), ("a/b", "cannot name a data set")]:
        with pytest.raises(EcgbioError, match=message):
            ecgbio.compare("ac-dct", {name: SMALL})
