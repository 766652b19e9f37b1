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
from ecgbio._report.wording import label_of, leading_metrics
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
_RANKS_PER_TICK = 5
# A straight piece of a curve gets points at these normal deviates: from about 0.01% to 99.99%.
_BEND_DEVIATES = np.linspace(-3.8, 3.8, 60)
_HISTOGRAM_QUANTILES = (0.02, 0.995)  # the scores beyond these go into the outer bins
_OUTLINE_WIDTH, _OUTLINE_HEIGHT, _OUTLINE_PEAK = 100, 40, 38  # report.html has the same box

Results = Sequence[Mapping[str, Any]]
Tick = tuple[float, str]
"""A value on an axis, and its text."""


@dataclass
class Axis:
    """An axis, which runs from its first tick to its last.

    Attributes:
        label: What it measures.
        ticks: The marked values, in rising order.
        scale: Maps values to a scale on which distances are even.
        is_categorical: Whether its values only number the ticks, which stand for their texts.
    """

    label: str
    ticks: Sequence[Tick]
    scale: Callable[[Any], Any] = np.asarray
    is_categorical: bool = False

    @property
    def crowded(self) -> bool:
        """Whether the ticks' texts are too long to stand side by side."""
        longest = max(len(text) for _, text in self.ticks)
        return len(self.ticks) * (longest + 1) > _LETTERS_ACROSS

    def position(self, values: Any) -> Array:
        """Map values to 0..SIZE, clipping those outside the ticks."""
        low, _ = self.ticks[0]
        high, _ = self.ticks[-1]
        margin = 0.5 if self.is_categorical else 0.0
        start, end = self.scale(low) - margin, self.scale(high) + margin
        length = end - start if end != start else 1
        return SIZE * (self.scale(np.clip(values, low, high)) - start) / length


@dataclass
class Series:
    """One line of a chart. `number`, its pipeline's place in the ranking, decides its colour."""

    number: int
    name: str
    x: Array
    y: Array


@dataclass
class Chart:
    """Some lines on two axes. `stem` names its files, and `marked` puts a dot on each point."""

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
        across = np.round(self.x.position(series.x)).astype(int)
        down = np.round(SIZE - self.y.position(series.y)).astype(int)
        return list(dict.fromkeys(zip(across.tolist(), down.tolist(), strict=True)))


@dataclass
class _Line:
    """What a `Series` is drawn from: for each of its places along the axis, the figures there."""

    number: int
    name: str
    figures_at: dict[Any, Mapping[str, Any]]


def ticks_at(values: Iterable[float]) -> list[Tick]:
    return [(value, f"{value:g}") for value in values]


def ticks_up_to(highest: float) -> list[Tick]:
    """Return round percentages from 0 that reach this one."""
    top = next((top for top in (1, 2.5, 5, 10, 25, 50) if top >= highest), 100)
    return ticks_at(np.linspace(0, top, 6))


def _deviate(percentages: Any) -> Array:
    return ndtri(np.divide(percentages, 100))


def _corners(tally: Tally) -> tuple[Array, Array]:
    """Return the curve in percent. A long straight piece gets points, as it bends on these axes."""
    along = tally.fmr + 1 - tally.frr  # each corner's distance along the curve, which never falls
    every_nth = len(along) // _MOST_CORNERS + 1

    # Only a piece that is neither level nor upright bends.
    extra = np.interp(ndtr(_BEND_DEVIATES), tally.fmr, along)
    is_sloping = (np.diff(tally.fmr) > 0) & (np.diff(tally.frr) < 0)
    piece_of_extra = np.clip(along.searchsorted(extra) - 1, 0, len(is_sloping) - 1)
    extra = extra[is_sloping[piece_of_extra]]

    kept = np.unique([*along[::every_nth], *extra, along[-1]])
    return 100 * np.interp(kept, along, tally.fmr), 100 * np.interp(kept, along, tally.frr)


