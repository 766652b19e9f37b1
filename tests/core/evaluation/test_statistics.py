import numpy as np
import pytest
from scipy.stats import ttest_rel

from ecgbio._evaluation.metrics import Tally
from ecgbio._evaluation.statistics import bootstrap, holm, interval, paired_tests


def tally(hits):
    """Return two-person scores in which each owner's probes hit or miss as given."""
    subjects = [str(person) for person in range(len(hits))]
    rows = [
        (s, np.where(np.array(subjects) == s, 2 * hit - 1.0, 0))
        for s, own in zip(subjects, hits, strict=True)
        for hit in own
    ]
    return Tally(lambda: rows, subjects)


def rank1_test(a, b):
    tallies = {"a": tally(a), "b": tally(b)}
    summaries = {name: own.summary() for name, own in tallies.items()}
    return paired_tests(
        tallies, summaries, {name: bootstrap(own, 0) for name, own in tallies.items()}
    )[0]


def test_holm_by_hand():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


def test_people_are_resampled_not_probes():
    hits = np.arange(100)[:, None] < 80
    once, tenfold = (interval(bootstrap(tally(np.tile(hits, n)), 0)["rank1"]) for n in (1, 10))
    assert once == tenfold == pytest.approx([0.8 - 1.96 * 0.04, 0.8 + 1.96 * 0.04], abs=0.012)


def test_the_paired_test_agrees_with_students():
    rng = np.random.default_rng(1)
    a, b = rng.random((60, 4)) < 0.8, rng.random((60, 4)) < 0.74
    assert rank1_test(a, b)["p"] == pytest.approx(
        ttest_rel(a.mean(axis=1), b.mean(axis=1)).pvalue, rel=0.25
    )


def test_significance_needs_a_gap_and_enough_people():
    assert not rank1_test([[1]] * 30, [[1]] * 30)["significant"]
    assert not rank1_test([[1]] * 3, [[0]] * 3)["significant"]
    assert rank1_test([[1]] * 30, [[0]] * 30)["significant"]
