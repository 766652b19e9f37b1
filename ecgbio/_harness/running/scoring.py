"""The coordinator's part of scoring: dividing rounds into blocks, and gathering their summaries."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from ecgbio._evaluation.summaries import columns_of_owners, is_exact
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.planning.trials import Round, Trial
from ecgbio._harness.running import scorer
from ecgbio._harness.running.extracting import FeatureTable, PipelineFeatures
from ecgbio._harness.running.refitting import SAMPLED_PROBES, Refitting
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._plugins.stages import Classifier
from ecgbio._system.hashing import digest
from ecgbio._system.workers import Task, as_given
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array

_SCORES_PER_TASK = 4_000_000
# A task unpacks the fitted pipeline, which is worth it only for many probes. Scores that are kept
# cannot go in tasks that large.
_PROBES_PER_LARGE_TASK = 1000


@dataclass(eq=False)
class Job:
    """One round's scoring.

    Attributes:
        trial: The trial that the round belongs to.
        round: The pipeline and the recordings.
        view: The pipeline's features.
        keep_scores: Whether a score file is to be written.
    """

    trial: Trial
    round: Round
    view: PipelineFeatures
    keep_scores: bool

    @cached_property
    def subjects(self) -> list[str]:
        return self.round.split.subjects

    @cached_property
    def exact(self) -> bool:
        return is_exact(self.trial.n_scores)

    @cached_property
    def blocks(self) -> list["Block"]:
        """The probes, divided among tasks in the same way for any number of workers."""
        size = self._probes_per_block()
        probes = self.round.split.probes
        owners = columns_of_owners(self.subjects, [probe.subject for probe in probes])
        parts = [slice(start, start + size) for start in range(0, len(probes), size)]
        return [Block(self, probes[part], owners[part]) for part in parts]

    def _probes_per_block(self) -> int:
        size = max(_SCORES_PER_TASK // len(self.subjects), 1)
        if self.exact:
            return size
        if not self.keep_scores:
            size = max(size, _PROBES_PER_LARGE_TASK)
        n_at_once = scorer.probes_at_once(len(self.subjects))
        return math.ceil(size / n_at_once) * n_at_once

    def fitting(self) -> Task:
        """Return the task that fits the pipeline, or one that gives the reason why it cannot."""
        try:
            enrolment = self._enrolment(self.round.split.reference)
            background = self._enrolment(self.round.split.background)
            refitting = self._refitting(background)
        except EcgbioError as error:
            return partial(as_given, str(error))
        assert enrolment is not None
        return partial(scorer.fit, self.round.spec, enrolment, background, self.subjects, refitting)

    def _refitting(self, background: Enrolment | None) -> Refitting | None:
        halves, split = self.round.halves, self.round.split
        if halves is None:
            return None
        if len(halves.background) < len(split.background):
            background = self._enrolment(halves.background)
        first = [subject for subject in self.subjects if halves.half_of[subject] == 0]
        second = [subject for subject in self.subjects if halves.half_of[subject] == 1]
        usable = [probe for probe in split.probes if not self.view.why_unusable(probe)]
        stride = len(usable) // SAMPLED_PROBES + 1  # which leaves at most that many
        probes = [(probe.subject, self.view.template(probe) or ()) for probe in usable[::stride]]
        return Refitting([first, second], background, probes)

    @cached_property
    def subject_halves(self) -> Array:
        """The half of each column of the scores."""
        assert self.round.halves is not None
        return self.round.halves.of(self.subjects)

    def _enrolment(self, items: Sequence[Item]) -> Enrolment | None:
        """Enrol the items that were acquired, or return None if none was."""
        templates, subjects = [], []
        for item in items:
            if template := self.view.template(item):
                templates.append(template)
                subjects.append(item.subject)
        return Enrolment.of(templates, subjects) if templates else None

    def template_sizes(self) -> Iterator[int]:
        """Yield how many numbers each enrolled recording gave, if it was acquired."""
        for item in self.round.split.reference:
            if template := self.view.template(item):
                yield sum(features.values.size for features in template)

    def effort(self) -> tuple[int, int]:
        """Guess its work: how many classifiers it trains, then the size of a template."""
        stages = [step.stage for step in self.round.spec.steps()]
        n_learning = sum(issubclass(stage, Classifier) and stage.learns for stage in stages)
        return n_learning, next(self.template_sizes(), 0)


@dataclass(eq=False)
class Block:
    """The probes that one task scores.

    Attributes:
        job: The round's scoring that it is a part of.
        probes: The recordings to score.
        owners: The column of each probe's owner, or `STRANGER`.
        key: The name of its result in the cache.
    """

    job: Job
    probes: list[Item]
    owners: Array
    key: str = ""

    @property
    def returns_scores(self) -> bool:
        """Whether its scores must come back beside its summary. An exact summary holds them."""
        return self.job.keep_scores and not self.job.exact

    @property
    def halves(self) -> tuple[Array, Array] | None:
        """The half of each probe's owner and of each column, if strangers are measured."""
        if (halves := self.job.round.halves) is None:
            return None
        return halves.of(probe.subject for probe in self.probes), self.job.subject_halves

    def to_score(self) -> scorer.Probes:
        """Return what a worker needs to score these probes."""
        return scorer.Probes(
            templates=[self.job.view.template(probe) for probe in self.probes],
            owners=self.owners,
            exact=self.job.exact,
            keep_scores=self.returns_scores,
            halves=self.halves,
        )


