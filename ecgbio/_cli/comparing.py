"""The commands that compare pipelines."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, emit, finish, show_table


def demo(out: Annotated[Path | None, Option(help="Also write the report here.")] = None) -> None:
    """Compare the installed pipelines on simulated people, offline."""
    document = ecgbio.compare(data="simulated", protocol="cross-day", out=out, jobs=2).attrs
    _show(document, out, as_json=False)


def compare(
    pipelines: Annotated[
        list[str] | None,
        Argument(metavar="[PIPELINE]...", help="Names or YAML paths. By default, all installed."),
    ] = None,
    data: Annotated[
        str, Option(help="A set's name, a folder of people, or a manifest CSV.")
    ] = "simulated",
    protocol: Annotated[
        str, Option(help="cross-record, cross-day, open-set, within-record or random-split.")
    ] = "cross-record",
    out: o.Out = Path("out"),
    probe_seconds: Annotated[float | None, Option(help="Use only the start of each probe.")] = None,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="WHAT=A,B", help="Vary probe-seconds, gallery-size, snr-db or STAGE.PARAMETER."
        ),
    ] = None,
    background: Annotated[str | None, Option(help="Data of other people, as a population.")] = None,
    seed: o.Seed = 0,
    jobs: Annotated[int, Option(help="Local workers; -1 for one a core.")] = 1,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler.")] = None,
    no_cache: Annotated[
        bool, Option("--no-cache", help="Neither read nor write the cache.")
    ] = False,
    plugin: o.Plugins = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    as_json: o.Json = False,
) -> None:
    """Compare pipelines on one data set."""
    o.load_plugins(plugin)
    pairs = (text.partition("=") for text in sweep or ())
    results = ecgbio.compare(
        pipelines or (),
        data,
        protocol,
        out=out,
        probe_seconds=probe_seconds,
        sweep={key: [_number(v) for v in values.split(",") if v] for key, _, values in pairs},
        background=background,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        cache=not no_cache,
        fs=fs,
        lead=lead,
        unit=unit,
    )
    _show(results.attrs, out, as_json)


def _number(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _show(document: dict[str, Any], out: Path | None, as_json: bool) -> None:
    from ecgbio._report.tables import ranking

    if as_json:
        context = {key: document[key] for key in ("data", "simulated", "protocol", "optimistic")}
        for result in document["results"]:
            emit(True, result | context, "")
    else:
        show_table(**vars(ranking(document)))
    if out is not None:
        print(f"Report: {out / 'report.html'}", file=sys.stderr)
    finish(BAD_CALL if any(result["error"] for result in document["results"]) else 0)
