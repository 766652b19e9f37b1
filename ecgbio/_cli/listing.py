"""Showing what is installed: plugins and pipelines."""

import textwrap
from dataclasses import asdict
from typing import Annotated

from typer import Argument

from ecgbio._cli import options as o
from ecgbio._cli.output import emit, say, show_records
from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError, describe

_TEXT_WIDTH = 96


def plugins_list(as_json: o.Json = False) -> None:
    """List the installed plugins.

    \b
    Example:
      ecgbio plugins list
    """
    records = [
        asdict(plugin)
        | {"status": "off" if plugin.disabled else "; ".join(plugin.problems) or "ok"}
        for plugin in catalog().plugins
    ]
    show_records(as_json, records, ["name", "package", "version", "status", "summary"])


def plugins_show(name: Annotated[str, Argument(help="A plugin, a package or one stage.")]) -> None:
    """Explain a stage and each of its parameters, or all that a plugin offers.

    \b
    Example:
      ecgbio plugins show bandpass
    """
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
    from ecgbio._plugins.documentation import documentation_of

    if kind == "pipeline":
        return f"\npipeline {name}: {_description(name)}"
    try:
        about = documentation_of(catalog().load(kind, name))
    except EcgbioError as error:
        return f"\n{kind} {name}: {error}"
    lines = [about.text]
    lines += ["Parameters, with their defaults:"] if about.parameters else []
    for parameter in about.parameters:
        choices = f" (one of {', '.join(parameter.choices)})" if parameter.choices else ""
        lines += [f"- {parameter.name}: {parameter.default}{choices}", _wrapped(parameter.meaning)]
    lines += ["What it learns:"] if about.attributes else []
    for attribute, meaning in about.attributes.items():
        lines += [f"- {attribute}", _wrapped(meaning)]
    return f"\n{kind} {name}\n" + textwrap.indent("\n".join(filter(None, lines)), "    ")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _TEXT_WIDTH, initial_indent="    ", subsequent_indent="    ")


def _description(pipeline: str) -> str:
    from ecgbio._plugins.yaml_document import read_document

    try:
        data = read_document(catalog().find("pipeline", pipeline).target).data
        return str(data.get("description", "")).strip()
    except Exception as error:
        return describe(error)


def pipelines_list(as_json: o.Json = False) -> None:
    """List the installed pipelines.

    \b
    Example:
      ecgbio pipelines list
    """
    records = [
        {"name": name, "plugin": found.plugin.name, "description": _description(name)}
        for name, found in sorted(catalog().names["pipeline"].items())
    ]
    show_records(as_json, records, ["name", "plugin", "description"])


def pipelines_show(
    pipeline: Annotated[str, Argument(help="A name or a YAML path.")],
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Check a spec, and print it with every default filled in.

    \b
    Example:
      ecgbio pipelines show beat-pca > my-spec.yaml
    """
    import yaml

    from ecgbio._pipeline.parser import load_spec

    o.load_plugins(plugin)
    spec = load_spec(pipeline).as_data()
    text = yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, allow_unicode=True)
    emit(as_json, spec, text.rstrip())
