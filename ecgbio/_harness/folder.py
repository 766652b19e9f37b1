"""The folder of results. An earlier run's files stay as they are until all new ones are written."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgbio._evaluation.metrics import Tally
from ecgbio._evaluation.score_files import file_stems, write_scores
from ecgbio._harness.trials import Trial
from ecgbio._types.errors import EcgbioError, describe, log


class ResultsFolder:
    def __init__(self, out: Path, trials: Sequence[Trial]) -> None:
        self._out = out
        stems = file_stems([trial.name for trial in trials])
        self._names = {name: f"scores/{stem}.csv" for name, stem in stems.items()}
        try:
            (out / "scores").mkdir(parents=True, exist_ok=True)
            self._draft = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
            (self._draft / "scores").mkdir()
        except OSError as error:
            raise EcgbioError(f"cannot write to {describe(error)}; choose another --out") from error

    def add_scores(self, trial: Trial) -> None:
        write_scores(trial.score_rows(), trial.subjects, self._draft / self._names[trial.name])

    def finish(self, document: dict[str, Any], tallies: Mapping[str, Tally]) -> None:
        """Write the tables and the report, and note each result's score file in `document`."""
        from ecgbio._report.page import render_report
        from ecgbio._report.tables import latex, markdown, ranking

        for result in document["results"]:
            result["scores"] = None if result["error"] else self._names[result["pipeline"]]
        texts = {
            "results.json": json.dumps(document, indent=1, allow_nan=False, default=str) + "\n",
            "results.md": markdown(ranking(document)),
            "results.tex": latex(ranking(document)),
            "report.html": render_report(document, tallies),
        }
        for name, text in texts.items():
            (self._draft / name).write_text(text, "utf-8")
        for name in [*self._names.values(), *texts]:
            if (self._draft / name).exists():
                shutil.move(self._draft / name, self._out / name)
            else:  # an earlier run's scores would pass for those of a pipeline that failed
                (self._out / name).unlink(missing_ok=True)
        scores = self._out / "scores"
        own = {self._out / name for name in self._names.values()}
        if others := sorted(set(scores.glob("*.csv")) - own):
            log.warning(
                "%s also holds files that are not from this run, such as %s (%d in all); "
                "give each comparison its own --out",
                scores,
                others[0].name,
                len(others),
            )

    def close(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
