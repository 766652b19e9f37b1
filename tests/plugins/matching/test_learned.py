from dataclasses import dataclass

import numpy as np
import pytest

import ecgbio
from ecgbio import Branch, EcgbioError, Scores, TrainingTrial
from ecgbio_plugins.matching.learned import Learned

PEOPLE = 200
DATA = "simulated:people=10,days=2,records=1,seconds=8"


class Noisy(Branch):
    """Scores are unit noise, plus `lead` for the probe's own person. A probe is its number."""

    def __init__(self, lead, seed, scale=1):
        self.noise = scale * np.random.default_rng(seed).normal(size=(PEOPLE, PEOPLE))
        self.scores = self.noise + scale * lead * np.eye(PEOPLE)

    def score(self, probe):
        return Scores(self.scores[[probe]], [[0, 1]])

    def refit(self, subjects):
        raise NotImplementedError

    def impostor_scores(self):
        return self.noise.ravel()


def trained(*branches):
    fuser = Learned()
    fuser.train([TrainingTrial(branches, range(PEOPLE), np.arange(PEOPLE))])
    fuser.fit(branches)
    return fuser


def test_weights_are_those_of_the_likelihood_ratio():
    # For Gaussian noise of one spread, the best weights are in the ratio of the leads.
    weights = trained(Noisy(2.4, 0), Noisy(1.6, 1, scale=1000), Noisy(0, 2)).weights_
    assert weights == pytest.approx([0.6, 0.4, 0], abs=0.05)


def test_without_a_gain_the_best_branch_ranks_alone():
    class Voting(Noisy):
        def score(self, probe):
            return Scores(self.noise[[probe]], [[0, 1]], self.scores[probe])

    branches = Noisy(1, 0), Voting(9, 1)
    fuser = trained(*branches)
    assert fuser.weights_.tolist() == [0, 1]
    order = np.argsort(fuser.fuse(branches, 5).total)
    assert order.tolist() == np.argsort(branches[1].scores[5]).tolist()


@dataclass
class Memory(ecgbio.Projection, ecgbio.Trainable):
    """Keeps the rows that it was trained on, and blanks all others."""

    def train(self, training):
        self.known_ = training.values[:, 0].copy()

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values * np.isin(values[:, 0], self.known_)[:, None]


def test_a_branch_is_not_judged_on_the_people_that_it_was_trained_on():
    cheat = {"extract": "beat", "project": [Memory], "classify": "nearest"}
    pipeline = ecgbio.train({"fuse": "learned", "branches": [cheat, "fiducial-temporal"]}, DATA)
    assert pipeline._spec.root.fuse.build().weights_.tolist() == [0, 1]


def test_people_whom_a_branchs_weights_have_seen_do_not_count(tmp_path):
    ecgbio.train("beat-wccn", DATA, out=tmp_path / "model")
    spec = {"fuse": "learned", "branches": [str(tmp_path / "model"), "ac-dct"]}
    with pytest.raises(EcgbioError, match="10 do not count, as a branch's weights have seen them"):
        ecgbio.train(spec, DATA)


def test_it_is_saved_nested_and_trained_by_folds(tmp_path):
    inner = {"fuse": "learned", "branches": ["ac-dct", "beat-pca"]}
    spec = {"fuse": "sum", "branches": ["shape-nn", inner]}
    ecgbio.train(spec, DATA + ",cohort=1", out=tmp_path / "mix")
    results = ecgbio.compare([spec, tmp_path / "mix"], DATA, "cross-day", folds=2)
    assert results.rank1.min() >= 0.7
