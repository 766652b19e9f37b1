"""Printing results, and exit codes."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import typer

from ecgbio._report.tables import Table
from ecgbio._types.errors import UnusableSignal, describe

# The exit codes other than 0.
REJECTED = 1
BAD_CALL = 2
UNUSABLE = 3

_WIDTH_WITHOUT_TERMINAL = 200


def printable(text: str) -> str:
    """Replace control characters and what the terminal cannot encode, as names may hold both."""
    text = "".join(char if char.isprintable() or char == "\n" else " " for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def say(text: str) -> None:
    print(printable(text), flush=True)


def say_json(data: Mapping[str, Any]) -> None:
    say(json.dumps(data, allow_nan=False))


def emit(data: Mapping[str, Any], text: str, *, as_json: bool) -> None:
    """Print a result as JSON or as text."""
    if as_json:
        say_json(data)
    else:
        say(text)


def show_table(table: Table) -> None:
    import rich.box
    import rich.console
    import rich.table

    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_WITHOUT_TERMINAL
    columns = [rich.table.Column(heading, overflow="fold") for heading in table.header]
    grid = rich.table.Table(
        *columns, box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in table.rows:
        grid.add_row(*map(printable, row))
    if table.title:
        console.print(printable(table.title), style="bold", soft_wrap=True)
    console.print(grid)
    for note in table.notes:
        console.print(printable(note), style="dim", soft_wrap=True)


def _report_failure(file: str, error: Exception, *, as_json: bool) -> int:
    """Report one file's error, and return its exit code."""
    message = describe(error).removeprefix(f"{file}: ")
    if isinstance(error, UnusableSignal):
        label, code = "unusable", UNUSABLE
    else:
        label, code = "error", BAD_CALL
    if as_json:
        say_json({"file": file, "error": message})
    print(printable(f"{label}: {file}: {message}"), file=sys.stderr)
    return code


def attempt(file: str, work: Callable[[], int], *, as_json: bool) -> int:
    """Do the work on one file, report any error instead of raising it, and return the exit code."""
    try:
        return work()
    except BrokenPipeError:
        raise
    except Exception as error:
        return _report_failure(file, error, as_json=as_json)


def for_each(files: Iterable[str], work: Callable[[str], int], *, as_json: bool) -> int:
    """Process every file, whatever becomes of the others, and return the highest exit code."""
    codes = [attempt(file, partial(work, file), as_json=as_json) for file in files]
    return max(codes, default=0)


def finish(code: int) -> None:
    raise typer.Exit(code)


def show_records(records: list[dict[str, Any]], columns: list[str], *, as_json: bool) -> None:
    """Print whole records as JSON, or some of their keys as the columns of a table."""
    if as_json:
        for record in records:
            say_json(record)
        return
    header = [column.title() for column in columns]
    rows = [[str(record[column]) for column in columns] for record in records]
    show_table(Table("", header, rows))


def show_results(document: Mapping[str, Any], out: Path | None, *, as_json: bool) -> None:
    """Print the contents of a results.json, and where its report is."""
    if as_json:
        _show_results_as_json(document)
    else:
        _show_results_as_tables(document)
    if out is not None:
        print(f"Report: {out / 'report.html'}", file=sys.stderr)


def _show_results_as_json(document: Mapping[str, Any]) -> None:
    from ecgbio._evaluation.results import split

    context_keys = "data", "simulated", "protocol", "optimistic", "warnings"
    for study in split(document):
        context = {key: study[key] for key in context_keys}
        for result in study["results"]:
            say_json(result | context)


def _show_results_as_tables(document: Mapping[str, Any]) -> None:
    from ecgbio._evaluation.results import shown, split
    from ecgbio._report.details import branch_weights, by_group, pipeline_thresholds
    from ecgbio._report.ranking import ranking

    show_table(ranking(document))
    has_several_sets = "sets" in document
    for study in split(document):
        results = shown(study["results"])
        for table in [*branch_weights(results), *pipeline_thresholds(results), *by_group(results)]:
            if has_several_sets:
                table.title += f", {study['data']}"
            say("")
            show_table(table)
