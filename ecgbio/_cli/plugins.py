"""The commands `plugins`, `pipelines` and `registry`."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ecgbio._cli import options
from ecgbio._cli.output import BAD_CALL, emit, finish, say, say_json, show_records, show_table
from ecgbio._plugins.discovery import InstalledPlugin, catalog
from ecgbio._report.tables import Table
from ecgbio._types.errors import EcgbioError, describe

if TYPE_CHECKING:
    from ecgbio._plugins.steps import Step
    from ecgbio.testing._running import Outcome

_TEXT_WIDTH = 96


def plugins_list(*, as_json: options.Json = False) -> None:
    """List the installed plugins.

    \b
    Example:
      ecgbio plugins list
    """
    records = [asdict(plugin) | {"status": _status(plugin)} for plugin in catalog().plugins]
    show_records(records, ["name", "package", "version", "status", "summary"], as_json=as_json)


def _status(plugin: InstalledPlugin) -> str:
    if plugin.disabled:
        return "off"
    return "; ".join(plugin.problems) or "ok"


def plugins_show(name: Annotated[str, Argument(help="A plugin, a package or one stage.")]) -> None:
    """Explain a stage and each of its parameters, or all that a plugin offers.

    \b
    Example:
      ecgbio plugins show bandpass
    """
    kinds = [kind for kind, names in catalog().names.items() if name in names]
    try:
        plugins = catalog().plugins_named(name)
    except EcgbioError:
        if not kinds:
            raise
        for kind in kinds:
            say(_explanation(kind, name))
        return
    for plugin in plugins:
        say(f"{plugin.name} (package {plugin.package} {plugin.version}): {plugin.summary}")
        for problem in plugin.problems:
            say(f"It {problem}")
        for kind, names in plugin.provides.items():
            for stage in names:
                say(_explanation(kind, stage))


def _explanation(kind: str, name: str) -> str:
    """Return the paragraph that `plugins show` prints for one stage or pipeline."""
    from ecgbio._plugins.documentation import documentation_of

    if kind == "pipeline":
        return f"\npipeline {name}: {_pipeline_description(name)}"
    try:
        documentation = documentation_of(catalog().load(kind, name))
    except EcgbioError as error:
        return f"\n{kind} {name}: {error}"
    lines = [documentation.text]
    if documentation.parameters:
        lines.append("Parameters, with their defaults:")
    for parameter in documentation.parameters:
        choices = f" (one of {', '.join(parameter.choices)})" if parameter.choices else ""
        lines += [f"- {parameter.name}: {parameter.default}{choices}", _wrapped(parameter.meaning)]
    if documentation.attributes:
        lines.append("What it learns:")
    for attribute, meaning in documentation.attributes.items():
        lines += [f"- {attribute}", _wrapped(meaning)]
    return f"\n{kind} {name}\n" + textwrap.indent("\n".join(filter(None, lines)), "    ")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _TEXT_WIDTH, initial_indent="    ", subsequent_indent="    ")


def _pipeline_description(pipeline: str) -> str:
    from ecgbio._plugins.yaml_document import read_document

    try:
        data = read_document(catalog().find("pipeline", pipeline).target).data
        return str(data.get("description", "")).strip()
    except Exception as error:
        return describe(error)


def pipelines_list(*, as_json: options.Json = False) -> None:
    """List the installed pipelines.

    \b
    Example:
      ecgbio pipelines list
    """
    records = [
        {"name": name, "plugin": provided.plugin.name, "description": _pipeline_description(name)}
        for name, provided in sorted(catalog().names["pipeline"].items())
    ]
    show_records(records, ["name", "plugin", "description"], as_json=as_json)


def pipelines_show(
    pipeline: Annotated[str, Argument(help="A name or a YAML path.")],
    *,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Check a spec, and print it with every default filled in.

    \b
    Example:
      ecgbio pipelines show beat-pca > my-spec.yaml
    """
    import yaml

    from ecgbio._pipeline.parser import load_spec

    options.load_plugins(plugin)
    spec = load_spec(pipeline).as_data()
    text = yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, allow_unicode=True)
    emit(spec, text.rstrip(), as_json=as_json)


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

    short_name = new_plugin(name, kind.lower(), Path())
    data_flags = trial_data(short_name, kind.lower())
    say(
        f"Wrote {name}/. Next:\n  pip install -e ./{name}\n"
        f"  ecgbio plugins check {short_name}\n"
        f"  ecgbio compare {short_name} embedding{data_flags} --out out"
    )


