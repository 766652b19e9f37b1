"""The command that repeats papers' experiments."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, finish, say, show_table


def reproduce(
    papers: Annotated[
        list[str] | None,
        Argument(
            metavar="[PAPER]...",
            help="wang, tseng, agrafioti, ste, sahadat or a plugin's paper. By default, all.",
        ),
    ] = None,
    out: o.Out = Path("out"),
    seed: o.Seed = 0,
) -> None:
    """Run the papers' own experiments, and print their figures beside ours.

    The tables and plots are also saved in the output folder.

    \b
    Example:
      ecgbio reproduce agrafioti --out out
    """
    from ecgbio._harness.reproduce import tables_of

    findings = ecgbio.reproduce(papers or (), out=out, seed=seed)
    for tables in tables_of(findings.to_dict("records")).values():
        for table in tables:
            show_table(**vars(table))
            say("")
    say(f"Tables and plots: {out}")
    finish(BAD_CALL if findings.attrs["errors"] else 0)
