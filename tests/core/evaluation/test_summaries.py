import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ecgbio import EcgbioError, equal_error_rate, evaluate_scores
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.summaries import KEPT_PER_PROBE, Fold, Summary, columns_of_owners, summarize
from ecgbio._evaluation.tally import Tally
from ecgbio._system import codec

NAN = np.nan


def result(*folds):
    return evaluate_rows([Row("p", {0: Tally(folds)})])["results"][0]


def in_blocks(scores, size, exact):
    subjects = [f"{n:04}" for n in range(scores.shape[1])]
    owners = subjects[: len(scores)]
    columns = columns_of_owners(subjects, owners)
    starts = range(0, len(scores), size)
    blocks = [summarize(scores[i : i + size], columns[i : i + size], exact=exact) for i in starts]
    stored = [Summary(**codec.loads(codec.dumps(vars(block)))) for block in blocks]
    return Fold(subjects, owners, stored)


@pytest.fixture(scope="module", params=["smooth", "votes", "failures"])
def large(request):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(120, 3000)) + 2.5 * np.eye(120, 3000) + rng.normal(size=(120, 1)) / 3
    if request.param == "votes":  # nearly all tie, but for a far smaller tie-break
        scores = 1000 + np.maximum(np.round(scores - 2), 0) + 1e-7 * scores
    if request.param == "failures":
        scores[::17] = scores[:, 5::11] = NAN
    return scores


@pytest.mark.parametrize("exact", [True, False])
def test_the_size_of_blocks_changes_nothing(large, exact):
    assert result(in_blocks(large, 7, exact)) == result(in_blocks(large, 120, exact))


def test_a_small_summary_keeps_ranks_exact_and_the_eer_within_its_bound(large):
    fold = in_blocks(large, 50, exact=False)
    found, genuine = result(fold), np.eye(*large.shape, dtype=bool)
    others = np.nan_to_num(np.where(genuine, NAN, large), nan=-np.inf)
    assert found["rank1"] == np.mean(large[genuine] > others.max(axis=1))
    truth = equal_error_rate(large[genuine], large[~genuine])
    assert abs(found["eer"] - truth) <= found["eer_error_bound"] < 0.01 * truth
    assert max(summary.impostors.shape[1] for summary in fold.summaries) <= KEPT_PER_PROBE
    exact = result(in_blocks(large, 50, exact=True))
    assert (exact["eer"], exact["eer_error_bound"]) == (pytest.approx(truth), 0)


def test_every_false_match_rate_of_one_probe_keeps_the_bound():
    scores = np.arange(30_000.0)[None]
    summary = summarize(scores, np.array([-1]), exact=False)
    [(_, [kept], [weights])] = summary.weighted(np.array([0]))
    counted = np.bincount(kept.astype(int), weights, 30_000)[::-1].cumsum()
    errors = np.abs(counted / np.arange(1, 30_001) - 1)
    assert summary.error / 2 < errors.max() <= summary.error + 1e-12 < 0.012


def test_folds_of_different_people_are_pooled():
    first = Fold.of(np.array([[9, 1], [5, 6], [7, 2]]), ["a", "b"], ["a", "b", "b"])
    second = Fold.of(np.array([[8, 3, 0, NAN]]), ["c", "d", "e", "f"], ["c"])
    found = result(first, second)
    assert found["rank1"] == 0.75
    assert found["eer"] == equal_error_rate([9, 6, 2, 8], [1, 5, 7, 3, 0])
    counts = ("gallery", "people_enrolled", "people_probed", "failed_to_enroll", "folds")
    assert [found[key] for key in counts] == [2, 5, 3, 1, 2]
    assert result(second, second)["failed_to_enroll"] == 1


def test_rates_with_and_without_failures_to_acquire():
    scores = np.array([[5, 0]] * 99 + [[-1, 0]] + [[NAN, NAN]] * 25)
    found = result(Fold.of(scores, ["a", "b"], ["a"] * 125))
    assert found["frr_at_fmr_1pct"] == found["fnmr_at_fmr_1pct"] == pytest.approx(26 / 125)
    assert found["fnmr_acquired_at_fmr_1pct"] == pytest.approx(1 / 100)
    assert (found["eer"], found["eer_acquired"]) == pytest.approx((26 / 125, 1 / 100))
    assert (found["rank1"], found["rank1_acquired"]) == pytest.approx((99 / 125, 99 / 100))


def test_results_by_time_since_enrolment():
    hit, miss = [2, 1], [0, 1]
    days = [0, 7, 7, 8, 900, NAN]
    fold = Fold.of(np.array([hit, hit, miss, miss, hit, miss]), ["a", "b"], ["a"] * 6, (), days)
    assert [(span["gap"], span["probes"], span["rank1"]) for span in result(fold)["by_gap"]] == [
        ("same day", 1, 1),
        ("1–7 days", 2, 0.5),
        ("8–30 days", 1, 0),
        ("over 2 years", 1, 1),
    ]


def test_seeds_are_one_row_with_a_mean_and_a_deviation():
    runs = {
        seed: Tally([Fold.of(np.array(scores), ["a", "b"], ["a", "b"])])
        for seed, scores in [(3, [[1, 0], [0, 1]]), (4, [[1, 0], [1, 0]])]
    }
    [found] = evaluate_rows([Row("p", runs)])["results"]
    assert (found["rank1"], found["rank1_sd"]) == pytest.approx((0.75, 0.5 / np.sqrt(2)))
    assert [(run["seed"], run["rank1"]) for run in found["runs"]] == [(3, 1), (4, 0.5)]
    assert (found["seeds"], found["probes"]) == (2, 2)


@given(arrays(float, (9, 4), elements=st.sampled_from([0, 1, 2, 3, NAN, np.inf, -np.inf])))
def test_arrays_are_measured_as_comparisons_are(scores):
    subjects, owners = list("abcd"), list("abcdabcdx")
    quick, full = (
        evaluate_scores(scores, subjects, owners),
        result(Fold.of(scores, subjects, owners)),
    )
    assert (quick.rank1, quick.eer) == (full["rank1"], full["eer"])
    assert np.trace(quick.contingency) == 8 * quick.rank1
    assert full["rank1_ci"]
    for key, edges in full.items():
        if key.endswith("_ci") and edges:
            assert 0 <= edges[0] <= full[key[:-3]] + 1e-9 <= edges[1] + 2e-9 <= 1 + 2e-9


def test_a_tie_goes_to_the_other_person():
    found = evaluate_scores([[1, 1], [NAN, NAN], [0, 1]], ["a", "b"], ["a", "a", "b"])
    assert (found.rank1, found.contingency.tolist()) == (1 / 3, [[0, 1], [0, 1]])
    with pytest.raises(EcgbioError, match="one owner for each row"):
        evaluate_scores([[1, 1]], ["a", "b"], ["a", "b"])
