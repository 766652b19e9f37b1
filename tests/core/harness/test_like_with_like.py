"""`compare` with --like and --baseline, and with rows that repeat each other."""

import re
from dataclasses import dataclass

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError

DATA = "simulated:people=6,days=2,records=1,seconds=10"
OTHERS = "simulated:people=6,days=2,records=1,seconds=10,cohort=1"


@dataclass
class Slopes(ecgbio.Extractor):
    def extract(self, recording):
        beats = recording.beats(before_s=0.2, after_s=0.4, fs=100)
        return beats.with_values(np.diff(beats.values))


def spec_in(found, name):
    return next(r["spec"] for r in found.attrs["results"] if r["pipeline"] == name)


def pairs_of(found):
    return {frozenset([t["a"], t["b"]]) for t in found.attrs["tests"] if t["metric"] == "rank1"}


def marked(page, name):
    [row] = re.findall(rf"<tr><td>{name}</td>(<td>.*)</tr>", page.partition("<h2>Curves")[0])
    return re.findall(r"<mark>(.*?)</mark>", row)


def test_a_bare_stage_takes_the_place_of_its_kind_and_the_report_marks_only_that(tmp_path):
    options = {"like": "beat-pca", "baseline": "beat-pca", "out": tmp_path}
    found = ecgbio.compare([Slopes, "cosine"], DATA, **options)
    by_hand = ecgbio.Pipeline("beat-pca").spec | {"name": "by-hand", "extract": Slopes}
    expected = ecgbio.compare(by_hand, DATA).iloc[0]
    slopes = found.set_index("pipeline").loc["slopes"]
    assert slopes.eer == expected.eer
    assert slopes.d_prime == expected.d_prime > 0
    assert spec_in(found, "cosine")["classify"] == "cosine"
    page = (tmp_path / "report.html").read_text()
    rows = [marked(page, name) for name in ("slopes", "cosine", "beat-pca")]
    assert rows == [["slopes"], ["cosine"], []]
    assert "--like beat-pca --baseline beat-pca" in page
    assert len(ecgbio.compare(**found.attrs["arguments"])) == 3


def test_the_report_marks_all_that_differs_in_the_starter_pipeline(tmp_path, caplog):
    with caplog.at_level("INFO"):
        ecgbio.compare(Slopes, DATA, baseline="beat-pca", out=tmp_path)
    assert marked((tmp_path / "report.html").read_text(), "slopes") == [
        "bandpass, resample, qrs",
        "slopes",
        "none",
        "mean",
    ]
    assert "slopes is one stage, and runs in the starter pipeline" in caplog.text


def test_weights_behind_the_new_stage_are_trained_again():
    trained = ecgbio.train("beat-wccn", OTHERS)
    with pytest.raises(EcgbioError, match="must be trained with slopes in it; add --train"):
        ecgbio.compare(Slopes, DATA, like=trained)
    again, anew = (
        ecgbio.compare(Slopes, DATA, like=p, train=OTHERS) for p in (trained, "beat-wccn")
    )
    assert again.d_prime[0] == anew.d_prime[0] > 0
    kept = ecgbio.compare("nearest", DATA, like=trained)  # nothing is behind a classifier
    assert kept.trained_on[0] == OTHERS


@pytest.mark.parametrize(
    ("stage", "like", "words"),
    [
        (Slopes, "hierarchical", r"has 2 extractors \(fiducial, beat\)"),
        ("notch", "beat-pca", "has 3 preprocessors"),
        ("sum", "beat-pca", "has no fuser"),
        ("concat", "hierarchical", "concat fuses features, but the hierarchical of"),
    ],
)
def test_a_stage_without_one_clear_place_is_refused(stage, like, words):
    with pytest.raises(EcgbioError, match=words):
        ecgbio.compare(stage, DATA, like=like)


def test_options_without_an_effect_say_so(caplog):
    ecgbio.compare("ac-dct", DATA, like="beat-pca", baseline="ac-dct")
    assert "--like has no effect" in caplog.text
    assert "--baseline has no effect" in caplog.text


def test_only_the_tests_against_a_baseline_are_made(cli):
    ran = cli("compare", "ac-dct", "shape-nn", "--baseline", "beat-pca", "--data", DATA)
    assert "Against beat-pca" in ran.out
    expected = {frozenset(["beat-pca", other]) for other in ("ac-dct", "shape-nn")}
    assert pairs_of(ecgbio.evaluate("out")) == expected
    assert len(pairs_of(ecgbio.evaluate(["out/scores/ac-dct.csv", "out/scores/shape-nn.csv"]))) == 1
    assert "did you mean 'beat-pca'" in cli("compare", "ac-dct", "--baseline", "beat-pcb").err


