"""report.html: one file that needs no network and runs no script."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import yaml

from ecgbio._evaluation.results import ranked
from ecgbio._evaluation.rows import Row
from ecgbio._evaluation.tally import Tally
from ecgbio._plugins.discovery import catalog
from ecgbio._report import charts, tables

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
_CONFUSIONS_SHOWN = 10


def render_overview(document: Mapping[str, Any], command: str) -> dict[str, bytes]:
    return {"report.html": _page(document, {}, command).encode()}


def render_report(
    document: Mapping[str, Any], rows: Sequence[Row], command: str
) -> dict[str, bytes]:
    tallies = {row.name: next(iter(row.runs.values())) for row in rows if not row.error}
    return {"report.html": _page(document, tallies, command).encode()}


def _page(document: Mapping[str, Any], tallies: Mapping[str, Tally], command: str) -> str:
    results = ranked(document["results"])
    finished = [result for result in results if result["pipeline"] in tallies]
    ordered = {result["pipeline"]: tallies[result["pipeline"]] for result in finished}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgbio._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    gallery = max(result["gallery"] for result in results)
    return environment.get_template("report.html").render(
        document=document,
        results=results,
        finished=finished,
        colours=_COLOURS,
        caveats=tables.caveats(document),
        ranking=tables.ranking(document),
        details=tables.details(document),
        charts=charts.curves(ordered, gallery) + charts.sweeps(finished),
        size=charts.SIZE,
        distributions={name: charts.distributions(tally) for name, tally in ordered.items()},
        tests={
            (test["metric"], *pair): (test, sign * (1 if test["metric"] == "rank1" else -1))
            for test in document["tests"]
            for pair, sign in [((test["a"], test["b"]), 1), ((test["b"], test["a"]), -1)]
        },
        confusions=_confusions(ordered),
        command=command or _command(document),
        as_yaml=lambda spec: yaml.safe_dump(
            spec, sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
    )


def _confusions(tallies: Mapping[str, Tally]) -> tables.Table:
    total: Counter[tuple[str, str]] = Counter()
    for tally in tallies.values():
        total.update(tally.confusions)
    rows = [
        [*pair, str(count), str(sum(pair in tally.confusions for tally in tallies.values()))]
        for pair, count in total.most_common(_CONFUSIONS_SHOWN)
    ]
    return tables.Table(
        "People most often confused", ["Person", "Taken for", "Times", "Pipelines"], rows
    )


def _command(document: Mapping[str, Any]) -> str:
    results = document["results"]
    words = ["ecgbio", "compare", *dict.fromkeys(result["spec"]["name"] for result in results)]
    for file in dict.fromkeys(catalog().files):
        words += ["--plugin", str(file)]
    flags = {
        key: document[key] for key in ("data", "protocol", "seed", "probe_seconds", "background")
    }
    for flag, value in (flags | document["reading"]).items():
        words += [] if value is None else [f"--{flag.replace('_', '-')}", str(value)]
    for key in dict.fromkeys(key for result in results for key in result["swept"]):
        values = dict.fromkeys(str(r["swept"][key]) for r in results if key in r["swept"])
        words += ["--sweep", f"{key}={','.join(values)}"]
    return shlex.join([*words, "--out", "out"])
