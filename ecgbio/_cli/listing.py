"""Showing what is installed: plugins, pipelines and data sets."""

import inspect
import sys
from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

from ecgbio._cli import options as o
from ecgbio._cli.output import emit, say, show_table
from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError, describe, unknown


def _list(as_json: bool, records: list[dict[str, Any]], columns: list[str]) -> None:
    if as_json:
        for record in records:
            emit(True, record, "")
    else:
        show_table([c.title() for c in columns], ([str(r[c]) for c in columns] for r in records))


def _summary(stage: type) -> str:
    return (inspect.getdoc(stage) or "").partition("\n")[0]


def plugins_list(as_json: o.Json = False) -> None:
    """List the installed plugins."""
    records = [
        asdict(plugin)
        | {"status": "off" if plugin.disabled else "; ".join(plugin.problems) or "ok"}
        for plugin in catalog().plugins
    ]
    _list(as_json, records, ["name", "package", "version", "status", "summary"])


def plugins_show(name: Annotated[str, Argument(help="A plugin, a package or one stage.")]) -> None:
    """Show a plugin's stages with their parameters, and its pipelines."""
    stages = [(kind, name) for kind, names in catalog().names.items() if name in names]
    try:
        plugins = catalog().plugins_named(name)
    except EcgbioError:
        if not stages:
            raise
        for kind, stage in stages:
            say(_described(kind, stage))
        return
    for plugin in plugins:
        say(f"{plugin.name} (package {plugin.package} {plugin.version}): {plugin.summary}")
        for problem in plugin.problems:
            say(f"It {problem}")
        for kind, names in plugin.provides.items():
            for stage in names:
                say(_described(kind, stage))


def _described(kind: str, name: str) -> str:
    from ecgbio._plugins.steps import REQUIRED, parameters_of

    if kind == "pipeline":
        return f"\npipeline {name}: {_description(name)}"
    try:
        stage = catalog().load(kind, name)
    except EcgbioError as error:
        return f"\n{kind} {name}: {error}"
    lines = [f"\n{kind} {name}", *(inspect.getdoc(stage) or "").splitlines()]
    defaults = {key: default for key, (_, default) in parameters_of(stage).items()}
    lines += [f"- {k}: {'(required)' if v is REQUIRED else v}" for k, v in defaults.items()]
    return "\n    ".join(filter(None, lines))


def _description(pipeline: str) -> str:
    from ecgbio._plugins.document import read_document

    try:
        data = read_document(catalog().find("pipeline", pipeline).target).data
        return str(data.get("description", "")).strip()
    except Exception as error:
        return describe(error)


def pipelines_list(as_json: o.Json = False) -> None:
    """List the installed pipelines."""
    records = [
        {"name": name, "plugin": found.plugin.name, "description": _description(name)}
        for name, found in sorted(catalog().names["pipeline"].items())
    ]
    _list(as_json, records, ["name", "plugin", "description"])


def pipelines_show(
    pipeline: Annotated[str, Argument(help="A name or a YAML path.")],
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Check a spec, and print it with every default filled in."""
    import yaml

    from ecgbio._pipeline.parser import load_spec

    o.load_plugins(plugin)
    spec = load_spec(pipeline).as_data()
    text = yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, allow_unicode=True)
    emit(as_json, spec, text.rstrip())


def data_list(as_json: o.Json = False) -> None:
    """List the named data sets, and which of them are on this machine."""
    from ecgbio._data.listing import data_root
    from ecgbio._plugins.steps import REQUIRED, parameters_of

    records = []
    for name in sorted(catalog().names["source"]):
        try:
            source: Any = catalog().load("source", name)
        except EcgbioError as error:
            records.append({"name": name, "status": "broken", "summary": str(error), "credit": ""})
            continue
        if all(default is not REQUIRED for _, default in parameters_of(source).values()):
            here = not source.folder or (data_root() / source.folder).is_dir()
            status = "here" if here else "to fetch" if source.url else "to download by hand"
            records.append(
                {
                    "name": name,
                    "status": status,
                    "summary": _summary(source),
                    "credit": source.credit,
                }
            )
    _list(as_json, records, ["name", "status", "summary"])
    print(f"Sets are looked up in {data_root()}; ECGBIO_DATA changes that.", file=sys.stderr)


def data_fetch(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Data sets.")],
    url: Annotated[str | None, Option(help="A mirror of the set's folder, to use instead.")] = None,
) -> None:
    """Download data sets. Run it again to resume or to mend one."""
    from ecgbio._data.fetching import fetch
    from ecgbio._data.listing import data_root
    from ecgbio._system.progress import progress_bar

    for name in names:
        if name not in catalog().names["source"]:
            raise EcgbioError(unknown("data set", name, catalog().names["source"]))
        source: Any = catalog().load("source", name)
        if not source.url:
            place = f"; put its files in {data_root() / source.folder}" if source.folder else ""
            raise EcgbioError(f"{name} cannot be fetched{place}")
        with progress_bar() as progress:
            count = fetch(source, data_root(), url or source.url, progress)
        say(f"{name}: fetched {count} files into {data_root() / source.folder}")
        say(f"Credit: {source.credit}")
