"""The command `scorecard`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, emit, finish, say, show_table


def scorecard(
    pipelines: Annotated[
        list[str],
        Argument(metavar="PIPELINE...", help="Names, YAML paths, or extractors by their names."),
    ],
    plugin: o.Plugins = None,
    fetch: Annotated[
        bool, Option("--fetch", help="Download the records of PhysioNet that the tasks need.")
    ] = False,
    out: o.Out = Path("out"),
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    device: o.Device = "cpu",
    no_cache: o.NoCache = False,
    as_json: o.Json = False,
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

    o.load_plugins(plugin)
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
    for card in cards:
        if as_json:
            for row in tables.rows([card], standings):
                emit(True, row | {"warnings": [*tables.warnings([card]), *caveats]}, "")
        else:
            show_table(**vars(tables.of_pipeline(card, standings)))
            say("")
    if not as_json:
        say("\n".join(caveats))
    print(f"Scorecard: {out / page.PAGE_FILE}", file=sys.stderr)
    has_failed = any(result.error for card in cards for result in card.tasks.values())
    finish(BAD_CALL if has_failed or not all(card.tasks for card in cards) else 0)