def curves(tallies: Mapping[str, Tally], strangers: Mapping[str, Tally]) -> list[Chart]:
    """Return the DET, ROC and CMC charts. The first two are of `strangers`, unless it is empty."""
    against = " against strangers" if strangers else ""
    det_ticks = ticks_at([0.1, 1, 5, 20, 50, 80])
    det = Chart(
        "det",
        f"Error trade-off (DET){against}",
        Axis("False match rate %", det_ticks, _deviate),
        Axis("False rejection rate %", det_ticks, _deviate),
    )
    roc = Chart(
        "roc",
        f"Acceptance (ROC){against}",
        Axis("False match rate %", ticks_at([0.01, 0.1, 1, 10, 100]), np.log),
        Axis("Genuine accepted %", ticks_up_to(100)),
    )
    largest_gallery = max(size for tally in tallies.values() for size in tally.gallery_sizes)
    last_rank = min(max(largest_gallery, 2), _MOST_RANKS)
    inner_ticks = range(_RANKS_PER_TICK, last_rank - 1, _RANKS_PER_TICK)
    cmc = Chart(
        "cmc",
        "Identification (CMC)",
        Axis("Rank", ticks_at([1, *inner_ticks, last_rank])),
        Axis("Identified %", ticks_up_to(100)),
    )

    ranks = np.arange(1, last_rank + 1)
    for number, (name, tally) in enumerate(tallies.items()):
        if tally.n_impostor:
            fmr, frr = _corners(strangers.get(name, tally))
            det.add(number, name, fmr, frr)
            roc.add(number, name, fmr, 100 - frr)
        if tally.has_ranks:
            cmc.add(number, name, ranks, [100 * (tally.ranks <= rank).mean() for rank in ranks])
    return [chart for chart in (det, roc, cmc) if chart.series]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)  # `isinstance` would take True for a number


def _against(
    quantity: str, stem: str, places: Sequence[Any], lines: Sequence[_Line], results: Results
) -> list[Chart]:
    """Return a chart of rank-1 and one of the EER against some quantity.

    Args:
        quantity: The label of the horizontal axis.
        stem: How the names of the charts' files end.
        places: The quantity's values, which are numbers or names.
        lines: What to draw.
        results: The rows, which decide the kind of EER.
    """
    is_categorical = not all(map(_is_number, places))
    if is_categorical:
        x_of = {place: index for index, place in enumerate(places)}
        ticks = [(x, str(place)) for place, x in x_of.items()]
    else:
        x_of = {place: place for place in places}
        ticks = [(x, f"{x:g}") for x in x_of.values()]
    x_axis = Axis(quantity, ticks, is_categorical=is_categorical)

    charts = []
    for metric, prefix in zip(leading_metrics(results), ("rank1", "eer"), strict=True):
        drawn = _series(lines, metric, x_of)
        highest = 100 if metric == "rank1" else max((series.y.max() for series in drawn), default=0)
        y_axis = Axis(label_of(metric), ticks_up_to(highest))
        charts.append(
            Chart(
                f"{prefix}-by-{stem}", f"By {quantity}", x_axis, y_axis, marked=True, series=drawn
            )
        )
    return charts


def _series(lines: Sequence[_Line], metric: str, x_of: Mapping[Any, float]) -> list[Series]:
    """Return a metric in percent, for each line that has it somewhere."""
    series = []
    for line in lines:
        x, y = [], []
        for place in x_of:
            if place in line.figures_at and line.figures_at[place][metric] is not None:
                x.append(x_of[place])
                y.append(100 * line.figures_at[place][metric])
        if x:
            series.append(Series(line.number, line.name, np.array(x), np.array(y)))
    return series


def _places(lines: Sequence[_Line]) -> set[Any]:
    return {place for line in lines for place in line.figures_at}


def sweeps(results: Results) -> list[Chart]:
    """Return rank-1 and EER against each swept quantity."""
    charts = []
    keys = list(dict.fromkeys(key for result in results for key in result["swept"]))
    for key, stem in file_stems(keys).items():
        lines = _sweep_lines(results, key)
        # A line that only repeats other rows' scores would hide behind theirs.
        distinct = [line for line in lines if not _only_repeats(line)]
        if distinct:
            lines = distinct
        charts += _against(key, stem, sorted(_places(lines)), lines, results)
    return charts