def test_in_a_sweep_each_row_meets_the_baseline_with_its_own_values():
    found = ecgbio.compare("ac-dct", DATA, baseline="beat-pca", sweep={"snr-db": [5, 20]})
    names = [[f"{name}[snr-db={snr}]" for name in ("ac-dct", "beat-pca")] for snr in (5, 20)]
    assert pairs_of(found) == set(map(frozenset, names))
    sweep = {"pca.components": [2, 4, 8]}
    with pytest.raises(EcgbioError, match="every row is of beat-pca; give --baseline one"):
        ecgbio.compare("beat-pca", DATA, baseline="beat-pca", sweep=sweep)
    found = ecgbio.compare("beat-pca", DATA, baseline="beat-pca[pca.components=4]", sweep=sweep)
    assert len(pairs_of(found)) == 2


def test_a_branch_that_is_also_a_pipeline_is_shown_once(tmp_path):
    found = ecgbio.compare(["hierarchical", "fiducial"], DATA, branches=True, out=tmp_path)
    same_as = found.set_index("pipeline").same_as.dropna().to_dict()
    assert same_as == {"hierarchical/fiducial": "fiducial"}
    table = (tmp_path / "results.md").read_text()
    assert "| hierarchical/beat-pca |" in table
    assert "| hierarchical/fiducial |" not in table
    assert "The row fiducial also stands for hierarchical/fiducial" in table


def test_learned_weights_are_shown_for_each_fold(cli, tmp_path):
    (tmp_path / "mix.yaml").write_text("fuse: learned\nbranches: [embedding, ac-dct]")
    data = "simulated:people=8,days=2,records=1,seconds=10"
    [result] = cli("compare", "mix.yaml", "--data", data, "--folds", 2, "--json").json
    assert [fold["fold"] for fold in result["branch_weights"]] == [1, 2]
    # Four training people, whom the embedding all recognises, cannot show that mixing helps.
    assert [sorted(fold["weights"].values()) for fold in result["branch_weights"]] == [[0, 1]] * 2
    assert (tmp_path / "out/report.html").read_text().count("fell back to") == 2
    assert "weights: fell back to" in cli("train", "mix.yaml", "--data", data, "--out", "m").err


@pytest.mark.parametrize(
    ("condition", "enough", "holders"),
    [
        ("probe-seconds", 10, "probes"),
        ("enroll-seconds", 10, "recordings"),
        ("probe-beats", 4, "probes"),
        ("enroll-beats", 4, "recordings"),
        ("enroll-recordings", 1, "people"),
    ],
)
def test_a_sweep_beyond_the_recordings_is_warned_of(condition, enough, holders):
    found = ecgbio.compare("embedding", DATA, sweep={condition: [enough, 60]})
    [warning] = found.attrs["warnings"]
    assert warning.startswith(f"{condition}=60 asks for more than there is: 6 of the 6 {holders}")


@pytest.mark.parametrize(
    ("gain", "later", "is_warned"),
    [(1, {}, False), (1000, {}, True), (1000, {"project": ["scale"]}, False)],
)
def test_joined_features_of_very_different_scales_are_warned_of(gain, later, is_warned):
    @dataclass
    class Loud(Slopes):
        def extract(self, recording):
            rows = super().extract(recording)
            return rows.with_values(gain * rows.values)

    branches = [{"extract": Slopes}, {"extract": Loud}]
    spec = {"name": "joined", "fuse": "concat", "branches": branches, "classify": "nearest"}
    warnings = ecgbio.compare(spec | later, DATA).attrs["warnings"]
    start = "joined: the joined features of loud vary far more than those of slopes"
    assert [text.startswith(start) for text in warnings] == ([True] if is_warned else [])


@pytest.mark.parametrize("seeds", [1, 2])
def test_results_keep_their_columns_when_every_pipeline_fails(seeds, tmp_path):
    class BrokenContract(ecgbio.Extractor):
        def extract(self, recording):
            raise ValueError("no")

    failed = ecgbio.compare(
        BrokenContract, DATA, seeds=seeds, baseline=BrokenContract, out=tmp_path
    )
    assert failed.error[0]
    assert set(failed.columns) == set(ecgbio.compare("ac-dct", DATA, seeds=seeds).columns)
