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
from ecgbio._pipeline.training_set import ChainOutcome, Example
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import Weights
from ecgbio._system.hashing import digest
from ecgbio._types.errors import by_topic, describe, log
from ecgbio._types.features import Array

TrainingOutcome = list[Array | None] | str
"""The bytes of each step's weights file, or why training failed. The cache can hold both."""


@dataclass(frozen=True)
class _Job:
    """One training.

    Attributes:
        key: Its name in the cache, which is equal for trainings with the same outcome.
        spec: The pipeline to train.
        examples: The recordings to train on.
        seed: The source of its random choices.
        outcomes: The features of each example, if they are extracted already.
    """

    key: str
    spec: Spec
    examples: Sequence[Example]
    seed: int
    outcomes: Sequence[ChainOutcome] | None = None


class Trainings:
    """Trains pipelines, and remembers what they learned for the rest of the run."""

    def __init__(
        self, resources: Resources, fingerprints: Fingerprints, table: FeatureTable, device: str
    ) -> None:
        self._table = table
        self._resources, self._fingerprints, self._device = resources, fingerprints, device
        self._outcomes: dict[str, TrainingOutcome] = {}

    def train(self, trials: Sequence[Trial]) -> None:
        """Replace each round's pipeline with one that is trained, if it can learn and has data."""
        rounds = [
            (trial, round_)
            for trial in trials
            for round_ in trial.rounds
            if not trial.error and round_.spec.trainable and round_.group.training is not None
        ]
        groups = {round_.group for _, round_ in rounds}
        data_digests = {group: self._digest_of(group.training or []) for group in groups}
        jobs = []
        for trial, round_ in rounds:
            key = self._key(round_.spec, data_digests[round_.group], trial.seed)
            jobs.append(_Job(key, round_.spec, round_.group.training or [], trial.seed))
        new_jobs = {job.key: job for job in jobs if job.key not in self._outcomes}
        self._learn(list(new_jobs.values()))
        for (trial, round_), job in zip(rounds, jobs, strict=True):
            outcome = self._outcomes[job.key]
            if isinstance(outcome, str):
                trial.error = trial.error or outcome
            else:
                round_.spec = _with_weights(round_.spec, outcome)

    def _digest_of(self, examples: Sequence[Example]) -> str:
        """Hash the signals, and all that their labels are made from."""
        fingerprints = self._fingerprints.of([example.entry for example in examples])
        labels: list[Hashable] = []
        for example in examples:
            condition = example.entry.attributes.get("condition")
            labels.append((example.person, example.data, example.entry.date, condition))
        return digest([fingerprint.digest for fingerprint in fingerprints], labels)

    def _key(self, spec: Spec, data_digest: str, seed: int) -> str:
        code = self._resources.key_of(spec.steps())
        return digest("training", code, spec.identity(), self._device, data_digest, seed)

    def _learn(self, jobs: Sequence[_Job]) -> None:
        """Get the outcome of each job, from the cache or else by training."""
        missing = []
        for job in jobs:
            stored = self._resources.cache_for(job.spec.steps()).get(job.key)
            if stored is None:
                missing.append(job)
            else:
                self._outcomes[job.key] = stored
        for index, outcome in self._run(self._with_features(missing)):
            job = missing[index]
            self._outcomes[job.key] = outcome
            if not isinstance(outcome, str):
                self._resources.cache_for(job.spec.steps()).put(job.key, outcome)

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
        warnings = (warning for key, view in views.items() for warning in view.warnings(items[key]))
        for warning in by_topic(warnings):
            log.warning("%s", warning)

        with_features = []
        for job in jobs:
            view = views.get(job.key)
            # A stage that raised is left to raise again in the training, which then reports it.
            if view is None or any(map(view.crash, items[job.key])):
                with_features.append(job)
            else:
                outcomes = [self._outcome(view, item) for item in items[job.key]]
                with_features.append(replace(job, outcomes=outcomes))
        return with_features

    def _outcome(self, view: PipelineFeatures, item: Item) -> ChainOutcome:
        """Return an item's landmarks and features in the form that training takes."""
        if problem := view.why_unusable(item):
            return ChainOutcome(problem=f"{item.key}: {problem}")
        landmarks = [set(lead.tolist()) for lead in self._table[item].fingerprint.by_lead]
        return ChainOutcome(landmarks, list(view.template(item) or ()))

    def _run(self, jobs: Sequence[_Job]) -> Iterator[tuple[int, TrainingOutcome]]:
        """Yield the place and the outcome of each job as it finishes."""
        workers, progress = self._resources.workers, self._resources.progress
        # In this process a training can show its own steps, and has the graphics card to itself.
        one_at_a_time = workers.size == 1 or len(jobs) == 1 or self._device != "cpu"
        if workers.is_local and one_at_a_time:
            for index, job in enumerate(jobs):
                show = partial(self._show_progress, f" ({index + 1} of {len(jobs)})")
                yield index, _train(job, device=self._device, jobs=workers.size, progress=show)
        elif jobs:
            progress("Training", 0, len(jobs))
            results = workers(partial(_train, job, device=self._device) for job in jobs)
            for n_done, result in enumerate(results, 1):
                progress("Training", n_done, len(jobs))
                yield result

    def _show_progress(self, suffix: str, phase: str, n_done: int, n_steps: int) -> None:
        self._resources.progress(phase + suffix, n_done, n_steps)


def _train(job: _Job, **options: Any) -> TrainingOutcome:
    if not job.examples:
        return "nobody is left to train on, as all of --train is under test; use --folds K instead"
    try:
        trained = train_spec(
            job.spec, job.examples, seed=job.seed, outcomes=job.outcomes, **options
        )
    except (Exception, SystemExit) as error:
        return describe(error)
    weights_files: list[Array | None] = []

    def note(step: Step) -> Step:
        weights_files.append(
            np.frombuffer(step.trained.content, np.uint8) if step.trained else None
        )
        return step

    trained.with_steps(note)  # so that `_with_weights` meets the steps in the same order
    return weights_files


def _with_weights(spec: Spec, weights_files: Sequence[Array | None]) -> Spec:
    contents = iter(weights_files)

    def restored(step: Step) -> Step:
        content = next(contents)
        return step if content is None else replace(step, trained=Weights.parse(content.tobytes()))

    return spec.with_steps(restored)