def _sweep_lines(results: Results, key: str) -> list[_Line]:
    """Join the rows that differ only in one swept quantity. A line takes its best row's number."""
    is_numeric = all(_is_number(result["swept"].get(key, 0)) for result in results)
    lines: dict[str, _Line] = {}
    for number, result in enumerate(results):
        swept = result["swept"]
        if key not in swept:
            continue
        settings = [f"{other}={value}" for other, value in swept.items() if other != key]
        name = " ".join([result["spec"]["name"], *settings])
        line = lines.setdefault(name, _Line(number, name, {}))
        place = swept[key] if is_numeric else str(swept[key])
        line.figures_at[place] = result
    return list(lines.values())


def _only_repeats(line: _Line) -> bool:
    return all(result.get("same_as") for result in line.figures_at.values())


def by_gap(results: Results) -> list[Chart]:
    """Return rank-1 and EER against the time since enrolment, if there are several spans."""
    lines = [
        _Line(number, result["pipeline"], {span["gap"]: span for span in result["by_gap"]})
        for number, result in enumerate(results)
    ]
    labels = [label for label in GAPS if label in _places(lines)]
    if len(labels) < 2:
        return []
    return _against("time since enrolment", "gap", labels, lines, results)


def by_seed(results: Results) -> list[Chart]:
    """Return rank-1 and EER against the seed, if any pipeline ran with several."""
    lines = [
        _Line(number, result["pipeline"], {str(run["seed"]): run for run in result["runs"]})
        for number, result in enumerate(results)
    ]
    if all(len(line.figures_at) < 2 for line in lines):
        return []
    return _against("seed", "seed", sorted(_places(lines), key=int), lines, results)


def by_data(document: Mapping[str, Any]) -> list[Chart]:
    """Return rank-1 and EER against the data set."""
    results = document["results"]
    lines = []
    for number, row in enumerate(document["overall"]):
        name = row["pipeline"]
        by_set = {result["data"]: result for result in results if result["pipeline"] == name}
        lines.append(_Line(number, name, by_set))
    data_names = [data_set["data"] for data_set in document["sets"]]
    return _against("data set", "data", data_names, lines, results)


@dataclass
class Histograms:
    """One pipeline's genuine and impostor scores. The outer bins also hold the tails."""

    edges: Array
    shares: dict[str, Array]

    @property
    def ends(self) -> list[str]:
        """The outer edges as text. One that is tiny beside the other is shown as 0."""
        ends = self.edges[[0, -1]]
        is_tiny = abs(ends) < abs(ends).max() / 1000
        return [f"{end:.3g}" for end in np.where(is_tiny, 0, ends)]

    def outline(self, kind: str) -> str:
        """Return the SVG path of the "genuine" or the "impostor" scores, scaled to its own peak."""
        heights = self.shares[kind] / self.shares[kind].max()
        tops = _OUTLINE_HEIGHT - _OUTLINE_PEAK * heights
        steps = "".join(f"V{top:.1f}h{_OUTLINE_WIDTH / _BINS:.2f}" for top in tops)
        return f"M0,{_OUTLINE_HEIGHT}{steps}V{_OUTLINE_HEIGHT}z"


def histograms(tally: Tally) -> Histograms | None:
    """Return both kinds of scores in the same bins, or None if either has no finite score."""
    by_kind = {"genuine": tally.genuine, "impostor": tally.impostor_sample}
    finite = [scores[np.isfinite(scores)] for scores in by_kind.values()]
    if not all(map(len, finite)):
        return None
    ends = np.array(
        [np.quantile(scores, _HISTOGRAM_QUANTILES, method="nearest") for scores in finite]
    )
    steps = np.linspace(0, 1, _BINS + 1)
    edges = ends.min() * (1 - steps) + ends.max() * steps
    shares = {}
    for kind, scores in by_kind.items():
        bins = edges[1:-1].searchsorted(scores[~np.isnan(scores)])
        shares[kind] = np.bincount(bins, minlength=_BINS) / len(bins)
    return Histograms(edges, shares)
