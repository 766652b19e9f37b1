"""Giving score files the figures, tests and report of a comparison."""

import json
import os
import platform
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ecgbio
from ecgbio._evaluation.frames import results_frame
from ecgbio._evaluation.results import FORMAT, TRAINED_ON_TESTED, combine, read_results
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.score_files import (
    ENROLLED_SCORES,
    STRANGER_SCORES,
    Matrix,
    read_lists,
    read_scores,
)
from ecgbio._evaluation.score_layouts import impostor_list
from ecgbio._evaluation.summaries import Fold, is_exact, own_columns, summarize
from ecgbio._evaluation.tally import Tally
from ecgbio._report.folder import GAPS_FILE, ResultsFolder, SetResults
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, describe, log

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_FACTS = (
    TRAINED_ON_TESTED,
    "row_rate",
    "fit_s",
    "probe_s",
    "not_acquired",
    "tuning",
    "branch_of",
    "branch_weights",
    "by_group",
    "at_own_threshold",
)
_UNKNOWN_ORIGIN: Mapping[str, Any] = {
    "format": FORMAT,
    "data": "score files",
    "simulated": False,
    "credit": "",
    "protocol": "unknown protocol",
    "optimistic": False,
    "probe_seconds": None,
    "background": None,
    "reading": {"fs": None, "lead": None, "unit": None},
    "seed": 0,
    "baseline": None,
    "fingerprint": "",
    "versions": {},
    "warnings": [],
}


@dataclass
class _File:
    """A score file, and what the results.json that names it says, if there is one."""

    path: Path
    name: str
    seed: int = 0
    document: Mapping[str, Any] = field(default_factory=dict)
    result: Mapping[str, Any] = field(default_factory=dict)
    gap_days: Mapping[str, float] = field(default_factory=dict)
    impostors: Path | None = None  # the other half, if this is a bare list of genuine scores
    strangers: Path | None = None  # the same pipeline's scores with strangers as impostors
    warnings: list[str] = field(default_factory=list)


def evaluate(
    scores: PathLike | Sequence[PathLike], *, out: PathLike | None = None, distances: bool = False
) -> "pd.DataFrame":
    """Give score files, from any program, the intervals, tests and report of `compare`.

    Args:
        scores: CSV files, or folders of them, with the columns probe_key, probe_subject_id,
            bio_ref_subject_id and score; or bob's columns, labelled trials or pyeer's two lists.
            Each is a row of the results, named after the file.
            A file that `compare` wrote keeps the name, spec and data of its results.json.
            For scores/NAME.csv, the scores against strangers are read from strangers/NAME.csv.
        out: A folder for results.json, report.html, tables, figures and the scores.
        distances: Whether a lower score means more alike, in the files that `compare` did not
            write.

    Returns:
        As `compare` does: one row for each pipeline, best first, and the rest in `attrs`.

    Example:
        results = ecgbio.evaluate(["out/scores/embedding.csv", "out/scores/beat-pca.csv"])
        print(results.attrs["tests"])
    """
    given = [scores] if isinstance(scores, str | os.PathLike) else list(scores)
    files = _described([file for path in given for file in _expanded(Path(path))])
    if not files:
        raise EcgbioError("no score file was given")
    if distances and all(file.document for file in files):
        log.warning("--distances has no effect: in the files of `compare`, higher is more alike")
    sets = _by_data(files)
    with ExitStack() as stack:
        folder = None
        if out is not None:
            _protect(files, Path(out))
            folder = ResultsFolder(Path(out), list(sets), [file.path for file in files])
            stack.callback(folder.close)
        results = [_set_results(data, own, folder, distances) for data, own in sets.items()]
        words = ["ecgbio", "evaluate", *map(str, given), *["--distances"] * distances]
        if folder:
            document = folder.finish(results, shlex.join([*words, "--out", "out"]))
        else:
            document = combine([own.document for own in results])
    for warning in document["warnings"]:
        log.warning("%s", warning)
    return results_frame(document)


def _expanded(path: Path) -> list[Path]:
    if not path.exists():
        raise EcgbioError(f"there is no score file {path}")
    if not path.is_dir():
        return [path]
    for pattern in ("scores/*.csv", "data/*/scores/*.csv", "*.csv"):
        if found := sorted(path.glob(pattern)):
            return found
    raise EcgbioError(f"{path} holds no score file; they end in .csv")


