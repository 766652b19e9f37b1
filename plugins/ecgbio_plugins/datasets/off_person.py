"""CYBHi and Heartprint: recordings from hands and fingers, which are downloaded by hand."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ecgbio import EcgbioError, Entry, Recording, Source

_HEARTPRINT_SAMPLES = 3747


def _column(path: Path, column: int, fs: float, n_samples: int | None = None) -> Recording:
    try:
        with path.open(encoding="latin-1") as file:
            lines = [line for line in file if line.strip() and not line.startswith("#")]
        values = [float(line.split()[column]) for line in lines[:n_samples]]
    except (ValueError, IndexError) as error:
        raise EcgbioError(
            f"{path}: column {column + 1} does not hold numbers throughout"
        ) from error
    return Recording(np.array(values), fs, ("I",), name=str(path))


def _files(root: Path, name: str, pattern: str) -> list[Path]:
    folders = [path for path in root.glob("*") if path.name.lower() == name]
    found = sorted(path for folder in folders for path in folder.rglob(pattern))
    return [
        path for path in found if "__MACOSX" not in path.parts and not path.name.startswith(".")
    ]


@dataclass
class Cybhi(Source):
    """CYBHi: hands and fingers at 1000 Hz. The long-term part has two visits, months apart."""

    credit = "CYBHi, by da Silva, Lourenço, Fred, Raposo and Aires-de-Sousa (2014)."
    folder = "cybhi"

    part: Literal["both", "long-term", "short-term"] = "both"

    def entries(self, root: Path) -> Iterator[Entry]:
        for path in _files(root, self.folder, "*-term/*.txt"):
            part = path.parent.name
            match = re.fullmatch(r"(\d{8})-([^-]+)-[^-]+-([^-]+)", path.stem)
            if not match or "VIDEOPRINT" in path.stem.upper() or self.part not in ("both", part):
                continue
            if part == "short-term" and match[3] != "8B":
                continue  # the other unit recorded the same heartbeats at the same time
            load = partial(_column, path, 3 if part == "short-term" else 0, 1000)
            # Ten codes name different people in the two parts.
            yield Entry(
                f"{part}/{path.stem}",
                f"{part}/{match[2]}",
                load,
                datetime.date.fromisoformat(match[1]),
            )


@dataclass
class Heartprint(Source):
    """Heartprint: fingers at 250 Hz, in up to four sessions. Copied recordings are listed once.

    The files carry no dates, so each session gets a made-up one that keeps their order.
    """

    credit = "Heartprint, by Islam, Alhichri, Bazi, Ammour, Alajlan and Jomaa (2022)."
    folder = "heartprint"

    def entries(self, root: Path) -> Iterator[Entry]:
        files, seen = _files(root, self.folder, "Session-*/*/*.txt"), set()
        for day, session in enumerate(["Session-1", "Session-2", "Session-3R", "Session-3L"], 1):
            for path in (path for path in files if path.parts[-3] == session):
                subject = path.parent.name
                content = subject, hash(tuple(path.read_bytes().split()[:_HEARTPRINT_SAMPLES]))
                if content not in seen:
                    seen.add(content)
                    load = partial(_column, path, 0, 250, _HEARTPRINT_SAMPLES)
                    yield Entry(
                        f"{session}/{subject}/{path.stem}",
                        subject,
                        load,
                        datetime.date(2000, 1, day),
                    )
