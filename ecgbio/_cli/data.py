"""The commands `audit`, `data` and `cache`."""

import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options
from ecgbio._cli.output import emit, finish, say, show_records
from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError, log, unknown


def audit(
    *,
    data: Annotated[str, Option(help="A set's name, a folder or a manifest. Names are optional.")],
    out: Annotated[Path, Option(help="The folder for findings.csv, manifest.csv and report.html.")],
    against: Annotated[
        str | None, Option(metavar="DATA", help="Report only the overlap with this second set.")
    ] = None,
    pipeline: Annotated[str, Option(help="What judges resemblance.")] = "embedding-leads",
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    no_cache: options.NoCache = False,
    plugin: options.Plugins = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
) -> None:
    """Find copies, people under two names, and recordings under the wrong name.

    The findings are suspicions, for a person to confirm. The exit code is 1 if any is confident.
    Check only data that you may: many agreements forbid linking people across data sets.

    \b
    Example:
      ecgbio audit --data ptbxl --out audit
    """
    options.load_plugins(plugin)
    findings = ecgbio.audit(
        data,
        against,
        pipeline=pipeline,
        out=out,
        fs=fs,
        lead=lead,
        unit=unit,
        jobs=jobs,
        scheduler=scheduler,
        cache=not no_cache,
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
    finish(1 if findings.confident.any() else 0)


def _summary(stage: type) -> str:
    """Return the first line of a stage's docstring."""
    return (inspect.getdoc(stage) or "").partition("\n")[0]


def _status(source: Any, root: Path) -> str:
    from ecgbio._data.source import is_incomplete

    if is_incomplete(source, root):
        return "incomplete"
    if not source.folder or _has_files(root, source.folder):
        return "here"
    return "to fetch" if source.url else "to download by hand"


def _has_files(root: Path, folder_name: str) -> bool:
    # An archive may unpack as Heartprint/ or CYBHi/, which their loaders accept.
    in_any_case = [path for path in root.glob("*") if path.name.lower() == folder_name]
    folders = [root / folder_name, *in_any_case]
    return any(folder.is_dir() and any(folder.iterdir()) for folder in folders)


def data_list(*, as_json: options.Json = False) -> None:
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
        needs_parameters = any(default is REQUIRED for _, default in parameters_of(source).values())
        if not needs_parameters:
            records.append(
                {
                    "name": name,
                    "status": _status(source, data_root()),
                    "summary": _summary(source),
                    "credit": source.credit,
                }
            )
    show_records(records, ["name", "status", "summary"], as_json=as_json)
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
    downloads = {download.name: download for download in map(_download_for, names)}
    folders = {download.source.folder for download in downloads.values()}
    if url and len(folders) > 1:
        raise EcgbioError("--url is the mirror of one set's folder; fetch the sets one at a time")
    for name, source, files in downloads.values():
        with progress_bar() as progress:
            count = fetch(source, data_root(), url or source.url, progress, files)
        say(f"{name}: fetched {count} files into {data_root() / source.folder}")
        say(f"Credit: {source.credit}")


class _Download(NamedTuple):
    """A data set to fetch.

    Attributes:
        name: The set's name, with its parameters if they narrow the download.
        source: The class of its source.
        files: The files that are needed, or None for all.
    """

    name: str
    source: Any
    files: Sequence[str] | None


def _download_for(text: str) -> _Download:
    """Return what to fetch for `name[:parameters]`, or refuse a set that cannot be fetched."""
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
    return _Download(name if files is None else text, source, files)


def cache_info(*, as_json: options.Json = False) -> None:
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
    emit(facts, text, as_json=as_json)


def cache_clear() -> None:
    """Delete all cached features, scores and trainings. Data sets and results stay.

    \b
    Example:
      ecgbio cache clear
    """
    from ecgbio._harness.caching.cache import Cache, default_folder

    cache = Cache(default_folder())
    n_before = len(cache.entries())
    cache.prune(0)
    if n_left := len(cache.entries()):
        raise EcgbioError(f"{n_left} entries of {cache.folder} remain; check its permissions")
    say(f"Removed {n_before} entries from {cache.folder}")
