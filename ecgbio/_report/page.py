"""report.html, one file that needs no network and runs no script, and the figures beside it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jinja2
import yaml

from ecgbio._evaluation.results import leading_eer, shown, split
from ecgbio._evaluation.rows import Row
from ecgbio._report import charts, details, stages, tables
from ecgbio._report.beats import Recordings, confused_beats

Files = dict[str, bytes]
Drawing = Callable[[], Files]
"""Draws the figures for print, which is slow. It holds all their data, and can be pickled."""


def render_report(
    document: Mapping[str, Any],
    rows: Sequence[Row],
    command: str,
    recordings: Recordings | None,
    draw: Callable[[Drawing], Files],
) -> Files:
    """Return the report of one data set and its figures, by file name."""
    results = shown(document["results"])
    repeats = [result for result in document["results"] if result.get("same_as")]
    finished = [result for result in results if not result["error"]]
    by_name = {row.name: row for row in rows}
    first_seeds = {result["pipeline"]: result["runs"][0]["seed"] for result in finished}
    tallies = {name: by_name[name].runs[seed] for name, seed in first_seeds.items()}
    strangers = {}
    if leading_eer(finished) == "stranger_eer":
        strangers = {name: by_name[name].strangers[seed] for name, seed in first_seeds.items()}
    verifying = strangers or tallies
    every_tally = list(tallies.values())
    drawn = {
        "curves": charts.curves(tallies, strangers) if tallies else [],
        "sweeps": charts.sweeps([*finished, *repeats]),
        "gaps": charts.by_gap(finished),
        "seeds": charts.by_seed(finished),
        "beats": confused_beats(every_tally, recordings) if recordings else [],
    }
    histograms = {name: own for name, t in verifying.items() if (own := charts.histograms(t))}
    page = _render(
        "report.html",
        document,
        command,
        names=list(tallies),
        results=results,
        charts=drawn,
        histograms=histograms,
        metrics=[
            *details.against_strangers(finished),
            details.identification(finished),
            details.verification(finished),
        ],
        tested={metric: tables.METRICS[metric] for metric in tables.leading_metrics(finished)},
        impostors="strangers" if strangers else "enrolled people",
        by_gap=details.by_gap(finished),
        by_seed=details.by_seed(finished),
        by_group=details.by_group(finished),
        own_thresholds=details.own_thresholds(finished),
        by_person=details.by_person(
            {r["pipeline"]: verifying[r["pipeline"]] for r in finished if r["people_probed"]}
        ),
        stages=stages.stage_table(results, _stage_reference(document)),
        branch_weights=details.branch_weights(finished),
        confusions=details.confusions(every_tally),
        leads=_leads(document["tests"]),
    )
    all_charts = [chart for own in drawn.values() for chart in own]
    return page | draw(partial(_exported, all_charts, finished, histograms, _footer(document)))


def render_overview(
    document: Mapping[str, Any], command: str, draw: Callable[[Drawing], Files]
) -> Files:
    """Return the page over several data sets and its figures, by file name."""
    drawn = charts.by_data(document)
    page = _render(
        "overview.html",
        document,
        command,
        names=[row["pipeline"] for row in document["overall"]],
        charts=drawn,
        sets=[(own["folder"], tables.ranking(own)) for own in split(document)],
    )
    return page | draw(partial(_exported, drawn, [], {}, _footer(document)))


def _stage_reference(document: Mapping[str, Any]) -> str:
    """Return the row that the others' stages are compared with. It is one that is shown."""
    name = tables.references(document)[0]
    return next(r.get("same_as", name) for r in document["results"] if r["pipeline"] == name)


def _footer(document: Mapping[str, Any]) -> list[str]:
    return [tables.title_of(document), *tables.caveats(document), *tables.warnings_of(document)]


def _exported(*arguments: Any) -> Files:
    from ecgbio._report import exports  # matplotlib is imported only if something is drawn

    return exports.export(*arguments)


def _leads(tests: Sequence[Mapping[str, Any]]) -> dict[tuple[str, str, str], tuple[Any, float]]:
    """Return each test and the points by which one pipeline is better, under both orders."""
    leads = {}
    for test in tests:
        lead = 100 * test["difference"] * (1 if test["metric"] == "rank1" else -1)
        leads[test["metric"], test["a"], test["b"]] = test, lead
        leads[test["metric"], test["b"], test["a"]] = test, -lead
    return leads


def _render(template: str, document: Mapping[str, Any], command: str, **values: Any) -> Files:
    templates = environment()
    templates.filters["yaml"] = lambda data: yaml.safe_dump(
        data, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    templates.globals.update(
        size=charts.SIZE, colours=charts.COLOURS, grey=charts.GREY, caveats=tables.caveats(document)
    )
    page = templates.get_template(template).render(
        document=document, ranking=tables.ranking(document), command=command, **values
    )
    return {"report.html": page.encode()}


def environment() -> jinja2.Environment:
    """Return the templates of all pages."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader("ecgbio._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
