import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, binomtest

from benchmarks.intervals import Cell, measure
from ecgbio._evaluation.intervals import rate_interval
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import Tally


def compared(**pipelines):
    """Evaluate pipelines under which each person's probes hit or miss as given."""
    rows = []
    for name, hits in pipelines.items():
        subjects = [str(person) for person in range(len(hits))]
        owners = np.repeat(subjects, [len(outcomes) for outcomes in hits])
        scores = (owners[:, None] == subjects) * (2.0 * np.concatenate(hits)[:, None] - 1)
        rows.append(Row(name, {0: Tally([Fold.of(scores, subjects, owners.tolist())])}))
    return evaluate_rows(rows)


def test_six_people_without_an_error_prove_little():
    [found] = compared(a=[[1] * 4] * 6)["results"]
    assert 0.5 < found["rank1_ci"][0] < 0.7
    assert found["rank1_ci"][1] == 1
    assert found["eer_ci"][0] == 0
    assert 0.25 < found["eer_ci"][1] < 0.5


def test_people_are_the_unit_not_probes():
    hits = np.arange(100)[:, None] < 80
    once, tenfold = (compared(a=np.tile(hits, n))["results"][0]["rank1_ci"] for n in (1, 10))
    assert once == pytest.approx(tenfold)


@pytest.mark.parametrize("n", [6, 20, 50, 200])
def test_independent_probes_are_covered_at_every_rate_within_the_exact_interval(n):
    counts = np.arange(n + 1)
    low, high = np.transpose([rate_interval(1.0 * (np.arange(n) < k), np.ones(n)) for k in counts])
    for rate in np.linspace(0.5, 0.99, 99):
        assert binom.pmf(counts, n, rate)[(low <= rate) & (rate <= high)].sum() >= 0.93
    exact = np.array([binomtest(k, n).proportion_ci() for k in counts[::3]])
    assert (high[::3] - low[::3] <= exact[:, 1] - exact[:, 0]).all()


def test_a_quick_grid_keeps_its_coverage_and_its_level():
    cells = [
        Cell(6, 0.99, "Heartprint", "uneven"),
        Cell(6, 0.5, "ECG-ID", "hopeless few"),
        Cell(20, 0.95, "ECG-ID", "hopeless few"),
        Cell(20, 0.8, "Heartprint", "uneven"),
        Cell(50, 0.5, "ECG-ID", "uneven"),
        Cell(50, 0.8, "one each", "alike"),
    ]
    table = pd.DataFrame([record for cell in cells for record in measure(cell, 80)])
    means = table.groupby("metric").mean(numeric_only=True)
    assert means.coverage.min() >= 0.94
    assert means.rejected.max() <= 0.05
    assert table.coverage.min() >= 0.9  # one cell has the noise of only 160 intervals
    informative = table[(table.people == 50) & (table.accuracy == 0.5)].set_index("metric")
    assert informative.width[["rank1", "eer"]].max() < 1.5


def test_a_person_who_takes_many_peoples_probes_widens_the_interval():
    def interval(winners):
        scores, names = np.eye(40), list(map(str, range(40)))
        scores[np.arange(10), winners] = 2
        row = Row("p", {0: Tally([Fold.of(scores, names, names)])})
        return evaluate_rows([row])["results"][0]["rank1_ci"]

    assert np.ptp(interval([39] * 10)) > 2 * np.ptp(interval(np.arange(30, 40)))


def test_a_real_lead_is_found():
    rng, cell = np.random.default_rng(0), Cell(50, 0.5, "Heartprint", "uneven")
    tests = [test for _ in range(15) for test in evaluate_rows(cell.study(rng, 1.0))["tests"]]
    assert np.mean([test["significant"] for test in tests]) > 0.9


def test_significance_needs_a_gap_among_enough_people():
    def significant(a, b):
        return [test["significant"] for test in compared(a=a, b=b)["tests"]]

    assert significant([[1]] * 30, [[1]] * 30) == [False, False]
    assert significant([[1]] * 3, [[0]] * 3) == [False, False]
    assert significant([[1] * 20] * 2 + [[1]] * 30, [[0] * 20] * 2 + [[1]] * 30) == [False, False]
    assert significant([[1]] * 30, [[0]] * 30) == [True, True]
    assert significant([[1]] * 30, [[0, 0]] * 30) == []
