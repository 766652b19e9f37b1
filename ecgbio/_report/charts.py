"""What the report's charts show.

The page draws them as SVG whose marks carry their pipeline's number, so that one can be picked out
from dozens by pointing at it. A plotting library's output offers no such handle, so `exports` draws
the same charts again for print.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ecgbio._evaluation.score_files import file_stems
from ecgbio._evaluation.tally import GAPS, Tally
from ecgbio._report.tables import label_of, leading_metrics
from ecgbio._types.features import Array

SIZE = 300
# Okabe and Ito's colours, which people with any common colour blindness can tell apart. The best
# pipelines have them, the next have them dashed, and the rest are grey.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
GREY = "#b4bbc3"
_BINS = 30
_MOST_RANKS = 20
_MOST_CORNERS = 4000  # of one curve, which is more than any print resolves
_LETTERS_ACROSS = 42  # how much text fits under a chart

Results = Sequence[Mapping[str, Any]]
# A line's number and name, and for each of its places along the axis something with the metrics.
Line = tuple[int, str, Mapping[Any, Mapping[str, Any]]]


@dataclass
class Axis:
    """Runs from its first tick to its last. `names` says that the ticks stand for their texts."""

    label: str
    ticks: Sequence[tuple[float, str]]
    scale: Callable[[Any], Any] = np.asarray
    names: bool = False

    @property
    def crowded(self) -> bool:
        return len(self.ticks) * (max(len(text) for _, text in self.ticks) + 1) > _LETTERS_ACROSS

    def position(self, values: Any) -> Array:
        """Map values to 0..SIZE, clipping those outside the ticks."""
        low, high = self.ticks[0][0], self.ticks[-1][0]
        margin = 0.5 * self.names
        start, end = self.scale(low) - margin, self.scale(high) + margin
        return SIZE * (self.scale(np.clip(values, low, high)) - start) / ((end - start) or 1)


@dataclass
class Series:
    """`number` is the place of its pipeline in the ranking, which decides its colour."""

    number: int
    name: str
    x: Array
    y: Array


@dataclass
class Chart:
    """`stem` names its files, and `marked` puts a dot on each point."""

    stem: str
    title: str
    x: Axis
    y: Axis
    marked: bool = False
    series: list[Series] = field(default_factory=list)

    def add(self, number: int, name: str, x: Any, y: Any) -> None:
        self.series.append(Series(number, name, np.asarray(x), np.asarray(y)))

    def points(self, series: Series) -> list[tuple[int, int]]:
        """Return a series in whole units of the page's SVG, without repeated points."""
        points = np.round([self.x.position(series.x), SIZE - self.y.position(series.y)]).astype(int)
        return list(dict.fromkeys(zip(*points.tolist(), strict=True)))


def _ticks(values: Iterable[float]) -> list[tuple[float, str]]:
    return [(value, f"{value:g}") for value in values]


def ticks_up_to(highest: float) -> list[tuple[float, str]]:
    """Return round percentages from 0 that reach this one."""
    top = next((top for top in (1, 2.5, 5, 10, 25, 50) if top >= highest), 100)
    return _ticks(np.linspace(0, top, 6))


def _deviate(percentages: Any) -> Array:
    return ndtri(np.divide(percentages, 100))


