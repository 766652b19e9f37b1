"""`compare` with --seed and --seeds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import ecgbio
from tests.core.harness.running.spies import PLAIN, TESTED, Windows, cohort


def test_seeds_give_one_row_with_the_mean_and_deviation_of_single_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgbio._report.page.render_report", lambda *arguments, **more: {})
    single = [ecgbio.compare(PLAIN, TESTED, folds=4, seed=seed).eer[0] for seed in (3, 4, 5)]
    [row] = ecgbio.compare(PLAIN, TESTED, folds=4, seed=3, seeds=3, out=tmp_path).itertuples()
    assert len(set(single)) == 3
    assert (row.eer, row.eer_sd) == pytest.approx((np.mean(single), np.std(single, ddof=1)))
    assert (row.folds, row.gallery, row.people_enrolled, row.probes) == (4, 10, 40, 80)
    assert len(list((tmp_path / "scores").iterdir())) == 3


@dataclass
class Guess(ecgbio.Classifier):
    seed: int = 0

    def fit(self, values, labels):
        self.n_subjects_ = labels.max() + 1

    def score(self, values):
        return np.random.default_rng([self.seed, int(abs(values).sum())]).random(
            (len(values), self.n_subjects_)
        )


@pytest.mark.parametrize("form", ["shown", "instance", "holding more", "pipeline"])
def test_seeds_reach_a_stage_however_it_was_given(form):
    def spec(classifier):
        return {"gate": "none", "extract": Windows, "classify": classifier}

    holding = Guess()
    holding.note = "more than its parameters"
    given = {
        "shown": ecgbio.Pipeline(spec(Guess)).spec,
        "instance": spec(Guess()),
        "holding more": spec(holding),
        "pipeline": ecgbio.Pipeline(spec(Guess)),
    }[form]
    data = cohort(range(20))
    [result] = ecgbio.compare(given, data, seeds=3).attrs["results"]
    singles = [ecgbio.compare(spec(Guess), data, seed=seed).eer[0] for seed in range(3)]
    assert [run["eer"] for run in result["runs"]] == singles
    assert len(set(singles)) > 1
    assert holding.seed == 0


def test_a_seed_that_changes_nothing_is_pointed_out(cli):
    Path("seeded.yaml").write_text(
        "extract: beat\nclassify: {sklearn: {estimator: GaussianNB, seed: 7}}"
    )
    ran = cli("compare", "seeded.yaml", "--data", "simulated:people=4", "--seed", 1, "--seeds", 2)
    assert "sklearn has its own seed, 7" in ran.err
    assert "Every seed gave the same figures for seeded" in ran.out


class OwnLoop(ecgbio.Projection, ecgbio.Trainable):
    def train(self, training):
        import torch

        self.axes_ = torch.randn(training.values.shape[1], 2).numpy()

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values @ self.axes_


def test_a_training_loop_of_the_users_own_gets_the_runs_torch_seed():
    def weights(seed):
        spec = {"gate": "none", "extract": Windows, "project": OwnLoop, "classify": "nearest"}
        return ecgbio.train(spec, cohort(range(4)), seed=seed).spec["project"]

    assert weights(1) == weights(1) != weights(2)