def _described(paths: Sequence[Path]) -> list[_File]:
    """Return each file once. Those of a comparison come first, in that comparison's order."""
    waiting = {path.resolve(): path for path in paths}
    files = []
    for folder in dict.fromkeys(path.parent.parent for path in list(waiting)):
        for known in _files_of(folder):
            if path := waiting.pop(known.path, None):
                files.append(replace(known, path=path))
    halves = {path: impostor_list(path, list(waiting.values())) for path in waiting.values()}
    for path in (path for path in halves if path not in halves.values()):
        name, _, seed = path.stem.rpartition("@seed")
        seeded = name and seed.isdecimal()
        file = _File(path, name, int(seed)) if seeded else _File(path, path.stem)
        files.append(replace(file, impostors=halves[path], strangers=_strangers_of(path)))
    # A file of strangers' scores is no row of its own if its twin is given too.
    twins = {file.strangers.resolve() for file in files if file.strangers}
    return [file for file in files if file.path.resolve() not in twins]


def _strangers_of(path: Path) -> Path | None:
    """Return strangers/NAME.csv, if this is scores/NAME.csv and that file exists."""
    folder = path.absolute().parent
    twin = folder.parent / STRANGER_SCORES / path.name
    return twin if folder.name == ENROLLED_SCORES and twin.is_file() else None


def _files_of(folder: Path) -> list[_File]:
    if not (folder / "results.json").is_file():
        return []
    try:
        document = read_results(folder)
        gaps = {}
        if (folder / GAPS_FILE).is_file():
            gaps = json.loads((folder / GAPS_FILE).read_bytes())["gap_days"]
        files = []
        for result in document["results"]:
            for run in result.get("runs") or [result | {"seed": document["seed"]}]:
                if name := run["scores"]:
                    file = _File(folder / name, result["pipeline"], run["seed"], document, result)
                    file.gap_days = gaps.get(name, {})
                    if run.get("stranger_scores"):
                        file.strangers = _strangers_of(file.path)
                    files.append(file)
        return files
    except (EcgbioError, ValueError, KeyError, TypeError, AttributeError):
        log.warning(
            "the results in %s cannot be read, so its scores are taken by themselves", folder
        )
        return []


def _by_data(files: Sequence[_File]) -> dict[str, list[_File]]:
    """Group the files by data set, and give every row a name of its own."""
    names = list(dict.fromkeys(file.document["data"] for file in files if file.document))
    if all(file.document for file in files):
        sets = {name: [f for f in files if f.document["data"] == name] for name in names}
    else:
        sets = {" and ".join([*names, "outside scores"]) if names else "score files": list(files)}
    for own in sets.values():
        uses = Counter((file.name, file.seed) for file in own)
        clashing = {name for (name, _), count in uses.items() if count > 1}
        for file in own:
            if file.name in clashing:
                file.name = file.path.as_posix()
    return sets


def _protect(files: Sequence[_File], out: Path) -> None:
    for file in files:
        path = file.path.resolve()
        inside = path.relative_to(out.resolve()) if path.is_relative_to(out.resolve()) else None
        if inside and inside.parts[0] in (ENROLLED_SCORES, STRANGER_SCORES, "data", "figures"):
            raise EcgbioError(
                f"writing to {out} could replace {file.path} and its results; choose another --out"
            )


def _set_results(
    data: str, files: Sequence[_File], folder: ResultsFolder | None, distances: bool
) -> SetResults:
    rows: dict[str, Row] = {}
    probes = []
    for file in files:
        result = file.result
        row = rows.setdefault(
            file.name,
            Row(
                file.name,
                **{k: result[k] for k in ("spec", "swept", "tuned", "trained_on") if k in result},
                facts={key: result[key] for key in _FACTS if key in result},
            ),
        )
        is_distance = distances and not file.document
        for seed, folds in _runs(file, ENROLLED_SCORES, data, folder, is_distance):
            row.runs[seed] = _tally(folds, file.path)
            if not folds[0].keys:  # its trials name nobody
                row.facts = {"people_enrolled": None, "people_probed": None}
            probes += [sorted(zip(fold.keys, fold.owners, strict=False)) for fold in folds]
        if file.strangers:
            for seed, folds in _runs(file, STRANGER_SCORES, data, folder, is_distance):
                row.strangers[seed] = _tally(folds, file.strangers)
                _require_same_probes(row, seed, file)
    document = _context(files) | {"data": data}
    names = {name for row in rows.values() for name in (row.name, row.spec.get("name"))}
    if document["baseline"] not in names:  # its scores are not among these
        document["baseline"] = None
    found = evaluate_rows(list(rows.values()), document["baseline"])
    document["fingerprint"] = document["fingerprint"] or digest(probes)
    document["warnings"] = list(dict.fromkeys([*document["warnings"], *_doubts(found, files)]))
    return SetResults(document | found, list(rows.values()))


