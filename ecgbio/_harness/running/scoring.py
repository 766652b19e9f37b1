"""The coordinator's part of scoring: dividing rounds into blocks, and gathering their summaries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from ecgbio._evaluation.summaries import is_exact, own_columns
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
        trial: Whose round it is.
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
        size = max(_SCORES_PER_TASK // len(self.subjects), 1)
        if not self.exact:
            size = size if self.keep_scores else max(size, _PROBES_PER_LARGE_TASK)
            size += -size % scorer.probes_at_once(len(self.subjects))
        probes = self.round.split.probes
        owners = own_columns(self.subjects, [probe.subject for probe in probes])
        parts = [slice(start, start + size) for start in range(0, len(probes), size)]
        return [Block(self, probes[part], owners[part]) for part in parts]

    def fitting(self) -> Task:
        """Return the task that fits the pipeline."""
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
        people = [[s for s in self.subjects if halves.half_of[s] == half] for half in (0, 1)]
        usable = [probe for probe in split.probes if not self.view.why_unusable(probe)]
        sample = usable[:: len(usable) // SAMPLED_PROBES + 1]
        probes = [(probe.subject, self.view.template(probe) or ()) for probe in sample]
        return Refitting(people, background, probes)

    @cached_property
    def subject_halves(self) -> Array:
        """The half of each column of the scores."""
        assert self.round.halves is not None
        return self.round.halves.of(self.subjects)

    def _enrolment(self, items: Sequence[Item]) -> Enrolment | None:
        pairs = [(own, item.subject) for item in items if (own := self.view.template(item))]
        return Enrolment.of([own for own, _ in pairs], [s for _, s in pairs]) if pairs else None

    def effort(self) -> tuple[int, int]:
        """Guess its work: how many classifiers it trains, then the size of a template."""
        steps = self.round.spec.steps()
        trained = sum(issubclass(s.stage, Classifier) and s.stage.learns for s in steps)
        templates = filter(None, map(self.view.template, self.round.split.reference))
        return trained, sum(features.values.size for features in next(templates, ()))


@dataclass(eq=False)
class Block:
    """The probes of one task, and the columns of their owners. `key` is the cache's."""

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
        templates = [self.job.view.template(probe) for probe in self.probes]
        return scorer.Probes(
            templates, self.owners, self.job.exact, self.returns_scores, self.halves
        )


Outcome = tuple[Block, scorer.ScoredProbes | str]


def score(jobs: Sequence[Job], table: FeatureTable, resources: Resources) -> Iterator[Outcome]:
    """Yield what came of every block, from the cache or as workers finish it.

    Jobs of one block run side by side. A larger job is fitted once and has all the workers.
    """
    small, large = [], []
    for job in jobs:
        _set_keys(job, table, resources)
        cache, missing = resources.cache_for(job.round.spec.steps()), []
        for block in job.blocks:
            if block.returns_scores or (stored := cache.get(block.key)) is None:
                missing.append(block)
            else:
                yield block, scorer.ScoredProbes(**stored)
        if len(missing) > 1:
            large.append(missing)
        else:
            small += missing
    # A long task that starts last leaves the other workers idle.
    small.sort(key=lambda block: block.job.effort(), reverse=True)
    whole = (partial(_fit_and_score, block.job.fitting(), block.to_score()) for block in small)
    for index, result in resources.workers(whole):
        yield _cached(small[index], result, resources)
    for blocks in large:
        tasks = (partial(scorer.score, block.to_score()) for block in blocks)
        for index, result in resources.workers.sharing(blocks[0].job.fitting(), tasks):
            yield _cached(blocks[index], result, resources)


def _fit_and_score(fitting: Task, probes: scorer.Probes) -> scorer.ScoredProbes | str:
    return scorer.score(probes, fitting())


def _set_keys(job: Job, table: FeatureTable, resources: Resources) -> None:
    def described(items: Sequence[Item]) -> list[tuple[str, str, int | None]]:
        return [(item.subject, table[item].fingerprint.digest, item.beats) for item in items]

    spec, split = job.round.spec, job.round.split
    chains = {key for item in (split.reference[0], split.probes[0]) for key in job.view.keys(item)}
    code = resources.key_of(spec.steps()), sorted(chains), spec.identity()
    fit = digest(code, job.exact, described(split.background), described(split.reference))
    if halves := job.round.halves:
        fit = digest(fit, sorted(halves.half_of.items()), described(halves.background))
    for block in job.blocks:
        block.key = digest(fit, described(block.probes))


def _cached(block: Block, result: scorer.ScoredProbes | str, resources: Resources) -> Outcome:
    if not isinstance(result, str):
        cache = resources.cache_for(block.job.round.spec.steps())
        cache.put(block.key, vars(result) | {"scores": None, "stranger_scores": None})
    return block, result
