"""The leaderboard's picture of accuracy against time."""

import io

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ecgbio._report.charts import COLOURS
from ecgbio._report.exports import plain_style
from ecgbio._scorecard.standings import Standings, probe_ms
from ecgbio._scorecard.tasks import OVERALL


def accuracy_against_time(standings: Standings) -> str:
    """Return an SVG in which each pipeline is a dot with its place. The best trades are named."""
    with plain_style():
        figure = Figure(figsize=(8, 4.8), layout="constrained")
        axes = figure.add_subplot()
        fastest_so_far = float("inf")
        for card in standings.ranking(OVERALL):
            if not (milliseconds := probe_ms(card)):
                continue  # it failed on every task
            point = milliseconds, 100 * (standings.value(card, OVERALL) or 0)
            is_unbeaten = milliseconds < fastest_so_far
            fastest_so_far = min(milliseconds, fastest_so_far)
            colour = COLOURS[1] if is_unbeaten else COLOURS[0]
            axes.plot(*point, "o", markersize=10, color=colour, alpha=0.85, markeredgecolor="white")
            place = str(standings.number(card, OVERALL))
            axes.annotate(place, point, ha="center", va="center", color="white", size=7)
            if is_unbeaten:
                axes.annotate(
                    card.pipeline,
                    point,
                    (-7, 3),
                    textcoords="offset points",
                    ha="right",
                    va="center",
                    rotation=-20,  # so that the names of equally good pipelines do not overlap
                    rotation_mode="anchor",
                )
        axes.set_xscale("log")
        axes.set_xlim(left=min(fastest_so_far, 1000) / 2.5)  # room for the names
        axes.set_ylim(top=axes.get_ylim()[1] + 10)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel="Time for a probe, ms", ylabel="Overall rank-1 %")
        axes.set_title(
            "Numbers are places. No pipeline is both faster and better than a named one."
        )
        axes.grid()
        drawing = io.StringIO()
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return drawing.getvalue()
