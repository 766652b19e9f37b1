"""Giving score files the figures, tests and report of a comparison."""

import os
import platform
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ecgbio
from ecgbio._evaluation.frames import results_frame
from ecgbio._evaluation.results import FORMAT, TRAINED_ON_TESTED, combine
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.score_files import (
    ENROLLED_SCORES,
    STRANGER_SCORES,
    Matrix,
    read_lists,
    read_scores,
)
from ecgbio._evaluation.summaries import Fold, columns_of_owners, is_exact, summarize
from ecgbio._evaluation.tally import Tally
from ecgbio._harness.score_origins import ScoreFile, by_data_set, find_score_files
from ecgbio._report.folder import ResultsFolder, SetResults
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, describe, log

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_CHANCE_EER = 0.5  # the equal error rate of guessing
_REPLACED_FOLDERS = (ENROLLED_SCORES, STRANGER_SCORES, "data", "figures")  # within --out
# A row takes these from the results.json that names its file, since scores cannot tell them.
_ROW_FIELDS = ("spec", "swept", "tuned", "trained_on")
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
    files = find_score_files(map(Path, given))
    if distances and not any(file.is_outside for file in files):
        log.warning("--distances has no effect: in the files of `compare`, higher is more alike")
    sets = by_data_set(files)
    with ExitStack() as stack:
        folder = None
        if out is not None:
            _require_other_folder(files, Path(out))
            folder = ResultsFolder(Path(out), list(sets), [file.path for file in files])
            stack.callback(folder.close)
        results = [
            _set_results(data, files_of_set, folder, distances=distances)
            for data, files_of_set in sets.items()
        ]
        if folder:
            document = folder.finish(results, _command_line(given, distances=distances))
        else:
            document = combine([set_results.document for set_results in results])
    for warning in document["warnings"]:
        log.warning("%s", warning)
    return results_frame(document)


def _command_line(paths: Sequence[PathLike], *, distances: bool) -> str:
    words = ["ecgbio", "evaluate", *map(str, paths)]
    if distances:
        words.append("--distances")
    return shlex.join([*words, "--out", "out"])


def _require_other_folder(files: Sequence[ScoreFile], out: Path) -> None:
    """Refuse to write to the results folder that these files belong to.

    `ResultsFolder` protects only the files themselves. Here the results.json above them counts
    too, since it alone says how their scores were made.
    """
    replaced = [out.resolve() / name for name in _REPLACED_FOLDERS]
    for file in files:
        if any(file.path.resolve().is_relative_to(folder) for folder in replaced):
            raise EcgbioError(
                f"writing to {out} could replace {file.path} and its results; choose another --out"
            )


def _set_results(
    data: str, files: Sequence[ScoreFile], folder: ResultsFolder | None, *, distances: bool
) -> SetResults:
    """Read the files of one data set, and evaluate their rows."""
    rows: dict[str, Row] = {}
    probes_by_fold = []
    for file in files:
        row = rows.setdefault(file.name, _row_without_scores(file))
        holds_distances = distances and file.is_outside
        for seed, folds in _runs(file, ENROLLED_SCORES, data, folder, distances=holds_distances):
            row.runs[seed] = _tally(folds, file.path)
            if not folds[0].keys:  # its trials name nobody
                row.facts = {"people_enrolled": None, "people_probed": None}
            probes_by_fold += [sorted(zip(fold.keys, fold.owners, strict=False)) for fold in folds]
        if not file.strangers:
            continue
        for seed, folds in _runs(file, STRANGER_SCORES, data, folder, distances=holds_distances):
            row.strangers[seed] = _tally(folds, file.strangers)
            _require_same_probes(row, seed, file)
    document = _context(files) | {"data": data}
    names = {name for row in rows.values() for name in (row.name, row.spec.get("name"))}
    if document["baseline"] not in names:  # its scores are not among these
        document["baseline"] = None
    evaluated = evaluate_rows(list(rows.values()), document["baseline"])
    document["fingerprint"] = document["fingerprint"] or digest(probes_by_fold)
    warnings = [*document["warnings"], *_doubts(evaluated, files)]
    document["warnings"] = list(dict.fromkeys(warnings))
    return SetResults(document | evaluated, list(rows.values()))


def _row_without_scores(file: ScoreFile) -> Row:
    known = {key: file.result[key] for key in _ROW_FIELDS if key in file.result}
    facts = {key: file.result[key] for key in _FACTS if key in file.result}
    return Row(file.name, **known, facts=facts)


