import numpy as np
import pytest

from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.summaries import Fold, columns_of_owners, summarize
from ecgbio._evaluation.tally import Tally
from ecgbio._report import details

PEOPLE, OWNERS = list("abc"), list("aabbcc")
SCORES = np.array(
    [
        [0.9, 0.1, 0.2],
        [0.8, 0.3, 0.6],
        [0.1, 0.5, 0.7],  # b is taken for c, with the highest impostor score
        [np.nan] * 3,
        [0.2, 0.1, 0.9],
        [0.3, 0.2, 0.65],
    ]
)


def fold(scores=SCORES, people=PEOPLE, owners=OWNERS, *, exact=True, **more):
    return Fold(
        people, owners, [summarize(scores, columns_of_owners(people, owners), exact=exact)], **more
    )


def result_of(*folds):
    return evaluate_rows([Row("x", {0: Tally(folds)})])["results"][0]


def test_groups_share_one_threshold():
    first = np.arange(6) < 2
    result = result_of(fold(groups={"sex": {"f": first, "m": ~first, "x": first & ~first}}))
    # Ten impostor scores allow no false match, so the threshold lies just above 0.7.
    assert result["at_common_threshold"]["threshold"] == pytest.approx(0.7)
    keys = "group", "people_probed", "failed_to_acquire", "fta", "fmr", "fnmr", "rank1", "small"
    women, men = result["by_group"]
    assert [women[key] for key in keys] == ["f", 1, 0, 0, 0, 0, 1, True]
    assert [men[key] for key in keys] == ["m", 2, 1, 1 / 4, 0, 2 / 3, 2 / 4, True]
    for key in ("fta", "fmr", "fnmr", "rank1"):
        assert women[f"{key}_ci"] is None
        assert men[f"{key}_ci"][0] <= men[key] < men[f"{key}_ci"][1]


def test_a_group_whose_probes_all_fail_has_no_error_rates():
    failed = np.arange(6) == 3
    [group] = result_of(fold(groups={"device": {"old": failed}}))["by_group"]
    assert [group[key] for key in ("fta", "fmr", "fnmr", "rank1")] == [1, None, None, 0]


def test_each_fold_is_judged_at_the_threshold_that_it_brings():
    assert "at_own_threshold" not in result_of(fold())
    rates = result_of(fold(pipeline_threshold=0.6))["at_own_threshold"]
    assert (rates["threshold"], rates["fmr"], rates["fnmr"]) == (0.6, 2 / 10, 1 / 5)
    rates = result_of(fold(pipeline_threshold=0.6), fold(pipeline_threshold=0.85))[
        "at_own_threshold"
    ]
    assert (rates["threshold"], rates["fmr"], rates["fnmr"]) == (None, 2 / 20, 4 / 10)


@pytest.mark.parametrize("exact", [True, False])
def test_the_common_threshold_keeps_one_percent_and_finds_whom_others_match(exact):
    people = [f"p{i:03}" for i in range(500)]
    scores = np.random.default_rng(0).normal(size=(500, 500)) + 6 * np.eye(500)
    scores[:100, 499], scores[200, 200] = 20, -9
    tally = Tally([fold(scores, people, people, exact=exact)])
    decisions = tally.decisions["common"]
    truth = np.mean(scores[~np.eye(500, dtype=bool)] >= decisions.thresholds[0])
    assert decisions.false_matches.rate == pytest.approx(truth, rel=0.01)
    assert 0.0097 < decisions.false_matches.rate <= 0.01
    hardest, matched = (table.rows[0] for table in details.by_person({"x": tally}))
    assert hardest == ["x", "1/500", "100.0", "p200 (1/1)"]
    assert matched[0] == ("x" if exact else "x (by rank)")
    assert matched[3].startswith("p499 (10")
