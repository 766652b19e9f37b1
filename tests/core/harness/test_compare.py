import csv
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio._harness.running import scoring

SMALL = "simulated:people=6,days=2,records=1"
NASTY = ["<script>alert(1)</script>", "../../escape", "=1+1", "a,b|c\\{"]


def test_eer_agrees_with_pyeer_on_the_score_file(tmp_path):
    from pyeer import eer_stats

    result = ecgbio.compare("ac-dct", out=tmp_path).iloc[0]
    scores = pd.read_csv(tmp_path / "scores/ac-dct.csv")
    assert list(scores) == ["probe_key", "probe_subject_id", "bio_ref_subject_id", "score"]
    genuine = scores.probe_subject_id == scores.bio_ref_subject_id
    mated, unmated = scores.score[genuine], scores.score[~genuine]
    _, fmr, fnmr = eer_stats.calculate_roc(mated.tolist(), unmated.tolist())
    moments = [f(part) for part in (mated, unmated) for f in (np.mean, np.std)]
    assert result.eer == pytest.approx(
        eer_stats.get_eer_values(fmr, fnmr)[-1], abs=0.5 / len(mated)
    )
    assert result.auc == pytest.approx(eer_stats.calculate_roc_auc(fmr, fnmr), abs=1e-3)
    assert result.d_prime == pytest.approx(eer_stats.get_decidability_value(*moments))
    assert result.rank1 == genuine[scores.groupby("probe_key").score.idxmax()].mean()
    assert result.rank1_low < result.rank1 < result.rank1_high


@pytest.mark.parametrize("method", ["extract", "fit"])
def test_a_pipeline_that_raises_fails_alone(cli, tmp_path, method):
    (tmp_path / "faulty.py").write_text(
        "import ecgbio\nclass Faulty(ecgbio.Extractor):\n"
        "    def extract(self, recording): return recording.beats(0.1, 0.1)\n"
        f"    def {method}(self, *arguments): return 1 / 0\n"
    )
    ran = cli("compare", "faulty", "beat-pca", "--plugin", "faulty.py", "--data", SMALL)
    failed, finished = json.loads((tmp_path / "out/results.json").read_text())["results"]
    assert ran.code == 2
    assert "faulty failed: ZeroDivisionError: division by zero (faulty.py, line 4)" in ran.out
    assert "ZeroDivisionError" in (tmp_path / "out/report.html").read_text("utf-8")
    assert failed["rank1"] is None
    assert finished["rank1"] > 0.5


def test_names_stay_text_and_choose_no_path(tmp_path):
    class Nasty(ecgbio.Source):
        def entries(self, root):
            listed = ecgbio.entries("simulated:people=4,days=2,records=1")
            return [replace(e, subject=NASTY[i // 2], key=f"={i}") for i, e in enumerate(listed)]

    specs = [{"name": name, "extract": "ac-dct", "classify": "nearest"} for name in NASTY]
    out = tmp_path / "a/b/out"
    ecgbio.compare(specs, Nasty(), out=out)
    assert {path.parent for path in tmp_path.rglob("*.csv")} == {
        out / name for name in ("scores", "strangers", "figures")
    }
    assert len(list((out / "scores").iterdir())) == 4
    for name in ("report.html", "results.md", "results.tex"):
        assert "<script" not in (out / name).read_text("utf-8")
    assert "&lt;script&gt;alert(1)" in (out / "report.html").read_text("utf-8")
    with next((out / "scores").iterdir()).open(encoding="utf-8") as file:
        names = {cell for row in csv.reader(file) for cell in row[:3]}
    assert {"'=1+1", "a,b|c\\{"} <= names
    assert not any(name.startswith("=") for name in names)


def test_sweeps(tmp_path):
    sweep = {
        "pca.variance": [0.5, 0.99],
        "gallery-size": [3, 6],
        "snr-db": [30],
        "probe-seconds": [2, 8],
    }
    found = ecgbio.compare(["beat-pca", "embedding"], SMALL, sweep=sweep, out=tmp_path)
    assert len(found) == 8 + 4
    assert (found.gallery == found["gallery-size"]).all()
    short = found["probe-seconds"] == 2
    assert short.sum() == 6
    assert (found.failed_to_acquire[short] == found.probes[short]).all()
    assert (found.rank1[short] == 0).all()
    assert found.rank1[~short].max() == 1
    assert "By gallery-size" in (tmp_path / "report.html").read_text("utf-8")


def test_open_set_reports_identification_at_a_fixed_false_positive_rate():
    result = ecgbio.compare("embedding", "simulated:people=12", "open-set").iloc[0]
    assert (result.gallery, result.probes) == (6, 6 * 5 + 3 * 6)
    assert 0.5 < result.dir_at_fpir_10pct <= result.rank1
    assert result.dir_at_fpir_1pct is None


def test_a_cropped_and_rescaled_copy_is_leakage(simulate):
    class Leaky(ecgbio.Source):
        def entries(self, root):
            copy = partial(ecgbio.Recording, 1000 * simulate().signal[777:] + 5, 250)
            return [*ecgbio.entries(SMALL), ecgbio.Entry("copy", "simulated-001", copy)]

    [warning] = ecgbio.compare("embedding", Leaky()).attrs["warnings"]
    assert warning.endswith("copy and simulated-001/day1-1")
    assert ecgbio.compare("embedding", SMALL, "within-record").attrs["warnings"] == []


def test_a_model_on_its_own_training_set_is_leakage():
    class TrainingRecord(ecgbio.Extractor):
        trained_on = ("simulated",)

        def extract(self, recording):
            return recording.beats(0.1, 0.1)

    assert "trained on simulated" in ecgbio.compare(TrainingRecord, SMALL).attrs["warnings"][0]


def test_scoring_in_blocks_changes_nothing(tmp_path, monkeypatch):
    ecgbio.compare("beat-pca", SMALL, out=tmp_path / "whole", cache=False)
    monkeypatch.setattr(scoring, "_SCORES_PER_TASK", 13)
    ecgbio.compare("beat-pca", SMALL, out=tmp_path / "blocks", cache=False)
    whole, blocks = (
        (tmp_path / d / "scores/beat-pca.csv").read_bytes() for d in ("whole", "blocks")
    )
    assert whole == blocks


def test_a_person_who_cannot_be_enrolled_still_counts():
    class Flat(ecgbio.Source):
        def entries(self, root):
            first, *rest = ecgbio.entries(SMALL)
            return [replace(first, origin=partial(ecgbio.Recording, np.zeros(2500), 250)), *rest]

    result = ecgbio.compare("embedding", Flat()).iloc[0]
    assert (result.gallery, result.failed_to_enroll, result.probes) == (5, 1, 6)
    assert result.rank1 <= 5 / 6


def test_a_run_that_stops_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def interrupt(*arguments):
        raise KeyboardInterrupt

    ecgbio.compare("ac-dct", SMALL, out=tmp_path)
    before = files()
    monkeypatch.setattr("ecgbio._report.page.render_report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ecgbio.compare("ac-dct", SMALL, "within-record", out=tmp_path)
    assert files() == before


def test_a_classifier_that_returns_distances_gets_a_warning():
    class Distances(ecgbio.Classifier):
        def fit(self, values, labels):
            self.means_ = np.array([values[labels == k].mean(axis=0) for k in np.unique(labels)])

        def score(self, values):
            return np.linalg.norm(values[:, None] - self.means_, axis=2)

    found = ecgbio.compare([Distances, "beat-pca"], "simulated:people=5,days=1,seconds=8")
    [warning] = found.attrs["warnings"]
    assert warning.startswith("distances: impostors score higher")
