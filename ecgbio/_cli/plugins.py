"""The commands `plugins`, `pipelines` and `registry`."""

import textwrap
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, emit, finish, say, show_records, show_table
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


def plugins_new(
    name: Annotated[str, Argument(help="The plugin's name, and its folder's.")],
    kind: Annotated[
        str, Option(help="extractor, network, preprocessor, classifier, fuser or source.")
    ] = "extractor",
) -> None:
    """Start a plugin package that works as it is.

    \b
    Example:
      ecgbio plugins new my-idea --kind extractor
    """
    from ecgbio._scaffold import new_plugin, trial_data

    short = new_plugin(name, kind.lower(), Path())
    data = trial_data(short, kind.lower())
    say(
        f"Wrote {name}/. Next:\n  pip install -e ./{name}\n  ecgbio plugins check {short}\n"
        f"  ecgbio compare {short} embedding{data} --out out"
    )


def plugins_check(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[PLUGIN]...", help="Plugins, packages or Python files. By default, all."),
    ] = None,
    plugin: o.Plugins = None,
) -> None:
    """Check that stages keep the contract, and say how to mend those that do not.

    \b
    Example:
      ecgbio plugins check idea.py
    """
    from ecgbio._plugins.discovery import catalog
    from ecgbio.testing._running import check_steps, steps_of_file, steps_of_plugin

    targets = [*(names or ()), *map(str, plugin or ())]
    steps, loaded = [], []
    for target in targets or [found.name for found in catalog().plugins if not found.disabled]:
        if target.endswith(".py"):
            own, outcomes = steps_of_file(Path(target))
        else:
            own, outcomes = steps_of_plugin(target.rstrip("/").removeprefix("./"))
        steps += own
        checked = {f"{step.kind} {step.name}" for step in own}
        loaded += [[outcome] for outcome in outcomes if outcome.what not in checked]
    failed = False
    for outcomes in chain(loaded, check_steps(steps)):  # each is printed as soon as it is known
        failures = [f"FAILED  {outcome}" for outcome in outcomes if outcome.problem]
        say("\n".join(failures) or f"ok      {outcomes[0].what}")
        failed |= bool(failures)
    finish(BAD_CALL if failed else 0)


def plugins_search(
    words: Annotated[list[str] | None, Argument(metavar="[WORD]...", help="Words to find.")] = None,
    registry: Annotated[
        Path | None, Option(help="A registry folder; by default the shipped index.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Search the index of published plugins.

    \b
    Example:
      ecgbio plugins search cnn
    """
    from ecgbio._plugins.index import search

    found = search(words or [], registry)
    for entry in found if as_json else ():
        emit(True, entry, "")
    if found and not as_json:
        rows = (
            [
                e["package"],
                str(e["version"]),
                e.get("summary", ""),
                ", ".join(e["provides"].get("pipeline", [])),
            ]
            for e in found
        )
        show_table(["Package", "Version", "Summary", "Pipelines"], rows)
    elif not as_json:
        say("No published plugin matches.")


def registry_add(
    plugin: Annotated[str, Argument(help="An installed plugin or package.")],
    results: Annotated[
        list[Path] | None,
        Argument(metavar="[DIR]...", help="The --out folders of scorecards or comparisons."),
    ] = None,
    registry: o.Registry = Path("registry"),
) -> None:
    """Enter a plugin and its results in the registry, and write the leaderboard.

    \b
    Example:
      ecgbio registry add my-idea out
    """
    from ecgbio._registry.add import add

    for path in add(plugin, results or [], registry):
        say(f"wrote {path}")


def registry_check(
    rerun: Annotated[
        list[str] | None,
        Option(metavar="PIPELINE", help="Repeat this pipeline's scorecard and comparisons."),
    ] = None,
    registry: o.Registry = Path("registry"),
) -> None:
    """Validate every entry, spec and result.

    \b
    Example:
      ecgbio registry check --rerun beat-pca
    """
    from ecgbio._registry.check import problems, rerun_problems

    found = list(problems(registry)) or list(rerun_problems(registry, rerun or []))
    confirmed = f"; confirmed: {', '.join(rerun)}" if rerun else ""
    say("\n".join(found) or f"{registry} is valid{confirmed}")
    finish(BAD_CALL if found else 0)