def _tally(folds: Sequence[Fold], path: Path) -> Tally:
    try:
        return Tally(folds)
    except EcgbioError as error:
        raise EcgbioError(
            f"{path}: {describe(error)}; probe_subject_id and bio_ref_subject_id "
            "must spell a person's name alike"
        ) from error


def _require_same_probes(row: Row, seed: int, file: _File) -> None:
    def counts(tally: Tally) -> list[tuple[str, int]]:
        """Count the genuine probes in each span of time, and in all."""
        parts = {**tally.by_gap, "all": tally}
        return [(span, len(part.genuine)) for span, part in parts.items()]

    if seed not in row.runs or counts(row.runs[seed]) != counts(row.strangers[seed]):
        raise EcgbioError(
            f"{file.strangers} has other genuine probes, seeds or gap_days than {file.path}; "
            "write both from one run, or remove the first"
        )


def _runs(
    file: _File, kind: str, data: str, folder: ResultsFolder | None, distances: bool
) -> Iterator[tuple[int, list[Fold]]]:
    """Yield each seed's folds of one kind of scores, and copy their scores to the folder."""
    runs: Mapping[int | None, list[Matrix]]
    if kind == STRANGER_SCORES and file.strangers:
        runs = read_scores(file.strangers, not file.document, distances)
    elif file.impostors:
        runs = {None: [read_lists(file.path, file.impostors, distances)]}
    else:
        runs = read_scores(file.path, not file.document, distances)
    for stated, matrices in runs.items():
        seed = file.seed if stated is None else stated
        exact = is_exact(sum(matrix.scores.size for matrix in matrices))
        folds = []
        for matrix in matrices:
            scores, trials = matrix.scores, matrix.genuine_trials
            summary = summarize(scores, own_columns(matrix.subjects, matrix.owners), exact)
            gaps = list(map(file.gap_days.get, matrix.keys, matrix.gap_days))
            fold = Fold(matrix.subjects, matrix.owners, [summary], matrix.keys, gaps, trials)
            folds.append(fold)
            if kind == ENROLLED_SCORES:  # those against strangers are always a list of trials
                file.warnings += [f"{file.name}: {warning}" for warning in matrix.warnings]
            if folder and kind == STRANGER_SCORES:
                folder.add_scores(file.name, seed, fold, [matrix.listed], kind, data)
            elif folder and trials is None:
                folder.add_scores(file.name, seed, fold, [scores], kind, data)
        yield seed, folds


def _context(files: Sequence[_File]) -> dict[str, Any]:
    """Return what is known of how the scores were made. Only what all files share is stated."""
    documents = [file.document or _UNKNOWN_ORIGIN for file in files]
    shared = {
        key: value
        for key, value in documents[0].items()
        if key not in ("results", "tests") and all(own.get(key) == value for own in documents)
    }
    libraries = {name: version(name) for name in ("numpy", "scipy")}
    running = {"ecgbio": ecgbio.__version__, **libraries, "python": platform.python_version()}
    return {
        **_UNKNOWN_ORIGIN,
        **shared,
        "simulated": any(own["simulated"] for own in documents),
        "optimistic": any(own["optimistic"] for own in documents),
        "credit": " ".join(dict.fromkeys(own["credit"] for own in documents if own["credit"])),
        "versions": running | {k: v for own in documents for k, v in own["versions"].items()},
        "warnings": [warning for own in documents for warning in own["warnings"]],
    }


def _doubts(found: Mapping[str, Any], files: Sequence[_File]) -> list[str]:
    """Warn of outside scores that look mistaken."""
    outside = {file.name for file in files if not file.document}
    results = [result for result in found["results"] if result["pipeline"] in outside]
    doubts = [warning for file in files for warning in file.warnings]
    doubts += [
        f"{result['pipeline']}: impostors score higher than genuine people. If a lower score "
        "means more alike, use --distances; if not, leave it out"
        for result in results
        if (result["eer_acquired"] or 0) > 0.5
    ]
    tested = {test[side] for test in found["tests"] for side in "ab"}
    if len(found["results"]) > 1:
        doubts += [
            f"{result['pipeline']} has other people or probes than the rest, so its figures are "
            "not comparable and it has no paired test"
            for result in results
            if result["pipeline"] not in tested and (result["people_probed"] or 0) > 1
        ]
    return doubts
