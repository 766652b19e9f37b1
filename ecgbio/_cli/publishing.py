"""A plugin author's commands: new, check, search, and the registry."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, emit, finish, say, show_table


def plugins_new(
    name: Annotated[str, Argument(help="The plugin's name, and its folder's.")],
    kind: Annotated[
        str, Option(help="extractor, preprocessor, classifier, fuser or source.")
    ] = "extractor",
) -> None:
    """Start a plugin package that works as it is."""
    from ecgbio._scaffold import new_plugin

    short = new_plugin(name, kind.lower(), Path())
    data = f" --data {short}" if kind.lower() == "source" else ""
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
    """Check that stages keep the contract, and say how to mend those that do not."""
    from ecgbio._plugins.discovery import catalog, kind_of, load_file
    from ecgbio.testing._checks import check_steps, step_of, steps_of_plugin

    targets = [*(names or ()), *map(str, plugin or ())]
    failed = False
    for target in targets or [found.name for found in catalog().plugins if not found.disabled]:
        if target.endswith(".py"):
            stages = [s for s in load_file(Path(target)) if kind_of(s) not in ("reader", "paper")]
            outcomes = check_steps(map(step_of, stages))
        else:
            steps, outcomes = steps_of_plugin(target.rstrip("/").removeprefix("./"))
            outcomes += check_steps(steps)
        for what in dict.fromkeys(outcome.what for outcome in outcomes):
            failures = [
                f"FAILED  {found}" for found in outcomes if found.what == what and found.problem
            ]
            say("\n".join(failures) or f"ok      {what}")
            failed |= bool(failures)
    finish(BAD_CALL if failed else 0)


def plugins_search(
    words: Annotated[list[str] | None, Argument(metavar="[WORD]...", help="Words to find.")] = None,
    registry: Annotated[
        Path | None, Option(help="A registry folder; by default the shipped index.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Search the index of published plugins."""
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
    """Enter a plugin and its results in the registry, and write the leaderboard."""
    from ecgbio._registry.add import add

    for path in add(plugin, results or [], registry):
        say(f"wrote {path}")


def registry_check(
    rerun: Annotated[
        list[str] | None, Option(metavar="PIPELINE", help="Repeat this pipeline's runs.")
    ] = None,
    registry: o.Registry = Path("registry"),
) -> None:
    """Validate every entry, spec and result."""
    from ecgbio._registry.check import problems, rerun_problems

    found = list(problems(registry)) or list(rerun_problems(registry, rerun or []))
    confirmed = f"; confirmed: {', '.join(rerun)}" if rerun else ""
    say("\n".join(found) or f"{registry} is valid{confirmed}")
    finish(BAD_CALL if found else 0)
