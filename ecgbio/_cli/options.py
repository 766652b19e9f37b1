"""Flags that several commands share, and how a command reads repeated ones."""

import os
from collections.abc import Collection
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
        args = with_flags_repeated(args, [o.opts[0] for o in options if o.metavar == "DATA..."])
        takes_value = {name: o for o in options if not o.is_flag for name in o.opts}
        given: dict[str, str] = {}
        words = iter(args[: args.index("--")] if "--" in args else args)
        for word in words:
            name, joined, value = word.partition("=")
            if name not in takes_value:
                continue
            value = value if joined else next(words, "")
            if not takes_value[name].multiple and given.setdefault(name, value) != value:
                remedy = "use --seeds N to try several" if name == "--seed" else "give it once"
                raise EcgbioError(
                    f"{name} takes one value, but is given as {given[name]} and as {value}; "
                    + (remedy if "--seeds" in takes_value else "give it once")
                )
        return super().parse_args(ctx, args)


def with_flags_repeated(words: list[str], flags: Collection[str]) -> list[str]:
    """Rewrite `--data a b` as `--data a --data b`, the only form that typer parses."""
    rewritten: list[str] = []
    for word in words:
        before, last = ["", "", *rewritten][-2:]
        # The last word is a flag's value if it follows that flag, or is joined to it by "=".
        flag = last.rpartition("=")[0].partition("=")[0] if last.startswith("-") else before
        if flag in flags and not word.startswith("-"):
            rewritten.append(flag)
        rewritten.append(word)
    return rewritten


def pipelines_and_data(named: list[str] | None, *flags: list[str] | None) -> list[list[str]]:
    """Return the pipelines, with any that follow a flag's data sets, and then each flag's sets."""
    from ecgbio._pipeline.parser import unpackaged_stages

    def is_pipeline(word: str) -> bool:
        path, name = Path(word), word.lower()
        is_spec = path.suffix in (".yaml", ".yml", ".json") or (path / SPEC_FILE).is_file()
        is_named = name in catalog().names["pipeline"] or name in unpackaged_stages()
        return is_spec or (is_named and name not in catalog().names["source"])

    late = [word for words in flags for word in (words or [])[1:] if is_pipeline(word)]
    sets = [words[:1] + [w for w in words[1:] if w not in late] if words else [] for words in flags]
    return [[*(named or ()), *late], *sets]
