"""Finding the score files that a user names, and what is known of where each came from."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ecgbio._evaluation.results import read_results
from ecgbio._evaluation.score_files import ENROLLED_SCORES, STRANGER_SCORES
from ecgbio._evaluation.score_layouts import impostor_list
from ecgbio._report.folder import GAPS_FILE
from ecgbio._types.errors import EcgbioError, log


@dataclass
class ScoreFile:
    """A score file, and what the results.json that names it says, if there is one.

    Attributes:
        path: Where it is.
        name: The name of its row.
        seed: The seed of its scores, unless the file has a column of seeds.
        document: The contents of that results.json. It is empty for another program's file.
        result: The file's row in that document.
        gap_days: The days since enrolment, by the key of a probe.
        impostors: The list of impostor scores, if this is a bare list of genuine scores.
        strangers: The file of the same pipeline's scores with strangers as impostors, if any.
        warnings: The doubts that came up in reading it.
    """

    path: Path
    name: str
    seed: int = 0
    document: Mapping[str, Any] = field(default_factory=dict)
    result: Mapping[str, Any] = field(default_factory=dict)
    gap_days: Mapping[str, float] = field(default_factory=dict)
    impostors: Path | None = None
    strangers: Path | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def is_outside(self) -> bool:
        """Whether no results.json of `compare` describes it."""
        return not self.document


def find_score_files(paths: Iterable[Path]) -> list[ScoreFile]:
    """Return the score files that these files and folders stand for."""
    files = _described([file for path in paths for file in _expanded(path)])
    if not files:
        raise EcgbioError("no score file was given")
    return files


def _expanded(path: Path) -> list[Path]:
    """Return a score file, or the score files in a folder."""
    if not path.exists():
        raise EcgbioError(f"there is no score file {path}")
    if not path.is_dir():
        return [path]
    for pattern in ("scores/*.csv", "data/*/scores/*.csv", "*.csv"):
        if paths := sorted(path.glob(pattern)):
            return paths
    raise EcgbioError(f"{path} holds no score file; they end in .csv")


def _described(paths: Sequence[Path]) -> list[ScoreFile]:
    """Return each file once. Those of a comparison come first, in that comparison's order."""
    undescribed = {path.resolve(): path for path in paths}
    files = []
    # A comparison has its results.json beside its folder of scores.
    for folder in dict.fromkeys(path.parent.parent for path in undescribed):
        for known in _files_of(folder):
            if given_path := undescribed.pop(known.path, None):
                files.append(replace(known, path=given_path))
    files += _outside_files(list(undescribed.values()))
    # A file of strangers' scores is no row of its own if its twin is given too.
    twins = {file.strangers.resolve() for file in files if file.strangers}
    return [file for file in files if file.path.resolve() not in twins]


def _outside_files(paths: list[Path]) -> list[ScoreFile]:
    """Describe files by their names. A list of impostor scores joins its list of genuine ones."""
    impostors_of = {path: impostor_list(path, paths) for path in paths}
    files = []
    for path, impostors in impostors_of.items():
        if path not in impostors_of.values():
            name, seed = _name_and_seed(path)
            files.append(
                ScoreFile(path, name, seed, impostors=impostors, strangers=_strangers_of(path))
            )
    return files


def _name_and_seed(path: Path) -> tuple[str, int]:
    """Take a name such as "pca@seed2.csv" apart. Any other file has the seed 0."""
    name, _, seed = path.stem.rpartition("@seed")
    if name and seed.isdecimal():
        return name, int(seed)
    return path.stem, 0


def _strangers_of(path: Path) -> Path | None:
    """Return strangers/NAME.csv, if this is scores/NAME.csv and that file exists."""
    folder = path.absolute().parent
    twin = folder.parent / STRANGER_SCORES / path.name
    return twin if folder.name == ENROLLED_SCORES and twin.is_file() else None


def _files_of(folder: Path) -> list[ScoreFile]:
    """Return the score files that a folder's results.json names, if it has one that can be read."""
    if not (folder / "results.json").is_file():
        return []
    try:
        return list(_files_in_results(folder))
    except (EcgbioError, ValueError, KeyError, TypeError, AttributeError):
        log.warning(
            "the results in %s cannot be read, so its scores are taken by themselves", folder
        )
        return []


def _files_in_results(folder: Path) -> Iterator[ScoreFile]:
    document = read_results(folder)
    gaps_by_file = {}
    if (folder / GAPS_FILE).is_file():
        gaps_by_file = json.loads((folder / GAPS_FILE).read_bytes())["gap_days"]
    for result in document["results"]:
        # A result without a list of runs is that of a single seed.
        runs = result.get("runs") or [result | {"seed": document["seed"]}]
        for run in runs:
            if not run["scores"]:
                continue
            path = folder / run["scores"]
            yield ScoreFile(
                path=path,
                name=result["pipeline"],
                seed=run["seed"],
                document=document,
                result=result,
                gap_days=gaps_by_file.get(run["scores"], {}),
                strangers=_strangers_of(path) if run.get("stranger_scores") else None,
            )


def by_data_set(files: Sequence[ScoreFile]) -> dict[str, list[ScoreFile]]:
    """Group the files by data set, and give every row a name of its own."""
    sets: dict[str, list[ScoreFile]] = {}
    for file in files:
        if not file.is_outside:
            sets.setdefault(file.document["data"], []).append(file)
    if any(file.is_outside for file in files):  # their data is unknown, so all files make one set
        name = " and ".join([*sets, "outside scores"]) if sets else "score files"
        sets = {name: list(files)}
    for files_of_set in sets.values():
        _name_apart(files_of_set)
    return sets


def _name_apart(files: Sequence[ScoreFile]) -> None:
    """Name files by their paths, if their name is used twice with one seed."""
    uses = Counter((file.name, file.seed) for file in files)
    clashing = {name for (name, _), count in uses.items() if count > 1}
    for file in files:
        if file.name in clashing:
            file.name = file.path.as_posix()
