"""Printing results, and exit codes."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

from ecgbio._types.errors import UnusableSignal, describe

REJECTED, BAD_CALL, UNUSABLE = 1, 2, 3


def printable(text: str) -> str:
    """Keep names from files out of the terminal's controls and within its encoding."""
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def say(text: str) -> None:
    print(printable(text), flush=True)


def emit(as_json: bool, data: Mapping[str, Any], text: str) -> None:
    say(json.dumps(data, allow_nan=False) if as_json else text)


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "", notes: Sequence[str] = ()
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    columns = [Column(name, overflow="fold") for name in header]
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in rows:
        table.add_row(*map(printable, row))
    if title:
        console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table)
    for note in notes:
        console.print(printable(note), style="dim", soft_wrap=True)


def failure(file: str, error: Exception, as_json: bool) -> int:
    """Report one file's error, and return its exit code."""
    message = describe(error).removeprefix(f"{file}: ")
    unusable = isinstance(error, UnusableSignal)
    if as_json:
        emit(True, {"file": file, "error": message}, "")
    print(printable(f"{'unusable' if unusable else 'error'}: {file}: {message}"), file=sys.stderr)
    return UNUSABLE if unusable else BAD_CALL


def for_each(files: Iterable[str], as_json: bool, work: Callable[[str], int]) -> int:
    """Process every file, whatever becomes of the others, and return the highest exit code."""
    codes = [0]
    for file in files:
        try:
            codes.append(work(file))
        except BrokenPipeError:
            raise
        except Exception as error:
            codes.append(failure(file, error, as_json))
    return max(codes)


def finish(code: int) -> None:
    raise typer.Exit(code)


def show_records(as_json: bool, records: list[dict[str, Any]], columns: list[str]) -> None:
    if as_json:
        for record in records:
            emit(True, record, "")
    else:
        show_table([c.title() for c in columns], ([str(r[c]) for c in columns] for r in records))


def show_results(document: Mapping[str, Any], out: Path | None, as_json: bool) -> None:
    """Print the contents of a results.json, and where its report is."""
    from ecgbio._evaluation.results import shown, split
    from ecgbio._report.details import branch_weights, by_group, own_thresholds
    from ecgbio._report.tables import ranking

    if as_json:
        for own in split(document):
            keys = "data", "simulated", "protocol", "optimistic", "warnings"
            context = {key: own[key] for key in keys}
            for result in own["results"]:
                emit(True, result | context, "")
    else:
        show_table(**vars(ranking(document)))
        for own in split(document):
            results = shown(own["results"])
            for table in [*branch_weights(results), *own_thresholds(results), *by_group(results)]:
                table.title += f", {own['data']}" * ("sets" in document)
                say("")
                show_table(**vars(table))
    if out is not None:
        print(f"Report: {out / 'report.html'}", file=sys.stderr)
