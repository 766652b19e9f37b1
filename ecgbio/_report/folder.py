"""The folder of results. An earlier run's files stay as they are until all new ones are written."""

import glob
import json
import operator
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgbio._evaluation.results import combine
from ecgbio._evaluation.rows import Row
from ecgbio._evaluation.score_files import (
    ENROLLED_SCORES,
    STRANGER_SCORES,
    file_stems,
    write_scores,
)
from ecgbio._evaluation.summaries import Fold
from ecgbio._report.beats import Recordings
from ecgbio._report.ranking import ranking
from ecgbio._report.tables import latex, markdown
from ecgbio._report.wording import warnings_of
from ecgbio._system.outputs import prepare_folder
from ecgbio._types.errors import EcgbioError, describe, log
from ecgbio._types.features import Array

__all__ = ["GAPS_FILE", "Recordings", "ResultsFolder", "SetResults"]

GAPS_FILE = "gaps.json"
_FIGURE = r"(ranking|det|roc|cmc|distributions|confused-beats-\d+|(rank1|eer)-by-.+)\.(svg|pdf|csv)"
_WRITTEN = (
    "results.json",
    "results.md",
    "results.tex",
    "report.html",
    GAPS_FILE,
    "figures/*",
    f"{ENROLLED_SCORES}/*.csv",
    f"{STRANGER_SCORES}/*.csv",
)


class _ScoreKind(NamedTuple):
    """One kind of score file.

    Attributes:
        key: The key under which a result names its file.
        folder: The folder that holds the files.
        needs: The key of a figure that a result has only if its file is whole.
    """

    key: str
    folder: str
    needs: str


_SCORE_KINDS = (
    _ScoreKind("scores", ENROLLED_SCORES, needs="runs"),
    _ScoreKind("stranger_scores", STRANGER_SCORES, needs="stranger_eer"),
)


@dataclass(frozen=True)
class SetResults:
    """One data set's results: the contents of its results.json, and the rows behind them."""

    document: dict[str, Any]
    rows: Sequence[Row]
    recordings: Recordings | None = None


