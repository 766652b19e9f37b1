"""A plugin author's commands: new, check, search, and the registry."""

from itertools import chain
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, emit, finish, say, show_table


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
        list[Path] | None, Argument(metavar="[DIR]...", help="The --out folders of comparisons.")
    ] = None,
    registry: o.Registry = Path("registry"),
) -> None:
    """Enter a plugin and its results in the registry, and write the leaderboard.

    \b
    Example:
      ecgbio registry add my-idea out/ecgid
    """
    from ecgbio._registry.add import add

    for path in add(plugin, results or [], registry):
        say(f"wrote {path}")


def registry_check(
    rerun: Annotated[
        list[str] | None, Option(metavar="PIPELINE", help="Repeat this pipeline's runs.")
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
