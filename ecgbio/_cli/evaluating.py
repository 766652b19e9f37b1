"""The command that evaluates score files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._cli import options as o
from ecgbio._cli.output import show_results


def evaluate(
    scores: Annotated[
        list[Path], Argument(metavar="SCORES.csv...", help="Score files, or folders of them.")
    ],
    out: o.Out = Path("out"),
    distances: Annotated[
        bool, Option("--distances", help="A lower score means more alike, in outside files.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Give score files from any program the intervals, tests and report of `compare`.

    A file has one line for each probe and enrolled person, in the columns probe_key,
    probe_subject_id, bio_ref_subject_id and score. It may also have fold, seed and gap_days.
    Lists of trials, bob's columns, labelled pairs and pyeer's two lists are read too.

    \b
    Example:
      ecgbio evaluate mine.csv out/scores/embedding.csv --out both
    """
    from ecgbio._harness.evaluate import evaluate as evaluate_files

    show_results(evaluate_files(scores, out=out, distances=distances).attrs, out, as_json)