def _corners(tally: Tally) -> tuple[Array, Array]:
    """Return the curve in percent. A long straight piece gets points, as it bends on these axes."""
    along = tally.fmr + 1 - tally.frr
    between = np.interp(ndtr(np.linspace(-3.8, 3.8, 60)), tally.fmr, along)
    sloping = (np.diff(tally.fmr) > 0) & (np.diff(tally.frr) < 0)
    between = between[sloping[np.clip(along.searchsorted(between) - 1, 0, len(sloping) - 1)]]
    kept = np.unique([*along[:: len(along) // _MOST_CORNERS + 1], *between, along[-1]])
    return 100 * np.interp(kept, along, tally.fmr), 100 * np.interp(kept, along, tally.frr)


def curves(tallies: Mapping[str, Tally], strangers: Mapping[str, Tally]) -> list[Chart]:
    """Return the DET, ROC and CMC charts. The first two are of `strangers`, unless it is empty."""
    against = " against strangers" if strangers else ""
    deviates, shares = _ticks([0.1, 1, 5, 20, 50, 80]), ticks_up_to(100)
    gallery = max(size for tally in tallies.values() for size in tally.gallery_sizes)
    last = min(max(gallery, 2), _MOST_RANKS)
    matches, rejections = "False match rate %", "False rejection rate %"
    det = Chart(
        "det",
        f"Error trade-off (DET){against}",
        Axis(matches, deviates, _deviate),
        Axis(rejections, deviates, _deviate),
    )
    logarithmic = Axis(matches, _ticks([0.01, 0.1, 1, 10, 100]), np.log)
    roc = Chart(
        "roc", f"Acceptance (ROC){against}", logarithmic, Axis("Genuine accepted %", shares)
    )
    ranks = Axis("Rank", _ticks(sorted({1, last, *range(5, last - 1, 5)})))
    cmc = Chart("cmc", "Identification (CMC)", ranks, Axis("Identified %", shares))
    for number, (name, tally) in enumerate(tallies.items()):
        if tally.n_impostor:
            fmr, frr = _corners(strangers.get(name, tally))
            det.add(number, name, fmr, frr)
            roc.add(number, name, fmr, 100 - frr)
        if tally.has_ranks:
            steps = np.arange(1, last + 1)
            cmc.add(number, name, steps, [100 * (tally.ranks <= rank).mean() for rank in steps])
    return [chart for chart in (det, roc, cmc) if chart.series]


def _against(
    what: str, stem: str, places: Sequence[Any], lines: Sequence[Line], results: Results
) -> list[Chart]:
    """Return rank-1 and EER against one quantity, whose values are numbers or names."""
    names = not all(type(place) in (int, float) for place in places)
    at = {place: index if names else place for index, place in enumerate(places)}
    ticks = [(x, str(place) if names else f"{place:g}") for place, x in at.items()]
    charts = []
    for metric, file in zip(leading_metrics(results), ("rank1", "eer"), strict=True):
        series = []
        for number, name, own in lines:
            known = [p for p in places if p in own and own[p][metric] is not None]
            x, y = [at[p] for p in known], [100 * own[p][metric] for p in known]
            series += [Series(number, name, np.array(x), np.array(y))] if known else []
        highest = 100 if metric == "rank1" else max((s.y.max() for s in series), default=0)
        axes = Axis(what, ticks, names=names), Axis(label_of(metric), ticks_up_to(highest))
        charts.append(Chart(f"{file}-by-{stem}", f"By {what}", *axes, True, series))
    return charts


def sweeps(results: Results) -> list[Chart]:
    """Return rank-1 and EER against each swept quantity. A line takes its best row's number."""
    charts = []
    keys = list(dict.fromkeys(key for result in results for key in result["swept"]))
    for key, stem in file_stems(keys).items():
        lines: dict[str, tuple[int, dict[Any, Mapping[str, Any]]]] = {}
        numeric = all(type(r["swept"].get(key, 0)) in (int, float) for r in results)
        for number, result in enumerate(results):
            if key in result["swept"]:
                rest = [f"{k}={v}" for k, v in result["swept"].items() if k != key]
                _, own = lines.setdefault(" ".join([result["spec"]["name"], *rest]), (number, {}))
                own[result["swept"][key] if numeric else str(result["swept"][key])] = result
        # A line that only repeats other rows' scores would hide behind theirs.
        lines = {
            name: (number, own)
            for name, (number, own) in lines.items()
            if not all(result.get("same_as") for result in own.values())
        } or lines
        places = sorted({place for _, own in lines.values() for place in own})
        numbered = [(number, name, own) for name, (number, own) in lines.items()]
        charts += _against(key, stem, places, numbered, results)
    return charts


def by_gap(results: Results) -> list[Chart]:
    lines = [(n, r["pipeline"], {s["gap"]: s for s in r["by_gap"]}) for n, r in enumerate(results)]
    places = [label for label in GAPS if any(label in own for _, _, own in lines)]
    return (
        _against("time since enrolment", "gap", places, lines, results) if len(places) > 1 else []
    )


def by_seed(results: Results) -> list[Chart]:
    lines = [
        (number, result["pipeline"], {str(run["seed"]): run for run in result["runs"]})
        for number, result in enumerate(results)
    ]
    places = sorted({seed for _, _, own in lines for seed in own}, key=int)
    several = any(len(own) > 1 for _, _, own in lines)
    return _against("seed", "seed", places, lines, results) if several else []


def by_data(document: Mapping[str, Any]) -> list[Chart]:
    lines = [
        (number, name, {r["data"]: r for r in document["results"] if r["pipeline"] == name})
        for number, name in enumerate(row["pipeline"] for row in document["overall"])
    ]
    places = [own["data"] for own in document["sets"]]
    return _against("data set", "data", places, lines, document["results"])


@dataclass
class Histograms:
    """One pipeline's genuine and impostor scores. The outer bins also hold the tails."""

    edges: Array
    shares: dict[str, Array]

    @property
    def ends(self) -> list[str]:
        """The outer edges as text. One that is tiny beside the other is shown as 0."""
        ends = self.edges[[0, -1]]
        return [f"{end:.3g}" for end in np.where(abs(ends) < abs(ends).max() / 1000, 0, ends)]

    def outline(self, kind: str) -> str:
        """Return an SVG path in a 100 by 40 box, scaled to its own peak."""
        heights = self.shares[kind] / self.shares[kind].max()
        steps = "".join(f"V{40 - 38 * height:.1f}h{100 / _BINS:.2f}" for height in heights)
        return f"M0,40{steps}V40z"


def histograms(tally: Tally) -> Histograms | None:
    sets = {"genuine": tally.genuine, "impostor": tally.impostor_sample}
    finite = [scores[np.isfinite(scores)] for scores in sets.values()]
    if not all(map(len, finite)):
        return None
    ends = np.array([np.quantile(scores, [0.02, 0.995], method="nearest") for scores in finite])
    steps = np.linspace(0, 1, _BINS + 1)
    edges = ends.min() * (1 - steps) + ends.max() * steps
    shares = {}
    for kind, scores in sets.items():
        bins = edges[1:-1].searchsorted(scores[~np.isnan(scores)])
        shares[kind] = np.bincount(bins, minlength=_BINS) / len(bins)
    return Histograms(edges, shares)
