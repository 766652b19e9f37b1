"""The command `scorecard`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._cli import options
from ecgbio._cli.output import BAD_CALL, finish, say, say_json, show_table


def scorecard(
    pipelines: Annotated[
        list[str],
        Argument(metavar="PIPELINE...", help="Names, YAML paths, or extractors by their names."),
    ],
    *,
    plugin: options.Plugins = None,
    fetch: Annotated[
        bool, Option("--fetch", help="Download the records of PhysioNet that the tasks need.")
    ] = False,
    out: options.Out = Path("out"),
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    device: options.Device = "cpu",
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> None:
    """Run a method on the seven standard tasks, and place it among all ranked pipelines.

    A bare extractor gets the standard back end that does best on the training people. If a data set
    is missing, the other tasks still run, but there is no overall figure. An interrupted run goes
    on from the tasks that it had finished.

    \b
    Example:
      ecgbio scorecard slopes --plugin idea.py --fetch
    """
    from ecgbio._scorecard import page, tables
    from ecgbio._scorecard.scorecard import scored

    options.load_plugins(plugin)
    cards, standings = scored(
        pipelines,
        out,
        fetch=fetch,
        jobs=jobs,
        scheduler=scheduler,
        device=device,
        cache=not no_cache,
    )
    caveats = tables.caveats(standings)
    if as_json:
        for card in cards:
            warnings = [*tables.warnings([card]), *caveats]
            for row in tables.rows([card], standings):
                say_json(row | {"warnings": warnings})
    else:
        for card in cards:
            show_table(tables.of_pipeline(card, standings))
            say("")
        say("\n".join(caveats))
    print(f"Scorecard: {out / page.PAGE_FILE}", file=sys.stderr)
    has_failed = any(result.error for card in cards for result in card.tasks.values())
    has_empty_card = any(not card.tasks for card in cards)
    finish(BAD_CALL if has_failed or has_empty_card else 0)
