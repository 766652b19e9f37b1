"""The folder of results. An earlier run's files stay as they are until all new ones are written."""

import glob
import json
import operator
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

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
from ecgbio._system.outputs import prepare_folder
from ecgbio._types.errors import EcgbioError, describe, log
from ecgbio._types.features import Array

__all__ = ["GAPS_FILE", "Recordings", "ResultsFolder", "SetResults"]

GAPS_FILE = "gaps.json"
_FIGURE = r"(ranking|det|roc|cmc|distributions|confused-beats-\d+|(rank1|eer)-by-.+)\.(svg|pdf|csv)"
_WRITTEN = (
    *("results.json", "results.md", "results.tex", "report.html", GAPS_FILE, "figures/*"),
    *(f"{ENROLLED_SCORES}/*.csv", f"{STRANGER_SCORES}/*.csv"),
)
# The key that names a result's file in each folder, and a figure that it has if that file is whole.
_SCORE_FILES = [
    ("scores", ENROLLED_SCORES, "runs"),
    ("stranger_scores", STRANGER_SCORES, "stranger_eer"),
]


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
        self._scores: dict[tuple[str, str, int], str] = {}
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
            sets: One for each data set. Each result learns the name of its score file.
            command: What repeats the run, for the report.
            draw: Calls a `page.Drawing`, or returns the files that an equal one gave.
        """
        from ecgbio._report import page

        outdated = []
        for done in sets:
            folder = self._folders.get(done.document["data"], "")
            outdated += self._note_scores(folder, done.document["results"])
            files = page.render_report(done.document, done.rows, command, done.recordings, draw)
            if folder in self._gaps:
                gaps = {"format": 1, "gap_days": self._gaps[folder]}
                files[GAPS_FILE] = json.dumps(gaps, sort_keys=True).encode()
            self._write(folder, done.document, files)
        document = combine([done.document for done in sets])
        if self._folders:
            document["sets"] = [
                own | {"folder": self._folders[own["data"]]} for own in document["sets"]
            ]
            document["results"] = [
                _moved(result, self._folders[result["data"]]) for result in document["results"]
            ]
            self._write("", document, page.render_overview(document, command, draw))
        self._move_into_place(outdated)
        return document

    def close(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)

    def _score_file(self, folder: str, name: str, seed: int) -> str:
        if (folder, name, seed) not in self._scores:
            earlier = [(other, s) for place, other, s in self._scores if place == folder]
            stem = file_stems([*dict.fromkeys([*(other for other, _ in earlier), name])])[name]
            # A stem holds no "@", so a later seed's file cannot be another pipeline's.
            later = f"@seed{seed}" if any(other == name for other, _ in earlier) else ""
            self._scores[folder, name, seed] = f"{stem}{later}.csv"
        return self._scores[folder, name, seed]

    def _note_scores(self, folder: str, results: Sequence[dict[str, Any]]) -> list[str]:
        """Give each result its score files, and return those that an earlier run must not keep."""
        outdated = []
        for result, (key, kind, figure) in product(results, _SCORE_FILES):
            name, runs = result["pipeline"], result.get("runs", [])
            for run in runs:
                file = self._scores.get((folder, name, run["seed"]))
                is_whole = result[figure] is not None
                is_written = is_whole and (self._draft / f"{folder}{kind}/{file}").exists()
                run[key] = f"{kind}/{file}" if is_written else None
            result[key] = runs[0][key] if runs else None
            if not result[key]:  # old scores would pass for those of this run
                self._score_file(folder, name, runs[0]["seed"] if runs else 0)
                files = [file for at, file in self._scores.items() if at[:2] == (folder, name)]
                outdated += [f"{folder}{kind}/{file}" for file in files]
        return outdated

    def _path(self, name: str) -> Path:
        path = self._draft / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _write(self, folder: str, document: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        from ecgbio._report.tables import latex, markdown, ranking, warnings_of

        table = ranking(document)
        table.notes += warnings_of(document)
        texts = {
            "results.json": json.dumps(document, indent=1, allow_nan=False, default=str) + "\n",
            "results.md": markdown(table),
            "results.tex": latex(table),
        }
        for name, data in {**{k: text.encode() for k, text in texts.items()}, **files}.items():
            self._path(folder + name).write_bytes(data)

    def _move_into_place(self, outdated: Sequence[str]) -> None:
        for name in outdated:
            (self._draft / name).unlink(missing_ok=True)
            (self._out / name).unlink(missing_ok=True)
        new = {p.relative_to(self._draft) for p in self._draft.rglob("*") if p.is_file()}
        for path in sorted(new):
            (self._out / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self._draft / path, self._out / path)
        for folder in ["", *self._folders.values()]:
            # An earlier run's figures would pass for this run's, and its beats must not linger.
            figures = (self._out / folder / "figures").glob("*")
            ours = [path for path in figures if re.fullmatch(_FIGURE, path.name)]
            for path in [*ours, self._out / folder / GAPS_FILE]:
                if path.relative_to(self._out) not in new:
                    path.unlink(missing_ok=True)
            scores = self._out / folder / "scores"
            if others := sorted(set(scores.glob("*.csv")) - {self._out / path for path in new}):
                log.warning(
                    "%s also holds files that are not from this run, such as %s (%d in all); "
                    "give each comparison its own --out",
                    scores,
                    others[0].name,
                    len(others),
                )


def _moved(result: dict[str, Any], folder: str) -> dict[str, Any]:
    """Return a result whose score files are named from the folder above its data set's."""
    moved = result | {key: result[key] and folder + result[key] for key, _, _ in _SCORE_FILES}
    return moved | (
        {"runs": [_moved(r, folder) for r in result["runs"]]} if "runs" in result else {}
    )
