"""Each figure as SVG and PDF, with its data as CSV.

Margins are set in inches, because an automatic layout would draw every figure twice.
"""

import io
import logging
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from ecgbio._evaluation.score_files import cell
from ecgbio._report.charts import (
    COLOURS,
    GREY,
    SIZE,
    Axis,
    Chart,
    Histograms,
    Results,
    ticks_up_to,
)
from ecgbio._report.wording import METRICS, label_of, leading_metrics
from ecgbio._types.features import Array

_STYLE = {
    # Matplotlib ships this font, and embeds it several times faster than its default one.
    "font.family": ["STIXGeneral", "serif"],
    "font.serif": ["Times New Roman", "Times", "Liberation Serif", "DejaVu Serif"],
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "text.parse_math": False,  # a name may hold dollar signs
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "ecgbio",  # the same results give the same file
}
_LETTER_IN = 0.064  # a generous mean width at this font size
_LINE_IN, _FOOTER_LINE_IN = 0.17, 0.12
_FOOTER_NARROWING = 1.3  # the footer's smaller font fits this many times the letters in a line
_PLOT_SIDE_IN = 2.7
_LEGEND_KEY_IN = 0.75  # the room for a legend, apart from its names
_BOTTOM_IN, _TOP_IN = 0.7, 0.3
_LONGEST_NAME, _LONGEST_NOTE = 70, 400
_N_NAMED = 2 * len(COLOURS)  # each colour is used solid and dashed, and further series are grey


def export(
    charts: Sequence[Chart],
    results: Results,
    histograms: Mapping[str, Histograms],
    footer: Sequence[str],
) -> dict[str, bytes]:
    """Return the figures' files by name. `footer` holds what they show, and its warnings."""
    files: dict[str, bytes] = {}
    with plain_style():
        for chart in charts:
            files |= _files(chart.stem, _line_figure(chart), _chart_data(chart), footer)
        if results:
            files |= _files("ranking", _ranking_figure(results), _ranking_data(results), footer)
        if histograms:
            figure = _histogram_figure(histograms)
            files |= _files("distributions", figure, _histogram_data(histograms), footer)
    return files


@contextmanager
def plain_style() -> Iterator[None]:
    """Set aside the user's own style and, while the fonts are subset, their chatter."""
    fonts = logging.getLogger("fontTools")
    level = fonts.level
    fonts.setLevel(logging.ERROR)
    try:
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # A name in a script that the font lacks is still right in the SVG and the CSV.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            yield
    finally:
        fonts.setLevel(level)


def _files(
    stem: str, figure: Figure, data: Iterable[Sequence[Any]], footer: Sequence[str]
) -> dict[str, bytes]:
    """Return a figure's three files by name."""
    page = _add_footer(figure, footer)
    lines = (",".join(map(_field, row)) + "\n" for row in data)
    files = {f"figures/{stem}.csv": "".join(lines).encode()}
    for kind, date_key in [("svg", "Date"), ("pdf", "CreationDate")]:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, metadata={date_key: None}, bbox_inches=page)
        files[f"figures/{stem}.{kind}"] = buffer.getvalue()
    return files


def _add_footer(figure: Figure, footer: Sequence[str]) -> Bbox:
    """Write the footer downwards from the figure's foot, and return the page that holds both."""
    width, height = figure.get_size_inches()
    letters = int(width / _LETTER_IN * _FOOTER_NARROWING)
    lines = []
    for note in footer:
        lines += textwrap.wrap(_label(note, _LONGEST_NOTE), letters)
    left_in, top_in, margin_in = 0.05, 0.2, 0.15
    figure.text(left_in / width, top_in / height, "\n".join(lines), size=7, c="#596573", va="top")
    return Bbox.from_extents(0, margin_in - _FOOTER_LINE_IN * len(lines), width, height)


