"""The commands `audit`, `data` and `cache`."""

import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.output import emit, finish, say, show_records
from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError, log, unknown


def audit(
    data: Annotated[str, Option(help="A set's name, a folder or a manifest. Names are optional.")],
    out: Annotated[Path, Option(help="The folder for findings.csv, manifest.csv and report.html.")],
    against: Annotated[
        str | None, Option(metavar="DATA", help="Report only the overlap with this second set.")
    ] = None,
    pipeline: Annotated[str, Option(help="What judges resemblance.")] = "embedding-leads",
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    no_cache: o.NoCache = False,
    plugin: o.Plugins = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
) -> None:
    """Find copies, people under two names, and recordings under the wrong name.

    The findings are suspicions, for a person to confirm. The exit code is 1 if any is confident.
    Check only data that you may: many agreements forbid linking people across data sets.

    \b
    Example:
      ecgbio audit --data ptbxl --out audit
    """
    o.load_plugins(plugin)
    running: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "cache": not no_cache}
    findings = ecgbio.audit(
        data, against, pipeline=pipeline, out=out, fs=fs, lead=lead, unit=unit, **running
    )
    for kind, check in findings.attrs["checks"].items():
        if not check["checked"]:
            say(f"{kind}: not checked: {'; '.join(check['not_checked'])}")
            continue
        confident = findings.confident[findings.kind == kind]
        say(f"{kind}: {confident.sum()} confident, {(~confident).sum()} doubtful")
        say(f"  checked: {check['checked']}")
        for gap in check["not_checked"]:
            say(f"  not checked: {gap}")
    print(f"Report: {out / 'report.html'}", file=sys.stderr)
    finish(int(findings.confident.any()))


def _summary(stage: type) -> str:
    return (inspect.getdoc(stage) or "").partition("\n")[0]


def _status(source: Any, root: Path) -> str:
    from ecgbio._data.source import is_incomplete

    if is_incomplete(source, root):
        return "incomplete"
    # An archive may unpack as Heartprint/ or CYBHi/, which their loaders accept.
    folders = [
        root / source.folder,
        *(p for p in root.glob("*") if p.name.lower() == source.folder),
    ]
    if not source.folder or any(folder.is_dir() and any(folder.iterdir()) for folder in folders):
        return "here"
    return "to fetch" if source.url else "to download by hand"


def data_list(as_json: o.Json = False) -> None:
    """List the named data sets, and which of them are on this machine.

    A set is "incomplete" while its download is unfinished.

    \b
    Example:
      ecgbio data list
    """
    from ecgbio._data.data_sets import data_root
    from ecgbio._plugins.parameters import REQUIRED, parameters_of

    records = []
    for name in sorted(catalog().names["source"]):
        try:
            source: Any = catalog().load("source", name)
        except EcgbioError as error:
            records.append({"name": name, "status": "broken", "summary": str(error), "credit": ""})
            continue
        if all(default is not REQUIRED for _, default in parameters_of(source).values()):
            records.append(
                {
                    "name": name,
                    "status": _status(source, data_root()),
                    "summary": _summary(source),
                    "credit": source.credit,
                }
            )
    show_records(as_json, records, ["name", "status", "summary"])
    print(f"Sets are looked up in {data_root()}; ECGBIO_DATA changes that.", file=sys.stderr)


def data_fetch(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Data sets.")],
    url: Annotated[str | None, Option(help="A mirror of the set's folder, to use instead.")] = None,
) -> None:
    """Download data sets. Run it again to resume or to mend one.

    A part, such as ptbxl:part=test, gets only its own files. With other parameters, as in
    ptb:healthy=true, the whole set is fetched all the same.

    \b
    Example:
      ecgbio data fetch ecgid ptb
    """
    from ecgbio._data.data_sets import data_root
    from ecgbio._data.download import fetch
    from ecgbio._system.progress import progress_bar

    # Every name is checked first, so that a typing error does not show only after an hour.
    wanted = dict(_fetchable(text) for text in names)
    if url and len({source.folder for source, _ in wanted.values()}) > 1:
        raise EcgbioError("--url is the mirror of one set's folder; fetch the sets one at a time")
    for name, (source, files) in wanted.items():
        with progress_bar() as progress:
            count = fetch(source, data_root(), url or source.url, progress, files)
        say(f"{name}: fetched {count} files into {data_root() / source.folder}")
        say(f"Credit: {source.credit}")


def _fetchable(text: str) -> tuple[str, tuple[Any, Sequence[str] | None]]:
    """Return the name of `name[:parameters]`, with its source's class and its `needed_files`."""
    from ecgbio._data.data_sets import data_root, source_for

    name, _, parameters = text.partition(":")
    name = name.lower()
    if name not in catalog().names["source"]:
        raise EcgbioError(unknown("data set", name, catalog().names["source"]))
    source: Any = catalog().load("source", name)
    files = source_for(text).needed_files() if parameters else None
    if not source.url:
        place = f"; put its files in {data_root() / source.folder}" if source.folder else ""
        raise EcgbioError(f"{name} cannot be fetched{place}")
    if parameters and files is None:
        log.info("%s: its parameters do not narrow the download, so all of it is fetched", text)
    return name if files is None else text, (source, files)


def cache_info(as_json: o.Json = False) -> None:
    """Show where the cache is, and how full.

    ECGBIO_CACHE moves it, and ECGBIO_CACHE_LIMIT sets its size, such as 500MB.

    \b
    Example:
      ecgbio cache info
    """
    from rich.filesize import decimal

    from ecgbio._harness.caching.cache import Cache, default_folder, size_limit

    folder, limit = default_folder(), size_limit()
    sizes = [size for _, size, _ in Cache(folder).entries()]
    facts = {"folder": str(folder), "entries": len(sizes), "bytes": sum(sizes), "limit": limit}
    text = f"{folder}: {len(sizes)} entries, {decimal(sum(sizes))} of at most {decimal(limit)}"
    emit(as_json, facts, text)


def cache_clear() -> None:
    """Delete all cached features, scores and trainings. Data sets and results stay.

    \b
    Example:
      ecgbio cache clear
    """
    from ecgbio._harness.caching.cache import Cache, default_folder

    cache = Cache(default_folder())
    before = len(cache.entries())
    cache.prune(0)
    if left := len(cache.entries()):
        raise EcgbioError(f"{left} entries of {cache.folder} remain; check its permissions")
    say(f"Removed {before} entries from {cache.folder}")