class ResultsFolder:
    """Gathers a run's files in a draft, and moves them into place at the end.

    Args:
        out: The folder.
        data_names: The data sets, if there are several. Each gets a folder of its own in `out`,
            with all that a run on it alone would write.
        inputs: The files that the run reads, none of which may be replaced.
    """

    def __init__(
        self, out: Path, data_names: Sequence[str] = (), inputs: Iterable[Path] = ()
    ) -> None:
        self._out = out
        stems = file_stems(data_names) if len(data_names) > 1 else {}
        self._folders = {name: f"data/{stem}/" for name, stem in stems.items()}
        # The names of the score files, by a data set's folder, a row's name and a seed.
        self._score_files: dict[str, dict[str, dict[int, str]]] = {}
        # The days since enrolment, by a data set's folder, a score file and a probe's key.
        self._gaps: dict[str, dict[str, dict[str, float]]] = {}
        folders = ["", *map(glob.escape, self._folders.values())]
        prepare_folder(out, [folder + name for folder in folders for name in _WRITTEN], inputs)
        try:
            self._draft = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
        except OSError as error:
            raise EcgbioError(f"cannot write to {describe(error)}; choose another --out") from error

    def add_scores(
        self,
        name: str,
        seed: int,
        fold: Fold,
        blocks: Iterable[Array],
        kind: str = ENROLLED_SCORES,
        data: str = "",
    ) -> None:
        """Add one fold to the score file of a row and seed, in the folder `kind`."""
        folder = self._folders.get(data, "")
        file = f"{kind}/{self._score_file(folder, name, seed)}"
        write_scores(fold, blocks, self._path(folder + file))
        days = zip(fold.keys, fold.gap_days, strict=False)
        known = {key: float(gap) for key, gap in days if np.isfinite(gap)}
        if known and kind == ENROLLED_SCORES:
            self._gaps.setdefault(folder, {}).setdefault(file, {}).update(known)

    def finish(
        self, sets: Sequence[SetResults], command: str, draw: Callable[..., Any] = operator.call
    ) -> dict[str, Any]:
        """Write the tables and the report, and return the contents of results.json.

        Args:
            sets: The results of each data set. Each result learns the name of its score file.
            command: The command line that repeats the run, for the report.
            draw: Calls a `page.Drawing`, or returns the files that an equal one gave.
        """
        from ecgbio._report import page

        outdated = []
        for data_set in sets:
            folder = self._folders.get(data_set.document["data"], "")
            for result in data_set.document["results"]:
                for kind in _SCORE_KINDS:
                    outdated += self._note_scores(folder, result, kind)
            files = page.render_report(
                data_set.document, data_set.rows, command, data_set.recordings, draw
            )
            if folder in self._gaps:
                gaps = {"format": 1, "gap_days": self._gaps[folder]}
                files[GAPS_FILE] = json.dumps(gaps, sort_keys=True).encode()
            self._write(folder, data_set.document, files)
        document = combine([data_set.document for data_set in sets])
        if self._folders:
            document = self._with_folders(document)
            self._write("", document, page.render_overview(document, command, draw))
        self._move_into_place(outdated)
        return document

    def close(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)

    def _score_file(self, folder: str, name: str, seed: int) -> str:
        """Return the name of the score file of a row and seed, choosing it on the first call."""
        rows = self._score_files.setdefault(folder, {})
        files = rows.setdefault(name, {})
        if seed not in files:
            stem = file_stems(list(rows))[name]
            # A stem holds no "@", so a later seed's file cannot be another pipeline's.
            files[seed] = f"{stem}@seed{seed}.csv" if files else f"{stem}.csv"
        return files[seed]

    def _files_of(self, folder: str, name: str) -> dict[int, str]:
        """Return the score files that have been named for a row, by their seeds."""
        return self._score_files.get(folder, {}).get(name, {})

    def _note_scores(self, folder: str, result: dict[str, Any], kind: _ScoreKind) -> list[str]:
        """Give a result and its runs the names of their score files.

        Returns:
            The files to remove if it has none, since old scores would pass for those of this run.
        """
        name, runs = result["pipeline"], result.get("runs", [])
        for run in runs:
            file = self._files_of(folder, name).get(run["seed"])
            path = f"{kind.folder}/{file}"
            is_whole = result[kind.needs] is not None
            is_written = is_whole and (self._draft / f"{folder}{path}").exists()
            run[kind.key] = path if is_written else None
        result[kind.key] = runs[0][kind.key] if runs else None
        if result[kind.key]:
            return []
        first_seed = runs[0]["seed"] if runs else 0
        self._score_file(folder, name, first_seed)  # a row that wrote nothing has no name yet
        return [f"{folder}{kind.folder}/{file}" for file in self._files_of(folder, name).values()]

    def _with_folders(self, document: dict[str, Any]) -> dict[str, Any]:
        """Return the document of several data sets with the folder of each set and score file."""
        sets = [
            data_set | {"folder": self._folders[data_set["data"]]} for data_set in document["sets"]
        ]
        results = [_moved(result, self._folders[result["data"]]) for result in document["results"]]
        return document | {"sets": sets, "results": results}

    def _path(self, name: str) -> Path:
        path = self._draft / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _write(self, folder: str, document: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        table = ranking(document)
        table.notes += warnings_of(document)
        texts = {
            "results.json": json.dumps(document, indent=1, allow_nan=False, default=str) + "\n",
            "results.md": markdown(table),
            "results.tex": latex(table),
        }
        contents = {name: text.encode() for name, text in texts.items()}
        contents.update(files)
        for name, content in contents.items():
            self._path(folder + name).write_bytes(content)

    def _move_into_place(self, outdated: Sequence[str]) -> None:
        for name in outdated:
            (self._draft / name).unlink(missing_ok=True)
            (self._out / name).unlink(missing_ok=True)
        drafts = [path for path in self._draft.rglob("*") if path.is_file()]
        written = set()
        for draft in sorted(drafts):
            target = self._out / draft.relative_to(self._draft)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(draft, target)
            written.add(target)
        for folder in ["", *self._folders.values()]:
            _remove_leftovers(self._out / folder, written)
            _warn_of_other_scores(self._out / folder / ENROLLED_SCORES, written)


def _remove_leftovers(folder: Path, written: set[Path]) -> None:
    """Remove the figures and the gaps that only an earlier run wrote.

    They would pass for this run's, and its beats must not linger.
    """
    figures = [path for path in (folder / "figures").glob("*") if re.fullmatch(_FIGURE, path.name)]
    for path in [*figures, folder / GAPS_FILE]:
        if path not in written:
            path.unlink(missing_ok=True)


def _warn_of_other_scores(folder: Path, written: set[Path]) -> None:
    others = sorted(set(folder.glob("*.csv")) - written)
    if others:
        log.warning(
            "%s also holds files that are not from this run, such as %s (%d in all); "
            "give each comparison its own --out",
            folder,
            others[0].name,
            len(others),
        )


def _moved(result: dict[str, Any], folder: str) -> dict[str, Any]:
    """Return a result, or a run, whose score files are named from the folder above its set's."""
    moved = dict(result)
    for kind in _SCORE_KINDS:
        if result[kind.key]:
            moved[kind.key] = folder + result[kind.key]
    if "runs" in result:
        moved["runs"] = [_moved(run, folder) for run in result["runs"]]
    return moved