Outcome = tuple[Block, scorer.ScoredProbes | str]
"""A block with its result, or with the reason why it has none."""


def score(jobs: Sequence[Job], table: FeatureTable, resources: Resources) -> Iterator[Outcome]:
    """Yield what came of every block, from the cache or as workers finish it.

    Jobs of one block run side by side. A larger job is fitted once and has all the workers.
    """
    lone_blocks: list[Block] = []
    large_jobs: list[list[Block]] = []
    for job in jobs:
        _set_keys(job, table, resources)
        cache = resources.cache_for(job.round.spec.steps())
        missing = []
        for block in job.blocks:
            stored = None if block.returns_scores else cache.get(block.key)
            if stored is None:
                missing.append(block)
            else:
                yield block, scorer.ScoredProbes(**stored)
        if len(missing) > 1:
            large_jobs.append(missing)
        else:
            lone_blocks += missing
    yield from _score_side_by_side(lone_blocks, resources)
    for blocks in large_jobs:
        yield from _score_with_one_fit(blocks, resources)


def _score_side_by_side(blocks: Sequence[Block], resources: Resources) -> Iterator[Outcome]:
    """Score blocks of different jobs. Each block's task fits its pipeline too."""
    # A long task that starts last leaves the other workers idle.
    blocks = sorted(blocks, key=lambda block: block.job.effort(), reverse=True)
    tasks = (partial(_fit_and_score, block.job.fitting(), block.to_score()) for block in blocks)
    for index, result in resources.workers(tasks):
        _store(blocks[index], result, resources)
        yield blocks[index], result


def _score_with_one_fit(blocks: Sequence[Block], resources: Resources) -> Iterator[Outcome]:
    """Score blocks of one job, whose fitted pipeline all workers share."""
    tasks = (partial(scorer.score, block.to_score()) for block in blocks)
    for index, result in resources.workers.sharing(blocks[0].job.fitting(), tasks):
        _store(blocks[index], result, resources)
        yield blocks[index], result


def _fit_and_score(fitting: Task, probes: scorer.Probes) -> scorer.ScoredProbes | str:
    return scorer.score(probes, fitting())


def _set_keys(job: Job, table: FeatureTable, resources: Resources) -> None:
    """Give each block of a job a cache key that covers all that its scores depend on."""

    def described(items: Sequence[Item]) -> list[tuple[str, str, int | None]]:
        return [(item.subject, table[item].fingerprint.digest, item.beats) for item in items]

    spec, split = job.round.spec, job.round.split
    # All enrolled recordings run through the same chains, and so do all probes.
    chain_keys = {*job.view.keys(split.reference[0]), *job.view.keys(split.probes[0])}
    code = resources.key_of(spec.steps()), sorted(chain_keys), spec.identity()
    fit_key = digest(code, job.exact, described(split.background), described(split.reference))
    if halves := job.round.halves:
        fit_key = digest(fit_key, sorted(halves.half_of.items()), described(halves.background))
    for block in job.blocks:
        block.key = digest(fit_key, described(block.probes))


def _store(block: Block, result: scorer.ScoredProbes | str, resources: Resources) -> None:
    """Put a block's result into the cache without its scores, unless it is a failure."""
    if not isinstance(result, str):
        cache = resources.cache_for(block.job.round.spec.steps())
        cache.put(block.key, vars(result) | {"scores": None, "stranger_scores": None})
