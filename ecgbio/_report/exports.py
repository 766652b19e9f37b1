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
from ecgbio._report.charts import COLOURS, GREY, SIZE, Chart, Histograms, Results, ticks_up_to
from ecgbio._report.tables import METRICS, label_of, leading_metrics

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
_LONGEST_NAME = 70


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
            files |= _files(chart.stem, _lines(chart), _chart_data(chart), footer)
        if results:
            files |= _files("ranking", _ranking(results), _ranking_data(results), footer)
        if histograms:
            figure = _distributions(histograms)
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
    width, height = figure.get_size_inches()
    letters = int(width / _LETTER_IN * 1.3)
    wrapped = [line for text in footer for line in textwrap.wrap(_label(text, 400), letters)]
    figure.text(0.05 / width, 0.2 / height, "\n".join(wrapped), size=7, c="#596573", va="top")
    page = Bbox.from_extents(0, 0.15 - _FOOTER_LINE_IN * len(wrapped), width, height)
    lines = (",".join(map(_field, row)) + "\n" for row in data)
    files = {f"figures/{stem}.csv": "".join(lines).encode()}
    for kind, undated in [("svg", "Date"), ("pdf", "CreationDate")]:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, metadata={undated: None}, bbox_inches=page)
        files[f"figures/{stem}.{kind}"] = buffer.getvalue()
    return files


def _field(value: Any) -> str:
    return "" if value is None else cell(value) if isinstance(value, str) else f"{value:.8g}"


def _label(text: str, longest: int = _LONGEST_NAME) -> str:
    text = re.sub(r"[\0-\x1f]", " ", text)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def _width(names: Iterable[str]) -> float:
    return _LETTER_IN * max((len(_label(name)) for name in names), default=0)


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.set_title("", y=1)  # a fixed place spares matplotlib measuring every label to find one
    return axes


def _lines(chart: Chart) -> Figure:
    # The legend is the figure's own, so colours go by a series' place in it.
    n_named = 2 * len(COLOURS)
    names = [_label(series.name) for series in chart.series[:n_named]]
    names += [f"{len(chart.series) - n_named} more"] * (len(chart.series) > n_named)
    tick_names = [_label(text) for _, text in chart.x.ticks]
    slant = _width(tick_names) if chart.x.crowded else 0
    left, bottom, side = max(0.6, 0.8 * slant - 0.2), 0.7 + 0.5 * slant, 2.7
    figure = Figure((left + side + 0.75 + _width(names), bottom + side + 0.3))
    axes = _axes(figure, left, bottom, side, side)
    handles: list[Line2D] = []
    for place, series in enumerate(chart.series):
        named = place < n_named
        handles += axes.plot(
            chart.x.position(series.x),
            chart.y.position(series.y),
            color=COLOURS[place % len(COLOURS)] if named else GREY,
            linestyle="--" if named and place >= len(COLOURS) else "-",
            linewidth=1.3 if named else 0.6,
            marker="o" if chart.marked else "",
            markersize=3 if named else 1.5,
            zorder=3 + 1 / (place + 1),
            clip_on=False,
        )
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(
        chart.x.position([x for x, _ in chart.x.ticks]), tick_names, **(slanted if slant else {})
    )
    axes.set_yticks(chart.y.position([y for y, _ in chart.y.ticks]), [t for _, t in chart.y.ticks])
    axes.set(xlim=(0, SIZE), ylim=(0, SIZE), xlabel=chart.x.label, ylabel=chart.y.label)
    axes.set_title(_label(chart.title), loc="left", y=1)
    axes.grid()
    if names:
        # A legend leaves out names that start with an underscore.
        shown = [f" {name}" for name in names]
        axes.legend(handles[: len(names)], shown, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _chart_data(chart: Chart) -> Iterator[Sequence[Any]]:
    yield "series", chart.x.label, chart.y.label
    for series in chart.series:
        for x, y in zip(series.x.tolist(), series.y.tolist(), strict=True):
            yield series.name, chart.x.ticks[x][1] if chart.x.names else x, y


def _named_rows(names: Sequence[str], row_in: float, widths: Sequence[float]) -> list[Axes]:
    """Return panels side by side, with a row for each name from the top down."""
    left, bottom, gap, height = 0.2 + _width(names), 0.7, 0.3, row_in * len(names)
    figure = Figure((left + sum(widths) + gap * len(widths), bottom + height + 0.3))
    panels = []
    for width in widths:
        panels.append(_axes(figure, left, bottom, width, height))
        panels[-1].set(ylim=(len(names) - 0.5, -0.5), yticks=[])
        left += width + gap
    for row, name in enumerate(names):  # plain text is much quicker than ticks
        place = panels[0].get_yaxis_transform()
        panels[0].text(-0.03, row, _label(name), ha="right", va="center", transform=place)
    return panels


def _ranking(results: Results) -> Figure:
    panels = _named_rows([result["pipeline"] for result in results], _LINE_IN, [2.2, 2.2])
    rows = np.arange(len(results))
    for axes, metric in zip(panels, leading_metrics(results), strict=True):
        values = 100 * np.array([result[metric] for result in results], float)
        edges = 100 * np.array([r.get(f"{metric}_ci") or [np.nan] * 2 for r in results])
        axes.hlines(rows, *edges.T, color=COLOURS[0], linewidth=1.2)
        axes.plot(values, rows, "o", color=COLOURS[0], markersize=3.5, clip_on=False)
        highest = 100 if metric == "rank1" else np.nanmax([0, *values, *edges[:, 1]])
        ticks = [tick for tick, _ in ticks_up_to(highest)]
        label = f"{label_of(metric)}, with its 95% interval"
        axes.set(xlim=(0, ticks[-1]), xticks=ticks, xlabel=label)
        axes.grid(axis="x")
    return _figure_of(panels[0])


def _ranking_data(results: Results) -> Iterator[Sequence[Any]]:
    parts, names = ("", " low", " high"), ("Rank-1", "EER", "Stranger EER")
    yield ["pipeline", *(f"{name}{part} %" for name in names for part in parts)]
    for r in results:
        rates = [v for m in METRICS for v in (r[m], *(r.get(f"{m}_ci") or [None] * 2))]
        yield [r["pipeline"], *(rate and 100 * rate for rate in rates)]


def _distributions(histograms: Mapping[str, Histograms]) -> Figure:
    [axes] = _named_rows(list(histograms), 2 * _LINE_IN, [3.5])
    for kind, colour in [("impostor", COLOURS[1]), ("genuine", COLOURS[0])]:
        shapes = []
        for row, own in enumerate(histograms.values()):
            heights = np.pad(np.repeat(own.shares[kind] / own.shares[kind].max(), 2), 1)
            across = np.repeat(np.linspace(0, 1, len(own.edges)), 2)
            shapes.append(np.column_stack([across, row + 0.45 - 0.85 * heights]))
        axes.add_collection(PolyCollection(shapes, fc=colour, ec="none", alpha=0.65, label=kind))
    axes.set(xlim=(0, 1), xticks=[], xlabel="Score, over each pipeline's own range")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    return _figure_of(axes)


def _histogram_data(histograms: Mapping[str, Histograms]) -> Iterator[Sequence[Any]]:
    yield "pipeline", "from score", "to score", "genuine %", "impostor %"
    for name, own in histograms.items():
        shares = (100 * own.shares[kind] for kind in ("genuine", "impostor"))
        for values in zip(own.edges[:-1], own.edges[1:], *shares, strict=True):
            yield name, *values


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
