"""Running trials: features for every recording, then a fit and scores for every pipeline."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio._harness import tasks
from ecgbio._harness.cache import Cache
from ecgbio._harness.code import CodeDigests
from ecgbio._harness.protocols import Item
from ecgbio._harness.trials import Block, Trial
from ecgbio._harness.workers import Run, Task
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.extraction import require_leads
from ecgbio._pipeline.spec import Chain
from ecgbio._plugins.stages import Classifier
from ecgbio._system.hashing import digest
from ecgbio._system.progress import Progress
from ecgbio._types.errors import EcgbioError, UnusableSignal

_ITEMS_PER_TASK = 12
_SCORES_PER_TASK = 10_000_000
_SCORES_IN_MEMORY = 500_000


class Session:
    """One comparison's work. `loaded` keeps what came of each item, by identity."""

    def __init__(self, run: Run, cache: Cache, scratch: Path, progress: Progress) -> None:
        self._run, self._cache, self._scratch, self._progress = run, cache, scratch, progress
        self._code = CodeDigests()
        self._chain_keys: dict[str, list[str]] = {}
        self.loaded: dict[Any, tasks.Loaded] = {}

    def extract(self, trials: Sequence[Trial]) -> None:
        chains: dict[str, Chain] = {}
        for trial in trials:
            own = [(self._code.of_steps(chain), chain) for chain in trial.spec.chains()]
            self._chain_keys[trial.name] = [key for key, _ in own]
            chains.update(own)
        splits = {id(split): split for trial in trials for split in trial.splits}
        unique = {item.identity: item for split in splits.values() for item in split.items}
        items = sorted(unique.values(), key=lambda item: (item.entry.key, item.part))
        batches = [items[i : i + _ITEMS_PER_TASK] for i in range(0, len(items), _ITEMS_PER_TASK)]
        self._progress("Features", 0, len(items))
        work = (partial(tasks.extract, batch, chains, self._cache) for batch in batches)
        for index, results in self._run(work):
            self.loaded.update(
                zip((item.identity for item in batches[index]), results, strict=True)
            )
            self._progress("Features", len(self.loaded), len(items))

    def score(self, trials: Sequence[Trial]) -> Iterator[Trial]:
        """Yield each trial that does not fail, as soon as it has all its scores."""
        wanted = []
        for trial in trials:
            size = max(_SCORES_PER_TASK // len(trial.subjects), 1)
            for fold, split in enumerate(trial.splits):
                starts = range(0, len(split.probes), size)
                trial.blocks += [Block(fold, split.probes[i : i + size]) for i in starts]
            self._note_failures(trial)
            wanted += [(trial, block) for block in trial.blocks if not trial.error]
        waiting = Counter(trial.name for trial, _ in wanted)
        self._progress("Scores", 0, len(wanted))
        for done, (trial, block, result) in enumerate(self._results(wanted), 1):
            self._keep(trial, block, result)
            self._progress("Scores", done, len(wanted))
            waiting[trial.name] -= 1
            if not waiting[trial.name] and not trial.error:
                yield trial

    def _results(
        self, wanted: Sequence[tuple[Trial, Block]]
    ) -> Iterator[tuple[Trial, Block, dict[str, Any]]]:
        missing = []
        for trial, block in wanted:
            block.key = self._key(trial, block)
            if (stored := self._cache.get(block.key)) is None:
                missing.append((trial, block))
            else:
                yield trial, block, stored
        # A long task that starts last leaves the other workers idle.
        missing.sort(key=lambda found: self._effort(found[0]), reverse=True)
        for index, result in self._run(self._task(trial, block) for trial, block in missing):
            trial, block = missing[index]
            if "error" not in result:
                self._cache.put(block.key, result)
            yield trial, block, result

    def _effort(self, trial: Trial) -> tuple[int, int]:
        """Guess a trial's work: how many classifiers it trains, then the size of a template."""
        steps = trial.spec.steps()
        trained = sum(issubclass(s.stage, Classifier) and s.stage.learns for s in steps)
        templates = (self._template(trial, item) for item in trial.splits[0].reference)
        return trained, sum(features.values.size for features in next(filter(None, templates), ()))

    def _why_not(self, trial: Trial, item: Item) -> str:
        loaded = self.loaded[item.identity]
        try:
            require_leads(trial.spec, loaded.n_leads)
        except UnusableSignal as error:
            return loaded.unreadable or str(error)
        reasons = (loaded.unusable.get(key) for key in self._chain_keys[trial.name])
        return next(filter(None, reasons), "")

    def _note_failures(self, trial: Trial) -> None:
        for item in (item for split in trial.splits for item in split.items):
            crashed = self.loaded[item.identity].crashed
            if reason := self._why_not(trial, item):
                trial.not_acquired[item.key] = reason
            elif crashes := [crashed[k] for k in self._chain_keys[trial.name] if k in crashed]:
                trial.error = crashes[0]
                return
        trial.n_enrolled = min(
            len({item.entry.subject for item in split.reference if not self._why_not(trial, item)})
            for split in trial.splits
        )
        if not trial.n_enrolled:
            trial.error = f"nobody could be enrolled: {next(iter(trial.not_acquired.values()))}"

    def _template(self, trial: Trial, item: Item) -> Template | None:
        if self._why_not(trial, item):
            return None
        features = self.loaded[item.identity].features
        return tuple(features[key][0] for key in self._chain_keys[trial.name])

    def _enrolment(self, trial: Trial, items: Sequence[Item]) -> Enrolment | None:
        pairs = [(t, item.entry.subject) for item in items if (t := self._template(trial, item))]
        return Enrolment.of([t for t, _ in pairs], [s for _, s in pairs]) if pairs else None

    def _key(self, trial: Trial, block: Block) -> str:
        def described(items: Sequence[Item]) -> Iterator[tuple[str, str]]:
            return ((item.entry.subject, self.loaded[item.identity].digest) for item in items)

        split = trial.splits[block.fold]
        sets = [
            list(described(items)) for items in (split.background, split.reference, block.probes)
        ]
        return digest(self._code.of_steps(trial.spec.steps()), trial.spec.as_data(), sets)

    def _task(self, trial: Trial, block: Block) -> Task:
        split = trial.splits[block.fold]
        try:
            enrolment = self._enrolment(trial, split.reference)
            background = self._enrolment(trial, split.background)
        except EcgbioError as error:
            return partial(dict, error=str(error))
        assert enrolment is not None
        probes = [self._template(trial, item) for item in block.probes]
        return partial(tasks.score, trial.spec, enrolment, background, trial.subjects, probes)

    def _keep(self, trial: Trial, block: Block, result: dict[str, Any]) -> None:
        if "error" in result:
            trial.error = result["error"]
            return
        block.stored = result["scores"]
        if result["scores"].size > _SCORES_IN_MEMORY:
            block.stored = self._scratch / f"{id(block)}.npy"
            np.save(block.stored, result["scores"])
        column = {subject: index for index, subject in enumerate(trial.subjects)}
        for index, (probe, winners) in enumerate(zip(block.probes, result["winners"], strict=True)):
            if index in result["refused"]:
                trial.not_acquired[probe.key] = result["refused"][index]
            if probe.entry.subject in column:
                trial.rows += len(winners)
                trial.right_rows += int((winners == column[probe.entry.subject]).sum())
            features = self.loaded[probe.identity].features
            own = {key for key in self._chain_keys[trial.name] if key in features}
            trial.probes_s += sum(features[key][1] for key in own)
        trial.fit_s = max(trial.fit_s, result["fit_s"])
        trial.probes_s += result["score_s"]
