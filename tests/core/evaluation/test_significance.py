from itertools import product

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.significance import holm, sign_flip_p
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import Tally

PEOPLE = [f"p{number:02}" for number in range(30)]


def row(name, missed, seed=0, probes=1):
    """Everybody has equally many probes. The first of each person in `missed` is not recognised."""
    genuine = np.tile(np.eye(len(PEOPLE)), (probes, 1))
    scores = np.random.default_rng(seed).random(genuine.shape) + 2 * genuine
    scores[list(missed), list(missed)] = -1
    return Row(name, {0: Tally([Fold.of(scores, PEOPLE, PEOPLE * probes)])})


def rank1_test(rows, a, b, baseline=None):
    tests = evaluate_rows(rows, baseline)["tests"]
    return next(t for t in tests if (t["metric"], t["a"], t["b"]) == ("rank1", a, b))


def test_a_baseline_and_repeated_rows_leave_fewer_tests_to_correct_for():
    rows = [row("a", []), row("b", range(8), 1), row("c", range(4), 2)]
    p = 2 * 0.5**8  # all eight people who differ favour one side
    assert rank1_test(rows, "a", "b")["p_holm"] == pytest.approx(3 * p)
    assert rank1_test(rows, "a", "b", baseline="a")["p_holm"] == pytest.approx(2 * p)
    rows += [row("a again", []), row("c again", range(4), 2)]
    assert rank1_test(rows, "a", "b")["p_holm"] == pytest.approx(3 * p)
    assert rank1_test(rows, "b", "a again")["p_holm"] == pytest.approx(3 * p)
    assert rank1_test(rows, "a", "a again")["p_holm"] == 1


def test_rows_that_only_rank_alike_are_not_the_same():
    results = evaluate_rows([row("a", [], 0), row("b", [], 1), row("c", [], 0)])["results"]
    assert [result.get("same_as") for result in results] == [None, None, "a"]


@example(0, 7, 5)  # a small but steady lead, where the rows' own intervals overlap widely
@given(st.integers(0, 20), st.integers(0, 10), st.integers(1, 5))
def test_a_significant_difference_has_no_zero_in_its_interval(n_missed, n_more, probes):
    rows = [row("a", range(n_missed), 0, probes), row("b", range(n_missed + n_more), 1, probes)]
    tests = evaluate_rows(rows)["tests"]
    assert {test["metric"] for test in tests} == {"rank1", "eer"}
    for test in tests:
        low, high = test["ci"]
        assert low <= test["difference"] <= high
        assert not (test["significant"] and low <= 0 <= high)


def test_holm_by_hand():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


@given(st.lists(st.integers(-21, 21), min_size=1, max_size=9))
def test_the_p_value_is_the_share_of_all_signs_that_give_as_large_a_sum(differences):
    sums = np.array(list(product([-1, 1], repeat=len(differences)))) @ differences
    expected = np.mean(np.abs(sums) >= abs(sum(differences)))
    assert sign_flip_p(np.array(differences, float)) == pytest.approx(expected)
