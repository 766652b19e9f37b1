"""Flags that several commands share, and how a command reads repeated ones."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand, TyperOption

from ecgbio._plugins.declaration import SPEC_FILE
from ecgbio._plugins.discovery import catalog, load_file
from ecgbio._types.errors import EcgbioError

Files = Annotated[list[str], Argument(metavar="FILE...", help="Recordings.")]
GalleryPath = Annotated[Path, Argument(metavar="GALLERY", help="The gallery file.")]
Subject = Annotated[str, Argument(metavar="SUBJECT", help="The person's name in the gallery.")]
Fs = Annotated[float | None, Option(help="Sampling rate in Hz, for files that do not state it.")]
Lead = Annotated[str | None, Option(help="Lead to use, by name or by number from 1.")]
Unit = Annotated[str | None, Option(help="Unit of the samples: V, mV or uV.")]
Record = Annotated[int | None, Option(help="Which recording, from 1, of a file with several.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Out = Annotated[Path, Option(help="The folder for the results.")]
Seed = Annotated[int, Option(min=0, help="The source of every random choice.")]
Jobs = Annotated[int, Option(help="Local workers; -1 for one a core.")]
Scheduler = Annotated[str | None, Option(help="Address of a Dask scheduler.")]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write the cache.")]
Device = Annotated[str, Option(help="Where networks are trained: cpu, cuda or mps.")]
Plugins = Annotated[list[Path] | None, Option(help="A Python file with stages to use.")]
KeyFile = Annotated[
    Path | None, Option(help="A file with the secret that encrypts the gallery; or set ECGBIO_KEY.")
]
Fmr = Annotated[
    float, Option(help="The false match rate: the share of impostors that may be accepted.")
]
Personal = Annotated[bool, Option("--personal", help="Calibrate on this person alone.")]
Threshold = Annotated[float | None, Option(help="A score to use instead of a calibrated one.")]
Registry = Annotated[Path, Option(help="The registry folder.")]

SEVERAL_SETS = "DATA..."
"""An option with this metavar takes several values in a row, as in `--data a b`."""


def load_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        load_file(file)


def key_from(file: Path | None) -> bytes | str | None:
    """Return the gallery's key from its file, or else from the environment, if there is one."""
    key = file.read_bytes().rstrip(b"\r\n") if file else os.environ.get("ECGBIO_KEY")
    if key is not None and not key:
        source = file or "ECGBIO_KEY"
        raise EcgbioError(f"{source} is empty; give a secret in it, or no key at all")
    return key


class Command(TyperCommand):
    """Refuses two values for an option that takes one. Typer alone would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [option for option in self.params if isinstance(option, TyperOption)]
        data_flags = [option.opts[0] for option in options if option.metavar == SEVERAL_SETS]
        args = with_flags_repeated(args, data_flags)
        takes_value = {
            name: option for option in options if not option.is_flag for name in option.opts
        }
        _refuse_second_values(args, takes_value)
        return super().parse_args(ctx, args)


def _refuse_second_values(args: list[str], takes_value: Mapping[str, TyperOption]) -> None:
    if "--" in args:  # what follows it is no option
        args = args[: args.index("--")]
    first_values: dict[str, str] = {}
    words = iter(args)
    for word in words:
        name, equals_sign, value = word.partition("=")
        if name not in takes_value:
            continue
        if not equals_sign:
            value = next(words, "")
        if takes_value[name].multiple:
            continue
        first_value = first_values.setdefault(name, value)
        if value != first_value:
            remedy = "give it once"
            if name == "--seed" and "--seeds" in takes_value:
                remedy = "use --seeds N to try several"
            raise EcgbioError(
                f"{name} takes one value, but is given as {first_value} and as {value}; {remedy}"
            )


def with_flags_repeated(words: list[str], flags: Collection[str]) -> list[str]:
    """Rewrite `--data a b` as `--data a --data b`, the only form that typer parses."""
    rewritten: list[str] = []
    for word in words:
        flag = _flag_of_last_value(rewritten)
        if flag in flags and not word.startswith("-"):
            rewritten.append(flag)
        rewritten.append(word)
    return rewritten


def _flag_of_last_value(words: list[str]) -> str:
    """Return "--data" for words that end in `--data a` or `--data=a`, and "" after a bare flag."""
    if words and words[-1].startswith("-"):
        flag, equals_sign, _ = words[-1].partition("=")
        return flag if equals_sign else ""
    return words[-2] if len(words) >= 2 else ""


def sets_and_pipelines(values: list[str] | None) -> tuple[list[str], list[str]]:
    """Divide a flag's values into its data sets and the pipelines that were written after them.

    In `--data ecgid beat-pca`, both words reach the flag. The first is always a data set.
    """
    if not values:
        return [], []
    sets, pipelines = [values[0]], []
    for word in values[1:]:
        if _is_pipeline(word):
            pipelines.append(word)
        else:
            sets.append(word)
    return sets, pipelines


def _is_pipeline(word: str) -> bool:
    from ecgbio._pipeline.parser import unpackaged_stages

    path, name = Path(word), word.lower()
    is_spec = path.suffix in (".yaml", ".yml", ".json") or (path / SPEC_FILE).is_file()
    is_named = name in catalog().names["pipeline"] or name in unpackaged_stages()
    return is_spec or (is_named and name not in catalog().names["source"])
