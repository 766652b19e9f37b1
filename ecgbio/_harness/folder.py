"""Writing a comparison's trials to the folder of results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgbio._evaluation.rows import Row
from ecgbio._evaluation.tally import Tally
from ecgbio._harness.results import folds_of
from ecgbio._harness.trials import Trial
from ecgbio._report import folder


class ResultsFolder:
    def __init__(self, out: Path, trials: Sequence[Trial]) -> None:
        self._folder = folder.ResultsFolder(out)
        self._scored: list[Trial] = []

    def add_scores(self, trial: Trial) -> None:
        self._scored.append(trial)

    def finish(self, document: dict[str, Any], tallies: Mapping[str, Tally]) -> None:
        seed = document["seed"]
        for trial in self._scored:
            for fold, block in zip(folds_of(trial), trial.blocks, strict=True):
                self._folder.add_scores(trial.name, seed, fold, [block.scores])
        rows = [Row(name, {seed: tally}) for name, tally in tallies.items()]
        self._folder.finish([folder.Study(document, rows)])

    def close(self) -> None:
        self._folder.close()
