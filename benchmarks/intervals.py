"""How often the 95% intervals hold the truth, and how often equal pipelines are told apart.

Run `python -m benchmarks.intervals [STUDIES]`. Each cell of the grid simulates that many studies of
two equally good pipelines, from a model whose true rates are known.
"""

import sys
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import bdtr, ndtr, ndtri

from benchmarks.measuring import table
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import FMR_LABELS, Tally

PEOPLE = (6, 12, 20, 50, 200)
ACCURACIES = (0.5, 0.8, 0.95, 0.99)
# How many people have each number of probes, counted in the real data under cross-record.
PROBES = {
    "one each": {1: 1},
    "ECG-ID": {1: 48, 2: 16, 3: 5, 4: 13, 5: 2, 6: 1, 7: 1, 10: 1, 19: 1, 21: 1},
    "Heartprint": {1: 1, 3: 46, 6: 22, 9: 16, 10: 3, 11: 3, 12: 3, 13: 4, 14: 1, 15: 1},
}
# The share of the scores' variance that comes from the people, and the share of the misses that
# comes from people who are never recognised.
DIFFICULTIES = {"alike": (0.1, 0.0), "uneven": (0.7, 0.0), "hopeless few": (0.4, 0.5)}
_HOPELESS_SCORE = -9.0
_QUADRATURE = np.polynomial.hermite_e.hermegauss(80)


@dataclass(frozen=True)
class Cell:
    """Impostor scores are standard normal, and genuine ones are `separation` higher."""

    people: int
    accuracy: float
    probes: str
    difficulty: str

    @property
    def personal(self) -> float:
        return DIFFICULTIES[self.difficulty][0]

    @property
    def hopeless(self) -> float:
        return DIFFICULTIES[self.difficulty][1] * (1 - self.accuracy)

    def _rank_rate(self, separation: float, rank: int) -> float:
        # A probe's impostor scores share its owner's part, and are independent given that.
        shared = self.personal / 4
        points, weights = _QUADRATURE
        beats = ndtr(-(separation + points * np.sqrt(1 + shared)) / np.sqrt(1 - shared))
        found = weights @ bdtr(rank - 1, self.people - 1, beats) / weights.sum()
        return (1 - self.hopeless) * found

    @cached_property
    def separation(self) -> float:
        return brentq(lambda d: self._rank_rate(d, 1) - self.accuracy, -5, 15)

    def truth(self) -> dict[str, float]:
        def frr(fmr: float) -> float:
            return 1 - (1 - self.hopeless) * ndtr(self.separation + ndtri(fmr))

        ranks = {f"rank{rank}": self._rank_rate(self.separation, rank) for rank in (1, 5)}
        return {
            **ranks,
            **{f"{key}_by_person": rate for key, rate in ranks.items()},
            "eer": brentq(lambda fmr: frr(fmr) - fmr, 1e-9, 1 - 1e-9),
            "auc": (1 - self.hopeless) * ndtr(self.separation / np.sqrt(2)),
            **{f"frr_at_fmr_{label}": frr(rate) for rate, label in FMR_LABELS.items()},
        }

    def study(self, rng: np.random.Generator, lead: float = 0.0) -> list[Row]:
        """Simulate two pipelines on new people. The first is better by `lead` in separation."""
        n, counts = self.people, PROBES[self.probes]
        sizes = rng.choice(list(counts), n, p=np.divide([*counts.values()], sum(counts.values())))
        owners = np.repeat(np.arange(n), sizes)
        names = [f"{person:03}" for person in range(n)]
        common, rows = rng.standard_normal((2, n)), []
        for name, gain in [("a", lead), ("b", 0.0)]:
            # Half of what makes a person hard, or easily confused, is the same for both.
            ease, likeness = (common + rng.standard_normal((2, n))) / np.sqrt(2)
            pairs = np.triu(rng.standard_normal((n, n)))
            means = (likeness[:, None] + likeness) / 2 + (pairs + pairs.T) / np.sqrt(2)
            np.fill_diagonal(means, ease)
            means = means * np.sqrt(self.personal) + np.eye(n) * (self.separation + gain)
            lost = np.flatnonzero(rng.random(n) < self.hopeless)
            means[lost, lost] = _HOPELESS_SCORE
            noise = rng.standard_normal((len(owners), n), np.float32) * np.sqrt(1 - self.personal)
            fold = Fold.of(means[owners] + noise, names, [names[owner] for owner in owners])
            rows.append(Row(name, {0: Tally([fold])}))
        return rows


@cache
def measure(cell: Cell, studies: int) -> list[dict[str, object]]:
    """Return each metric's coverage, width and share of false rejections in one cell.

    The width is the median interval's, over the range that holds 95% of the estimates.
    """
    rng = np.random.default_rng([studies, *repr(cell).encode()])
    found = [evaluate_rows(cell.study(rng)) for _ in range(studies)]
    records = []
    for metric, truth in cell.truth().items():
        results = [r for study in found for r in study["results"] if r[f"{metric}_ci"]]
        if len(results) < studies:  # most studies have too few trials for this rate
            continue
        low, high = np.transpose([result[f"{metric}_ci"] for result in results])
        scatter = np.ptp(np.quantile([result[metric] for result in results], [0.025, 0.975]))
        record = {
            "metric": metric,
            "coverage": np.mean((low <= truth) & (truth <= high)),
            "width": np.median(high - low) / scatter if scatter else np.nan,
        }
        if tests := [
            test for study in found for test in study["tests"] if test["metric"] == metric
        ]:
            record["rejected"] = np.mean([test["significant"] for test in tests])
            record["gap_coverage"] = np.mean([t["ci"][0] <= 0 <= t["ci"][1] for t in tests])
        records.append({"cell": cell} | asdict(cell) | record)
    return records


def main(studies: int = 80) -> None:
    cells = [Cell(*values) for values in product(PEOPLE, ACCURACIES, PROBES, DIFFICULTIES)]
    grid = pd.DataFrame([record for cell in cells for record in measure(cell, studies)])

    def summary(metric: str, figure: str) -> str:
        of_metric = grid[grid.metric == metric].dropna(subset=figure)
        if of_metric.empty:
            return ""
        worst = of_metric.sort_values(figure, ascending=figure != "rejected", kind="stable").iloc[0]
        # Cells of one size and kind of people are pooled, which leaves little of the noise.
        groups = of_metric.groupby(["people", "difficulty"])[figure].mean()
        values = [of_metric[figure].mean(), groups.max() if figure == "rejected" else groups.min()]
        if metric in ("rank1", "eer") and figure != "gap_coverage":
            # The worst of many cells is mostly bad luck, so it is measured again on new studies.
            values += [r[figure] for r in measure(worst.cell, 8 * studies) if r["metric"] == metric]
        return " / ".join(f"{value:.1%}" for value in values)

    print(f"{len(cells)} cells of {studies} studies: mean / worst group / worst cell, again\n")
    figures = ("coverage", "rejected", "gap_coverage")
    rows = ([metric, *(summary(metric, f) for f in figures)] for metric in grid.metric.unique())
    table(["Metric", "Coverage", "False rejections", "Coverage of a difference"], rows)
    print("The median width of an interval, over the range of 95% of the estimates\n")
    for metric in ("rank1", "eer"):
        widths = grid[grid.metric == metric].pivot_table("width", "people", "accuracy", "median")
        rows = ([people, *ratios.round(1)] for people, ratios in widths.iterrows())
        table([f"{metric}: people", *(f"{a:.0%} accuracy" for a in widths)], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
