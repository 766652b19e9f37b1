import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.metrics import roc_auc_score, roc_curve

from ecgbio import equal_error_rate
from ecgbio._evaluation.metrics import (
    rarest_rate,
    resolves,
    scores_needed,
    strangers_needed,
    threshold_for,
)
from ecgbio._evaluation.rows import rates
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import Tally

NAN = np.nan


def tally(owners, scores):
    scores = np.array(scores, float)
    return Tally([Fold.of(scores, list(map(str, range(scores.shape[1]))), list(map(str, owners)))])


@pytest.mark.parametrize(
    ("genuine", "impostor", "expected"),
    [
        ([3, 4], [1, 2], 0),
        ([1, 2], [3, 4], 1),
        ([1, 1], [1, 1, 1], 0.5),
        ([2, 4], [1, 3], 0.5),
        ([2, 5, 6, 7], [0, 1, 1.5, 3], 0.25),
        ([5, 6, 7, NAN], [1, 2, NAN], 0.25),
        ([NAN], [1], 1),
    ],
)
def test_equal_error_rate_by_hand(genuine, impostor, expected):
    assert equal_error_rate(genuine, impostor) == pytest.approx(expected)


@given(arrays(float, (24, 6), elements=st.integers(0, 9) | st.floats(-5, 15), fill=st.nothing()))
def test_agrees_with_scikit_learn(scores):
    owners = np.arange(24) % 6
    genuine = (owners[:, None] == np.arange(6)).ravel()
    found = rates(tally(owners, scores))
    fmr, tmr, _ = roc_curve(genuine, scores.ravel(), drop_intermediate=False)
    assert found["auc"] == pytest.approx(roc_auc_score(genuine, scores.ravel()))
    assert found["eer"] == pytest.approx(np.interp(0, fmr + tmr - 1, fmr))
    assert found["fnmr_at_fmr_1pct"] == pytest.approx(1 - tmr[fmr <= 0.01].max())


def test_ties_and_failures_count_against_the_genuine_person():
    found = tally([0, 0, 0, 1], [[9, 1], [5, 5], [NAN, NAN], [1, 9]])
    assert (found.n_probes, found.n_failed, found.n_impostor) == (4, 1, 3)
    assert rates(found)["rank1"] == 0.5
    assert rates(found)["rank1_by_person"] == pytest.approx((1 / 3 + 1) / 2)
    assert rates(found)["rank5"] == 0.75
    assert found.confusions == {("0", "1"): 1}


def test_rates_that_the_trials_cannot_resolve_are_unavailable():
    found = rates(tally([0, 1] * 50, np.tile(np.eye(2), (50, 1))))
    assert found["fnmr_at_fmr_1pct"] == 0
    assert found["fnmr_at_fmr_0.1pct"] is None
    assert found["dir_at_fpir_10pct"] is None


def test_d_prime_by_hand():
    assert rates(tally([0, 0], [[4, 0], [6, 2]]))["d_prime"] == pytest.approx(4)


def test_open_set_rate_by_hand():
    strangers = [[top, 0] for top in range(10)]  # one in ten may match, so a match needs over 8
    found = tally([0] * 4 + ["x"] * 10, [[8.5, 0], [8, 0], [9, 10], [20, 0], *strangers])
    assert rates(found)["dir_at_fpir_10pct"] == 0.5


def test_nan_is_counted_with_a_warning(caplog):
    equal_error_rate([5, 6], [1, 2])
    assert not caplog.text
    equal_error_rate([5, 6, 7, NAN], [1, NAN, NAN])
    assert "1 of 4 genuine scores count as rejections, and 2 of 3 impostor" in caplog.text


@pytest.mark.parametrize(
    ("n", "rate"), [(99, 0.01), (100, 0.01), (250, 0.01), (19, 0.05), (60, 0.1)]
)
def test_new_impostors_pass_at_no_more_than_the_rate_asked(n, rate):
    # Of uniform scores, the share that passes a threshold is one minus that threshold.
    samples = np.random.default_rng(0).random((4000, n))
    passing = np.mean([1 - threshold_for(sample, rate) for sample in samples])
    assert rate - 1 / (n + 1) < passing < rate * 1.03


@given(arrays(float, 51, elements=st.integers(0, 20), fill=st.nothing()), st.floats(0.02, 0.9))
def test_a_score_left_out_passes_at_no_more_than_the_rate_even_with_ties(scores, rate):
    passes = [score >= threshold_for(np.delete(scores, i), rate) for i, score in enumerate(scores)]
    assert np.mean(passes) <= rate + 1e-9


def test_too_few_scores_give_no_threshold():
    assert [scores_needed(rate) for rate in (0.9, 0.3, 0.01, 0.001)] == [1, 3, 99, 999]
    assert resolves(99, 0.01)
    assert not resolves(98, 0.01)
    assert threshold_for(np.arange(98), 0.01) == np.inf


def test_evidence_for_a_rate_is_counted_in_people():
    assert [strangers_needed(0.01, n) for n in (1, 2, 5, 10**6)] == [99, 50, 20, 20]
    assert strangers_needed(0.001, 1000) == 63
    assert rarest_rate(1, 10**6) == 0.5
