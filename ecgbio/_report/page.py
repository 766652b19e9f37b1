"""report.html, one file that needs no network and runs no script, and the figures beside it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jinja2
import yaml

from ecgbio._evaluation.results import leading_eer, shown, split
from ecgbio._evaluation.rows import Row
from ecgbio._evaluation.tally import Tally
from ecgbio._report import charts, details, ranking, stages, wording
from ecgbio._report.beats import Recordings, confused_beats

Files = dict[str, bytes]
Drawing = Callable[[], Files]
"""Draws the figures for print, which is slow. It holds all their data, and can be pickled."""


class _Lead(NamedTuple):
    """A paired test, and the percentage points by which one of its pipelines beats the other."""

    test: Mapping[str, Any]
    points: float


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

    # Whatever needs a tally shows only the first seed.
    by_name = {row.name: row for row in rows}
    first_seeds = {result["pipeline"]: result["runs"][0]["seed"] for result in finished}
    tallies = {name: by_name[name].runs[seed] for name, seed in first_seeds.items()}
    strangers = {}
    if leading_eer(finished) == "stranger_eer":
        strangers = {name: by_name[name].strangers[seed] for name, seed in first_seeds.items()}
    verifying = strangers or tallies
    every_tally = list(tallies.values())
    with_named_people = [result["pipeline"] for result in finished if result["people_probed"]]

    charts_by_section = {
        "curves": charts.curves(tallies, strangers) if tallies else [],
        "sweeps": charts.sweeps([*finished, *repeats]),
        "gaps": charts.by_gap(finished),
        "seeds": charts.by_seed(finished),
        "beats": confused_beats(every_tally, recordings) if recordings else [],
    }
    histograms = _histograms(verifying)
    page = _render(
        "report.html",
        document,
        command,
        names=list(tallies),
        results=results,
        verdict_heading=ranking.verdict_heading(document),
        charts=charts_by_section,
        histograms=histograms,
        metrics=[
            *details.against_strangers(finished),
            details.identification(finished),
            details.verification(finished),
        ],
        tested={metric: wording.METRICS[metric] for metric in wording.leading_metrics(finished)},
        impostors="strangers" if strangers else "enrolled people",
        by_gap=details.by_gap(finished),
        by_seed=details.by_seed(finished),
        by_group=details.by_group(finished),
        pipeline_thresholds=details.pipeline_thresholds(finished),
        by_person=details.by_person({name: verifying[name] for name in with_named_people}),
        stages=stages.stage_table(results, _stage_reference(document)),
        branch_weights=details.branch_weights(finished),
        confusions=details.confusions(every_tally),
        leads=_leads(document["tests"]),
    )
    all_charts = [chart for section in charts_by_section.values() for chart in section]
    return page | draw(partial(_exported, all_charts, finished, histograms, _footer(document)))


def render_overview(
    document: Mapping[str, Any], command: str, draw: Callable[[Drawing], Files]
) -> Files:
    """Return the page over several data sets and its figures, by file name."""
    by_data = charts.by_data(document)
    page = _render(
        "overview.html",
        document,
        command,
        names=[row["pipeline"] for row in document["overall"]],
        charts=by_data,
        sets=[(data_set["folder"], ranking.ranking(data_set)) for data_set in split(document)],
    )
    return page | draw(partial(_exported, by_data, [], {}, _footer(document)))


def _histograms(tallies: Mapping[str, Tally]) -> dict[str, charts.Histograms]:
    """Return the histograms of each pipeline that has the scores for them."""
    by_name = {name: charts.histograms(tally) for name, tally in tallies.items()}
    return {name: histograms for name, histograms in by_name.items() if histograms is not None}


def _stage_reference(document: Mapping[str, Any]) -> str:
    """Return the row that the others' stages are compared with. It is one that is shown."""
    name = ranking.references(document)[0]
    reference = next(result for result in document["results"] if result["pipeline"] == name)
    return reference.get("same_as", name)


def _footer(document: Mapping[str, Any]) -> list[str]:
    return [wording.title_of(document), *wording.caveats(document), *wording.warnings_of(document)]


def _exported(*arguments: Any) -> Files:
    from ecgbio._report import exports  # matplotlib is imported only if something is drawn

    return exports.export(*arguments)


def _leads(tests: Sequence[Mapping[str, Any]]) -> dict[tuple[str, str, str], _Lead]:
    """Return one pipeline's lead over another, by the metric and their names in either order."""
    leads = {}
    for test in tests:
        metric, a, b = test["metric"], test["a"], test["b"]
        points = 100 * ranking.lead_of_first(test)
        leads[metric, a, b] = _Lead(test, points)
        leads[metric, b, a] = _Lead(test, -points)
    return leads


def _render(template: str, document: Mapping[str, Any], command: str, **values: Any) -> Files:
    templates = environment()
    templates.filters["yaml"] = _as_yaml
    templates.globals.update(
        size=charts.SIZE,
        colours=charts.COLOURS,
        grey=charts.GREY,
        caveats=wording.caveats(document),
    )
    page = templates.get_template(template).render(
        document=document, ranking=ranking.ranking(document), command=command, **values
    )
    return {"report.html": page.encode()}


def _as_yaml(data: Any) -> str:
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)


def environment() -> jinja2.Environment:
    """Return the templates of all pages."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader("ecgbio._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