def plugins_check(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[PLUGIN]...", help="Plugins, packages or Python files. By default, all."),
    ] = None,
    plugin: options.Plugins = None,
) -> None:
    """Check that stages keep the contract, and say how to mend those that do not.

    \b
    Example:
      ecgbio plugins check idea.py
    """
    from ecgbio.testing._running import check_steps

    targets = [*(names or ()), *map(str, plugin or ())]
    if not targets:
        targets = [installed.name for installed in catalog().plugins if not installed.disabled]
    steps, load_outcomes = _load_for_checking(targets)
    has_failed = False
    # Each list is about one thing, and is printed as soon as it is known.
    for outcomes in chain([[outcome] for outcome in load_outcomes], check_steps(steps)):
        failures = [f"FAILED  {outcome}" for outcome in outcomes if outcome.problem]
        if failures:
            say("\n".join(failures))
            has_failed = True
        else:
            say(f"ok      {outcomes[0].what}")
    finish(BAD_CALL if has_failed else 0)


def _load_for_checking(targets: list[str]) -> tuple[list["Step"], list["Outcome"]]:
    """Return the steps to check in some plugins or files, and how everything else loaded."""
    from ecgbio.testing._running import steps_of_file, steps_of_plugin

    all_steps, other_outcomes = [], []
    for target in targets:
        if target.endswith(".py"):
            steps, outcomes = steps_of_file(Path(target))
        else:
            steps, outcomes = steps_of_plugin(target.rstrip("/").removeprefix("./"))
        all_steps += steps
        to_be_checked = {f"{step.kind} {step.name}" for step in steps}
        other_outcomes += [outcome for outcome in outcomes if outcome.what not in to_be_checked]
    return all_steps, other_outcomes


def plugins_search(
    words: Annotated[list[str] | None, Argument(metavar="[WORD]...", help="Words to find.")] = None,
    *,
    registry: Annotated[
        Path | None, Option(help="A registry folder; by default the shipped index.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Search the index of published plugins.

    \b
    Example:
      ecgbio plugins search cnn
    """
    from ecgbio._plugins.index import search

    matches = search(words or [], registry)
    if as_json:
        for entry in matches:
            say_json(entry)
    elif matches:
        rows = [_search_row(entry) for entry in matches]
        show_table(Table("", ["Package", "Version", "Summary", "Pipelines"], rows))
    else:
        say("No published plugin matches.")


def _search_row(entry: Mapping[str, Any]) -> list[str]:
    pipelines = ", ".join(entry["provides"].get("pipeline", []))
    return [entry["package"], str(entry["version"]), entry.get("summary", ""), pipelines]


def registry_add(
    plugin: Annotated[str, Argument(help="An installed plugin or package.")],
    results: Annotated[
        list[Path] | None,
        Argument(metavar="[DIR]...", help="The --out folders of scorecards or comparisons."),
    ] = None,
    registry: options.Registry = Path("registry"),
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
    registry: options.Registry = Path("registry"),
) -> None:
    """Validate every entry, spec and result.

    \b
    Example:
      ecgbio registry check --rerun beat-pca
    """
    from ecgbio._registry.check import problems, rerun_problems

    faults = list(problems(registry))
    if not faults:
        faults = list(rerun_problems(registry, rerun or []))
    if faults:
        say("\n".join(faults))
    elif rerun:
        say(f"{registry} is valid; confirmed: {', '.join(rerun)}")
    else:
        say(f"{registry} is valid")
    finish(BAD_CALL if faults else 0)
