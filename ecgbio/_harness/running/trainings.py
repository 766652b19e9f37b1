"""Training the pipelines of a comparison: each once for each set of training people."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ecgbio._harness.planning.splits import Item
from ecgbio._harness.planning.trials import Trial
from ecgbio._harness.running.extracting import FeatureTable, PipelineFeatures
from ecgbio._harness.running.people import Fingerprints
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.training import train_spec
from ecgbio._pipeline.training_set import Example, Passed
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import Weights
from ecgbio._system.hashing import digest
from ecgbio._types.errors import by_topic, describe, log
from ecgbio._types.features import Array

Learned = list[Array | None] | str
"""The bytes of each step's weights file, or why training failed. The cache can hold both."""


@dataclass(frozen=True)
class _Job:
    key: str
    spec: Spec
    examples: Sequence[Example]
    seed: int
    passed: Sequence[Passed] | None = None


class Trainings:
    """Trains pipelines, and remembers what they learned for the rest of the run."""

    def __init__(
        self, resources: Resources, fingerprints: Fingerprints, table: FeatureTable, device: str
    ) -> None:
        self._table = table
        self._resources, self._fingerprints, self._device = resources, fingerprints, device
        self._learned: dict[str, Learned] = {}

    def train(self, trials: Sequence[Trial]) -> None:
        """Replace each round's pipeline with one that is trained, if it can learn and has data."""
        rounds = [
            (trial, own)
            for trial in trials
            for own in trial.rounds
            if not trial.error and own.spec.trainable and own.group.training is not None
        ]
        data = {g: self._digest_of(g.training or []) for g in {own.group for _, own in rounds}}
        jobs = [
            _Job(self._key(r.spec, data[r.group], t.seed), r.spec, r.group.training or [], t.seed)
            for t, r in rounds
        ]
        self._learn(list({job.key: job for job in jobs if job.key not in self._learned}.values()))
        for (trial, own), job in zip(rounds, jobs, strict=True):
            learned = self._learned[job.key]
            if isinstance(learned, str):
                trial.error = trial.error or learned
            else:
                own.spec = _with_weights(own.spec, learned)

    def _digest_of(self, examples: Sequence[Example]) -> str:
        """Hash the signals, and all that their labels are made from."""
        signals = self._fingerprints.of([example.entry for example in examples])
        labels: list[Hashable] = [
            (e.person, e.data, e.entry.date, e.entry.attributes.get("condition")) for e in examples
        ]
        return digest([signal.digest for signal in signals], labels)

    def _key(self, spec: Spec, data: str, seed: int) -> str:
        code = self._resources.key_of(spec.steps())
        return digest("training", code, spec.identity(), self._device, data, seed)

    def _learn(self, jobs: Sequence[_Job]) -> None:
        missing = []
        for job in jobs:
            if (stored := self._resources.cache_for(job.spec.steps()).get(job.key)) is None:
                missing.append(job)
            else:
                self._learned[job.key] = stored
        for index, learned in self._results(self._with_features(missing)):
            job = missing[index]
            self._learned[job.key] = learned
            if not isinstance(learned, str):
                self._resources.cache_for(job.spec.steps()).put(job.key, learned)

    def _with_features(self, jobs: Sequence[_Job]) -> list[_Job]:
        """Extract once what the folds and their tests share: the rows of untrainable extractors."""
        views = {
            job.key: PipelineFeatures(self._table, job.spec)
            for job in jobs
            if not any(chain[-1].untrained for chain in job.spec.chains())
        }
        items = {job.key: [Item(example.entry) for example in job.examples] for job in jobs}
        if views:
            self._table.fill((view, items[key]) for key, view in views.items())
        every = (warning for key, view in views.items() for warning in view.warnings(items[key]))
        for warning in by_topic(every):
            log.warning("%s", warning)

        def passed(view: PipelineFeatures, item: Item) -> Passed:
            if problem := view.why_unusable(item):
                return Passed(problem=f"{item.key}: {problem}")
            marks = [set(lead.tolist()) for lead in self._table[item].fingerprint.by_lead]
            return Passed(marks, list(view.template(item) or ()))

        # A stage that raised is left to raise again in the training, which then reports it.
        return [
            replace(job, passed=[passed(view, item) for item in items[job.key]])
            if (view := views.get(job.key)) and not any(map(view.crash, items[job.key]))
            else job
            for job in jobs
        ]

    def _results(self, jobs: Sequence[_Job]) -> Iterator[tuple[int, Learned]]:
        workers, progress = self._resources.workers, self._resources.progress
        # In this process a training can show its own steps, and has the graphics card to itself.
        one_at_a_time = workers.size == 1 or len(jobs) == 1 or self._device != "cpu"
        if workers.is_local and one_at_a_time:
            for index, job in enumerate(jobs):
                shown = partial(self._show, f" ({index + 1} of {len(jobs)})")
                yield index, _train(job, device=self._device, jobs=workers.size, progress=shown)
        elif jobs:
            progress("Training", 0, len(jobs))
            results = workers(partial(_train, job, device=self._device) for job in jobs)
            for done, result in enumerate(results, 1):
                progress("Training", done, len(jobs))
                yield result

    def _show(self, count: str, phase: str, done: int, size: int) -> None:
        self._resources.progress(phase + count, done, size)


def _train(job: _Job, **options: Any) -> Learned:
    if not job.examples:
        return "nobody is left to train on, as all of --train is under test; use --folds K instead"
    try:
        trained = train_spec(job.spec, job.examples, seed=job.seed, passed=job.passed, **options)
    except (Exception, SystemExit) as error:
        return describe(error)
    learned: list[Array | None] = []

    def note(step: Step) -> Step:
        learned.append(np.frombuffer(step.trained.content, np.uint8) if step.trained else None)
        return step

    trained.with_steps(note)  # so that `_with_weights` meets the steps in the same order
    return learned


def _with_weights(spec: Spec, learned: Sequence[Array | None]) -> Spec:
    contents = iter(learned)

    def restored(step: Step) -> Step:
        content = next(contents)
        return step if content is None else replace(step, trained=Weights.parse(content.tobytes()))

    return spec.with_steps(restored)
