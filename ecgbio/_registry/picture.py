"""The leaderboard's picture of accuracy against time."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ecgbio._report.charts import COLOURS
from ecgbio._report.exports import plain_style
from ecgbio._scorecard.standings import Standings, probe_ms
from ecgbio._scorecard.tasks import OVERALL


def accuracy_against_time(standings: Standings) -> str:
    """Return an SVG in which each pipeline is a dot with its place.

    A pipeline is named if no other is both faster and better.
    """
    with plain_style():
        figure = Figure(figsize=(8, 4.8), layout="constrained")
        axes = figure.add_subplot()
        fastest_so_far = float("inf")
        for card in standings.ranking(OVERALL):
            if not (milliseconds := probe_ms(card)):
                continue  # it failed on every task
            rank1_percent = 100 * (standings.value(card, OVERALL) or 0)
            point = milliseconds, rank1_percent
            is_unbeaten = milliseconds < fastest_so_far  # the better ones all came before it
            fastest_so_far = min(milliseconds, fastest_so_far)
            colour = COLOURS[1] if is_unbeaten else COLOURS[0]
            _draw_dot(axes, point, standings.number(card, OVERALL), colour)
            if is_unbeaten:
                _draw_name(axes, point, card.pipeline)
        _finish_axes(axes, fastest_ms=fastest_so_far)
        drawing = io.StringIO()
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return drawing.getvalue()


def _draw_dot(axes: Axes, point: tuple[float, float], place: int, colour: str) -> None:
    axes.plot(*point, "o", markersize=10, color=colour, alpha=0.85, markeredgecolor="white")
    axes.annotate(str(place), point, ha="center", va="center", color="white", size=7)


def _draw_name(axes: Axes, point: tuple[float, float], name: str) -> None:
    axes.annotate(
        name,
        point,
        xytext=(-7, 3),
        textcoords="offset points",
        ha="right",
        va="center",
        rotation=-20,  # so that the names of equally good pipelines do not overlap
        rotation_mode="anchor",
    )


def _finish_axes(axes: Axes, fastest_ms: float) -> None:
    axes.set_xscale("log")
    # The names need room to the left of the dots, and above them.
    axes.set_xlim(left=min(fastest_ms, 1000) / 2.5)
    _, top = axes.get_ylim()
    axes.set_ylim(top=top + 10)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Time for a probe, ms", ylabel="Overall rank-1 %")
    axes.set_title("Numbers are places. No pipeline is both faster and better than a named one.")
    axes.grid()
