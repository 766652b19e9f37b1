"""Flags that several commands share."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecgbio._plugins.discovery import load_file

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
    return file.read_bytes().rstrip(b"\r\n") if file else os.environ.get("ECGBIO_KEY") or None