def _field(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return cell(value)
    return f"{value:.8g}"


def _label(text: str, longest: int = _LONGEST_NAME) -> str:
    """Return a text without control characters, and without its middle if it is too long."""
    text = re.sub(r"[\0-\x1f]", " ", text)
    if len(text) <= longest:
        return text
    n_head = longest // 2
    n_tail = n_head - 1  # the ellipsis takes one letter
    return f"{text[:n_head]}…{text[-n_tail:]}"


def _width(names: Iterable[str]) -> float:
    """Return the inches that the longest of these names needs."""
    return _LETTER_IN * max((len(_label(name)) for name in names), default=0)


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a place that is given in inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.set_title("", y=1)  # a fixed place spares matplotlib measuring every label to find one
    return axes


def _line_figure(chart: Chart) -> Figure:
    names = [_label(series.name) for series in chart.series[:_N_NAMED]]
    if len(chart.series) > _N_NAMED:
        names.append(f"{len(chart.series) - _N_NAMED} more")

    # Crowded ticks are slanted, and then reach left and down by a part of their length.
    slanted_in = _width(_tick_names(chart.x)) if chart.x.crowded else 0
    left = max(0.6, 0.8 * slanted_in - 0.2)
    bottom = _BOTTOM_IN + 0.5 * slanted_in
    width = left + _PLOT_SIDE_IN + _LEGEND_KEY_IN + _width(names)
    figure = Figure((width, bottom + _PLOT_SIDE_IN + _TOP_IN))
    axes = _axes(figure, left, bottom, _PLOT_SIDE_IN, _PLOT_SIDE_IN)

    handles = _plot_series(axes, chart)
    _label_axes(axes, chart, slanted=slanted_in > 0)
    if names:
        # A legend leaves out names that start with an underscore.
        padded = [f" {name}" for name in names]
        axes.legend(handles[: len(names)], padded, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _plot_series(axes: Axes, chart: Chart) -> list[Line2D]:
    # The legend is the figure's own, so colours go by a series' place in it.
    handles: list[Line2D] = []
    for place, series in enumerate(chart.series):
        is_named = place < _N_NAMED
        handles += axes.plot(
            chart.x.position(series.x),
            chart.y.position(series.y),
            color=COLOURS[place % len(COLOURS)] if is_named else GREY,
            linestyle="--" if is_named and place >= len(COLOURS) else "-",
            linewidth=1.3 if is_named else 0.6,
            marker="o" if chart.marked else "",
            markersize=3 if is_named else 1.5,
            zorder=3 + 1 / (place + 1),  # all lie above the grid, and the best on top
            clip_on=False,
        )
    return handles


def _label_axes(axes: Axes, chart: Chart, *, slanted: bool) -> None:
    tick_style: dict[str, Any] = {}
    if slanted:
        tick_style = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(_tick_positions(chart.x), _tick_names(chart.x), **tick_style)
    axes.set_yticks(_tick_positions(chart.y), _tick_names(chart.y))
    axes.set(xlim=(0, SIZE), ylim=(0, SIZE), xlabel=chart.x.label, ylabel=chart.y.label)
    axes.set_title(_label(chart.title), loc="left", y=1)
    axes.grid()


def _tick_positions(axis: Axis) -> Array:
    return axis.position([value for value, _ in axis.ticks])


def _tick_names(axis: Axis) -> list[str]:
    return [_label(text) for _, text in axis.ticks]


def _chart_data(chart: Chart) -> Iterator[Sequence[Any]]:
    yield "series", chart.x.label, chart.y.label
    text_of = dict(chart.x.ticks)
    for series in chart.series:
        for x, y in zip(series.x.tolist(), series.y.tolist(), strict=True):
            place = text_of[x] if chart.x.is_categorical else x
            yield series.name, place, y


def _named_rows(names: Sequence[str], row_in: float, widths: Sequence[float]) -> list[Axes]:
    """Return panels of these widths side by side, with a row for each name from the top down."""
    left, gap = 0.2 + _width(names), 0.3
    height = row_in * len(names)
    figure = Figure((left + sum(widths) + gap * len(widths), _BOTTOM_IN + height + _TOP_IN))
    panels = []
    for width in widths:
        axes = _axes(figure, left, _BOTTOM_IN, width, height)
        axes.set(ylim=(len(names) - 0.5, -0.5), yticks=[])
        panels.append(axes)
        left += width + gap
    beside_rows = panels[0].get_yaxis_transform()
    for row, name in enumerate(names):  # plain text is much quicker than ticks
        panels[0].text(-0.03, row, _label(name), ha="right", va="center", transform=beside_rows)
    return panels


def _ranking_figure(results: Results) -> Figure:
    panels = _named_rows([result["pipeline"] for result in results], _LINE_IN, widths=[2.2, 2.2])
    rows = np.arange(len(results))
    for axes, metric in zip(panels, leading_metrics(results), strict=True):
        values = 100 * np.array([result[metric] for result in results], float)
        intervals = [_interval(result, metric) for result in results]
        lows, highs = 100 * np.array(intervals, float).T  # None becomes NaN
        axes.hlines(rows, lows, highs, color=COLOURS[0], linewidth=1.2)
        axes.plot(values, rows, "o", color=COLOURS[0], markersize=3.5, clip_on=False)
        highest = 100 if metric == "rank1" else np.nanmax([0, *values, *highs])
        ticks = [tick for tick, _ in ticks_up_to(highest)]
        label = f"{label_of(metric)}, with its 95% interval"
        axes.set(xlim=(0, ticks[-1]), xticks=ticks, xlabel=label)
        axes.grid(axis="x")
    return _figure_of(panels[0])


def _interval(result: Mapping[str, Any], metric: str) -> Sequence[float | None]:
    return result.get(f"{metric}_ci") or (None, None)


def _ranking_data(results: Results) -> Iterator[Sequence[Any]]:
    header = ["pipeline"]
    for name in ("Rank-1", "EER", "Stranger EER"):  # in the order of `METRICS`
        header += [f"{name} %", f"{name} low %", f"{name} high %"]
    yield header
    for result in results:
        rates = []
        for metric in METRICS:
            rates += [result[metric], *_interval(result, metric)]
        percentages = [None if rate is None else 100 * rate for rate in rates]
        yield [result["pipeline"], *percentages]


def _histogram_figure(histograms: Mapping[str, Histograms]) -> Figure:
    [axes] = _named_rows(list(histograms), 2 * _LINE_IN, widths=[3.5])
    for kind, colour in [("impostor", COLOURS[1]), ("genuine", COLOURS[0])]:
        shapes = [
            _outline(histogram.shares[kind], row)
            for row, histogram in enumerate(histograms.values())
        ]
        axes.add_collection(PolyCollection(shapes, fc=colour, ec="none", alpha=0.65, label=kind))
    axes.set(xlim=(0, 1), xticks=[], xlabel="Score, over each pipeline's own range")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    return _figure_of(axes)


def _outline(shares: Array, row: int) -> Array:
    """Return the corners of a histogram that nearly fills one row, whose axis points down."""
    # Each edge of a bin has two corners, and the outline starts and ends on the floor.
    across = np.repeat(np.linspace(0, 1, len(shares) + 1), 2)
    heights = np.pad(np.repeat(shares / shares.max(), 2), 1)
    floor, peak = row + 0.45, 0.85
    return np.column_stack([across, floor - peak * heights])


def _histogram_data(histograms: Mapping[str, Histograms]) -> Iterator[Sequence[Any]]:
    yield "pipeline", "from score", "to score", "genuine %", "impostor %"
    for name, histogram in histograms.items():
        starts, ends = histogram.edges[:-1], histogram.edges[1:]
        genuine = 100 * histogram.shares["genuine"]
        impostor = 100 * histogram.shares["impostor"]
        for values in zip(starts, ends, genuine, impostor, strict=True):
            yield name, *values


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