def _tally(folds: Sequence[Fold], path: Path) -> Tally:
    try:
        return Tally(folds)
    except EcgbioError as error:
        raise EcgbioError(
            f"{path}: {describe(error)}; probe_subject_id and bio_ref_subject_id "
            "must spell a person's name alike"
        ) from error


def _require_same_probes(row: Row, seed: int, file: ScoreFile) -> None:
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
    file: ScoreFile, kind: str, data: str, folder: ResultsFolder | None, *, distances: bool
) -> Iterator[tuple[int, list[Fold]]]:
    """Yield each seed's folds of one kind of scores, and copy their scores to the folder."""
    for stated_seed, matrices in _read(file, kind, distances=distances).items():
        seed = file.seed if stated_seed is None else stated_seed
        exact = is_exact(sum(matrix.scores.size for matrix in matrices))
        folds = []
        for matrix in matrices:
            fold = _fold(matrix, file.gap_days, exact=exact)
            folds.append(fold)
            if kind == ENROLLED_SCORES:  # those against strangers are always a list of trials
                file.warnings += [f"{file.name}: {warning}" for warning in matrix.warnings]
            if folder and kind == STRANGER_SCORES:
                folder.add_scores(file.name, seed, fold, [matrix.listed], kind, data)
            elif folder and matrix.genuine_trials is None:
                folder.add_scores(file.name, seed, fold, [matrix.scores], kind, data)
        yield seed, folds


def _read(file: ScoreFile, kind: str, *, distances: bool) -> Mapping[int | None, list[Matrix]]:
    """Return the galleries of each seed. The key is None if the file states no seed."""
    if kind == STRANGER_SCORES and file.strangers:
        return read_scores(file.strangers, outside=file.is_outside, distances=distances)
    if file.impostors:
        return {None: [read_lists(file.path, file.impostors, distances=distances)]}
    return read_scores(file.path, outside=file.is_outside, distances=distances)


def _fold(matrix: Matrix, known_gap_days: Mapping[str, float], *, exact: bool) -> Fold:
    """Summarise one gallery's scores. A gap in `known_gap_days` overrules the one in the file."""
    owner_columns = columns_of_owners(matrix.subjects, matrix.owners)
    gaps_in_file = zip(matrix.keys, matrix.gap_days, strict=False)
    return Fold(
        subjects=matrix.subjects,
        owners=matrix.owners,
        summaries=[summarize(matrix.scores, owner_columns, exact=exact)],
        keys=matrix.keys,
        gap_days=[known_gap_days.get(key, gap) for key, gap in gaps_in_file],
        genuine_trials=matrix.genuine_trials,
    )


def _context(files: Sequence[ScoreFile]) -> dict[str, Any]:
    """Return what is known of how the scores were made. Only what all files share is stated."""
    documents = [file.document or _UNKNOWN_ORIGIN for file in files]
    shared = {
        key: value
        for key, value in documents[0].items()
        if key not in ("results", "tests") and all(other.get(key) == value for other in documents)
    }
    credit_lines = [document["credit"] for document in documents if document["credit"]]
    libraries = {name: version(name) for name in ("numpy", "scipy")}
    versions = {"ecgbio": ecgbio.__version__, **libraries, "python": platform.python_version()}
    for document in documents:  # the versions that made the scores overrule those that run now
        versions |= document["versions"]
    return {
        **_UNKNOWN_ORIGIN,
        **shared,
        "simulated": any(document["simulated"] for document in documents),
        "optimistic": any(document["optimistic"] for document in documents),
        "credit": " ".join(dict.fromkeys(credit_lines)),
        "versions": versions,
        "warnings": [warning for document in documents for warning in document["warnings"]],
    }


def _doubts(evaluated: Mapping[str, Any], files: Sequence[ScoreFile]) -> list[str]:
    """Warn of outside scores that look mistaken."""
    outside = {file.name for file in files if file.is_outside}
    results = [result for result in evaluated["results"] if result["pipeline"] in outside]
    doubts = [warning for file in files for warning in file.warnings]
    doubts += [
        f"{result['pipeline']}: impostors score higher than genuine people. If a lower score "
        "means more alike, use --distances; if not, leave it out"
        for result in results
        if (result["eer_acquired"] or 0) > _CHANCE_EER
    ]
    paired = {name for test in evaluated["tests"] for name in (test["a"], test["b"])}
    if len(evaluated["results"]) > 1:
        doubts += [
            f"{result['pipeline']} has other people or probes than the rest, so its figures are "
            "not comparable and it has no paired test"
            for result in results
            if result["pipeline"] not in paired and (result["people_probed"] or 0) > 1
        ]
    return doubts
