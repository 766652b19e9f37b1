"""The command line. Commands import what they need when they run, so that it starts fast."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ecgbio import __version__
from ecgbio._cli import compare, data, gallery, inspect, plugins, scorecard, verify
from ecgbio._cli.options import Command
from ecgbio._cli.output import BAD_CALL, printable
from ecgbio._system.process import collect_rarely
from ecgbio._types.errors import describe, log

app = typer.Typer(
    help="Recognise people by their ECG, and compare methods honestly.\n\n"
    "Exit codes: 0 success or accepted; 1 rejected or nobody matched; 2 bad call, spec or file, "
    "or a failed pipeline or check; 3 unusable signal.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: list[Callable[..., None]] = [
    compare.demo,
    compare.compare,
    scorecard.scorecard,
    compare.train,
    compare.evaluate,
    compare.reproduce,
    data.audit,
    inspect.inspect,
    gallery.enroll,
    verify.verify,
    verify.match,
    verify.identify,
    verify.monitor,
]
for command in _COMMANDS:
    app.command(cls=Command)(command)


def _add_group(name: str, summary: str, *commands: Callable[..., None]) -> None:
    """Add a command with subcommands, so that `data_list` becomes `ecgbio data list`."""
    group = typer.Typer(help=summary, no_args_is_help=True, rich_markup_mode=None)
    for function in commands:
        group.command(function.__name__.removeprefix(f"{name}_"), cls=Command)(function)
    app.add_typer(group, name=name)


_add_group(
    "gallery",
    "List or remove a gallery's people, or upgrade its file.",
    gallery.gallery_list,
    gallery.gallery_remove,
    gallery.gallery_upgrade,
)
_add_group("data", "List or download data sets.", data.data_list, data.data_fetch)
_add_group("cache", "Show or empty the cache.", data.cache_info, data.cache_clear)
_add_group("pipelines", "List or show pipelines.", plugins.pipelines_list, plugins.pipelines_show)
_add_group(
    "plugins",
    "List, find, start or check plugins.",
    plugins.plugins_list,
    plugins.plugins_show,
    plugins.plugins_search,
    plugins.plugins_new,
    plugins.plugins_check,
)
_add_group("registry", "Publish plugins and results.", plugins.registry_add, plugins.registry_check)


def _show_version(*, asked: bool) -> None:
    if asked:
        print(f"ecgbio {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    *,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


class _ToStandardError(logging.Handler):
    """Prints each message once, however many recordings give rise to it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message in self._seen:
            return
        self._seen.add(message)
        if record.levelno >= logging.WARNING:
            message = f"warning: {message}"
        print(printable(message), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit. ECGBIO_DEBUG=1 shows the traceback of an error."""
    if arguments is None:
        collect_rarely()
    handler = _ToStandardError()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="ecgbio")
    except Exception as error:
        if os.environ.get("ECGBIO_DEBUG"):
            raise
        print(f"error: {printable(describe(error))}", file=sys.stderr)
        sys.exit(BAD_CALL)
    finally:
        log.removeHandler(handler)
