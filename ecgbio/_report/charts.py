"""The geometry of the report's charts.

The template draws them as SVG whose marks carry their pipeline's number, so that one can be picked
out from 25 by pointing at it. A plotting library's output offers no such handle.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from ecgbio._evaluation.tally import Tally
from ecgbio._types.features import Array

SIZE = 300
_BINS = 30


@dataclass
class Axis:
    label: str
    ticks: Sequence[tuple[float, str]]
    scale: Callable[[Any], Any] = np.asarray

    def position(self, values: Any) -> Array:
        """Map values to 0..SIZE between the first and last tick, clipping the rest."""
        low, high = self.ticks[0][0], self.ticks[-1][0]
        start, end = self.scale(low), self.scale(high)
        return SIZE * (self.scale(np.clip(values, low, high)) - start) / ((end - start) or 1)


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    lines: list[tuple[int, str, str]] = field(default_factory=list)

    def add(self, number: int, name: str, x: Any, y: Any) -> None:
        points = zip(self.x.position(x), SIZE - self.y.position(y), strict=True)
        self.lines.append(
            (number, name, " ".join(dict.fromkeys(f"{a:.0f},{b:.0f}" for a, b in points)))
        )


def _percent_ticks(*values: float) -> list[tuple[float, str]]:
    return [(value / 100, f"{value:g}") for value in values]


def curves(tallies: Mapping[str, Tally], gallery: int) -> list[Chart]:
    """Return the DET, ROC and CMC charts."""
    deviates, shares = _percent_ticks(0.1, 1, 5, 20, 50, 80), _percent_ticks(0, 20, 40, 60, 80, 100)
    last = min(max(gallery, 2), 20)
    ranks = [(rank, str(rank)) for rank in sorted({1, last, *range(5, last - 1, 5)})]
    det = Chart("DET", Axis("FMR %", deviates, ndtri), Axis("FNMR %", deviates, ndtri))
    logarithmic = Axis("FMR %", _percent_ticks(0.01, 0.1, 1, 10, 100), np.log)
    roc = Chart("ROC", logarithmic, Axis("Genuine accepted %", shares))
    cmc = Chart("CMC", Axis("Rank", ranks), Axis("Identified %", shares))
    for number, (name, tally) in enumerate(tallies.items()):
        det.add(number, name, tally.fmr, tally.frr)
        roc.add(number, name, tally.fmr, 1 - tally.frr)
        steps = np.arange(1, last + 1)
        cmc.add(number, name, steps, [(tally.ranks <= rank).mean() for rank in steps])
    return [det, roc, cmc]


def sweeps(results: Sequence[Mapping[str, Any]]) -> list[Chart]:
    """Return rank-1 and EER against each swept quantity. A line takes its best trial's number."""
    charts = []
    for key in dict.fromkeys(key for result in results for key in result["swept"]):
        values = list(dict.fromkeys(r["swept"][key] for r in results if key in r["swept"]))
        numeric = all(isinstance(value, int | float) for value in values)
        values.sort(key=None if numeric else str)
        ticks = [(v, f"{v:g}") if numeric else (i, str(v)) for i, v in enumerate(values)]
        lines: dict[str, list[tuple[int, Mapping[str, Any]]]] = {}
        for number, result in enumerate(results):
            if key in result["swept"]:
                rest = [f"{k}={v}" for k, v in result["swept"].items() if k != key]
                lines.setdefault(" ".join([result["spec"]["name"], *rest]), []).append(
                    (number, result)
                )
        for metric, label, top in [("rank1", "Rank-1 %", 100), ("eer", "EER %", 50)]:
            chart = Chart(
                f"By {key}", Axis(key, ticks), Axis(label, _percent_ticks(*np.linspace(0, top, 6)))
            )
            for name, members in lines.items():
                points = sorted(
                    (ticks[values.index(r["swept"][key])][0], r[metric] or 0) for _, r in members
                )
                chart.add(members[0][0], name, *np.transpose(points))
            charts.append(chart)
    return charts


def distributions(tally: Tally) -> dict[str, str] | None:
    """Return outlines of the two histograms in a 100 by 40 box, each scaled to its own peak."""
    sets = {"genuine": tally.genuine[~np.isnan(tally.genuine)], "impostor": tally.impostor_sample}
    if not all(map(len, sets.values())):
        return None
    edges = [np.quantile(scores, [0.02, 0.995]) for scores in sets.values()]
    low, high = np.min(edges), np.max(edges)
    found = {"low": f"{round(low, 3) + 0:.3g}", "high": f"{round(high, 3) + 0:.3g}"}
    for name, scores in sets.items():
        counts, _ = np.histogram(np.clip((scores - low) / ((high - low) or 1), 0, 1), _BINS, (0, 1))
        steps = "".join(f"V{40 - 38 * n / counts.max():.1f}h{100 / _BINS:.2f}" for n in counts)
        found[name] = f"M0,40{steps}V40z"
    return found
