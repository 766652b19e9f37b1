"""Training a spec's stages on people who are neither enrolled nor probed.

Extractors are trained first, and then the stages on rows, from the leaves up. A projection that
feeds a trained stage is fitted on the training people and frozen, since the trained stage would be
wrong behind a projection that was fitted again on the enrolled people.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

import ecgbio
from ecgbio._pipeline.enrolment import check_widths
from ecgbio._pipeline.extraction import Runner
from ecgbio._pipeline.spec import Chain, NodeSpec, Spec, Training, fits_rows
from ecgbio._pipeline.trained import step_with_state
from ecgbio._pipeline.training_set import Example, Passed, labels_of, pass_through, preprocessed
from ecgbio._pipeline.tree import read_only
from ecgbio._pipeline.trials import trials_of
from ecgbio._plugins.steps import Step
from ecgbio._plugins.training import TrainingRecordings, TrainingRows, TrainingTrial
from ecgbio._plugins.weights import Seen
from ecgbio._system.hashing import digest
from ecgbio._system.process import one_thread, seeded_torch
from ecgbio._system.progress import Progress
from ecgbio._types.errors import EcgbioError, UnusableSignal, describe, log
from ecgbio._types.features import Features
from ecgbio._types.recording import Recording

_MIN_PEOPLE = 2
Rows = list[Features]
"""The rows of each training recording, at one place in the tree."""


def _no_progress(phase: str, done: int, size: int) -> None:
    """Show nothing."""


def train_spec(
    spec: Spec,
    examples: Sequence[Example],
    *,
    seed: int = 0,
    jobs: int = 1,
    device: str = "cpu",
    progress: Progress = _no_progress,
    passed: Sequence[Passed] | None = None,
    workspace: Path | None = None,
) -> Spec:
    """Return the spec with weights, in memory, for every step that has none and can learn.

    `passed` holds what came of each example in the spec's chains, if that is known already.
    Extractors may keep their work in the folder `workspace`, to resume after an interruption.
    """
    if not spec.trainable:
        return spec
    with one_thread():
        return _Trainer(spec, list(examples), seed, jobs, device, progress, passed, workspace).run()


@dataclass
class _Trainer:
    """One training. `examples` loses the recordings that turn out to be unusable.

    `trials` holds what each fuser that trains on scores will get, by the `id` of its step.
    """

    spec: Spec
    examples: list[Example]
    seed: int
    jobs: int
    device: str
    progress: Progress
    passed: Sequence[Passed] | None
    workspace: Path | None
    trials: dict[int, list[TrainingTrial]] = field(default_factory=dict)

    def run(self) -> Spec:
        spec = self.spec
        gate = tuple(filter(None, [spec.gate]))
        self._hold_trials(spec.root, (), 0)
        if any(chain[-1].untrained for chain in spec.chains()):
            self._load([chain[:-1] for chain in spec.chains()])
            spec = replace(spec, root=self._with_extractors(spec.root, gate))
        if spec.trainable:
            rows = self._load(spec.chains())
            spec = replace(spec, root=self._with_row_stages(spec.root, gate, iter(rows), False)[0])
        people = len({example.person for example in self.examples})
        return replace(spec, training=Training(spec.name, self.seen.data, people))

    def _hold_trials(self, node: NodeSpec, before: Chain, first_chain: int) -> None:
        """Prepare each fuser's trials while its branches are untrained, and so know nobody."""
        before += node.preprocess
        if (
            node.fuse
            and node.fuse.untrained
            and getattr(node.fuse.stage, "trains_on_scores", False)
        ):
            branches = replace(self.spec, root=NodeSpec(before, branches=node.branches))
            own = slice(first_chain, first_chain + len(branches.chains()))
            self.trials[id(node.fuse)] = self._trials_of(branches, own)
        for branch in node.branches:
            self._hold_trials(branch, before, first_chain)
            first_chain += len(list(branch.chains(())))

    def _trials_of(self, branches: Spec, chains: slice) -> list[TrainingTrial]:
        if not any(chain[-1].untrained for chain in self.spec.chains()):
            self.passed = self.passed or self._passed(self.examples, self.spec.chains())

        def known(places: list[int]) -> list[Passed] | None:
            found = self.passed and [self.passed[place] for place in places]
            return [replace(own, features=own.features[chains]) for own in found] if found else None

        def passed(spec: Spec, places: list[int]) -> Sequence[Passed]:
            return known(places) or self._passed([self.examples[n] for n in places], spec.chains())

        def trained(places: list[int]) -> Spec:
            examples = [self.examples[place] for place in places]
            return replace(
                self, spec=branches, examples=examples, passed=known(places), trials={}
            ).run()

        return trials_of(branches, self.examples, passed, trained, self.seed)

    def _passed(self, examples: Sequence[Example], chains: Sequence[Chain]) -> list[Passed]:
        shown = partial(self.progress, f"Loading for {self.spec.name}")
        return pass_through(examples, chains, self.spec.leads, self.jobs, shown)

    def _load(self, chains: Sequence[Chain]) -> list[Rows]:
        """Drop the recordings that any chain cannot use, and return each extractor's rows."""
        passed = self.passed or self._passed(self.examples, chains)
        problems = [found.problem for found in passed if found.problem]
        self.examples = list(compress(self.examples, [not found.problem for found in passed]))
        passed = [found for found in passed if not found.problem]
        people = {example.person for example in self.examples}
        if len(people) < _MIN_PEOPLE:
            reason = (
                f" ({len(problems)} recordings are unusable, as {problems[0]})" if problems else ""
            )
            raise EcgbioError(
                f"training needs at least {_MIN_PEOPLE} people with usable recordings, and has "
                f"{len(people)}{reason}; add data"
            )
        if problems:
            log.info(
                "training leaves out %d unusable recordings, as %s", len(problems), problems[0]
            )
        self.labels = labels_of(self.examples)
        names = [example.data for example in self.examples]
        self.seen = Seen.of(names, people, [lead for found in passed for lead in found.landmarks])
        return [list(rows) for rows in zip(*(found.features for found in passed), strict=True)]

    def _with_extractors(self, node: NodeSpec, before: Chain) -> NodeSpec:
        before += node.preprocess
        if node.extract is None or not node.extract.untrained:
            branches = tuple(self._with_extractors(branch, before) for branch in node.branches)
            return replace(node, branches=branches)
        runner = Runner(before)
        loaders = [partial(preprocessed, example.entry, runner) for example in self.examples]
        shown = self._shown(node.extract)
        folder = self.workspace and self.workspace / self._key((*before, node.extract))
        recordings = TrainingRecordings(loaders, self.labels, self.jobs, self.device, shown, folder)
        step, stage = self._trained(node.extract, before, recordings)
        _require_same_rows(step, stage, recordings[0])
        return replace(node, extract=step)

    def _key(self, chain: Chain) -> str:
        """Return a name that only a training of the same steps on the same recordings has."""
        data = [own.tobytes() for own in (self.seen.fingerprints, *vars(self.labels).values())]
        steps = [step.identity for step in chain]
        return digest(ecgbio.__version__, steps, self.seed, self.device, *map(digest, data))

    def _with_row_stages(
        self, node: NodeSpec, before: Chain, leaves: Iterator[Rows], feeds_training: bool
    ) -> tuple[NodeSpec, Rows]:
        """Train a node and those below it. Its rows are returned if `feeds_training` is true."""
        before += node.preprocess
        own = [step for step in (node.extract, node.fuse, *node.project, node.classify) if step]
        combines_scores = node.fuse is not None and not node.joins_features
        if feeds_training and combines_scores:
            raise EcgbioError(f"{own[0].name} fuses scores, so it has no rows to train a fuser on")
        trials = self.trials.get(id(node.fuse))
        wanted = feeds_training or (any(step.untrained for step in own) and not trials)
        below = [self._with_row_stages(b, before, leaves, wanted) for b in node.branches]
        node = replace(node, branches=tuple(branch for branch, _ in below))
        rows = next(leaves) if node.extract else []
        feeding = [*before, *(step for branch in node.branches for step in branch.steps())]
        if trials:
            node = replace(node, fuse=self._trained(own[0], feeding, trials)[0])
        if not wanted:
            return node, []

        done = []
        for place, step in enumerate(own):
            if step.untrained:
                inputs = [self._stacked(r, step) for _, r in below] if step is node.fuse else None
                step = self._trained(step, feeding, inputs or self._stacked(rows, step))[0]
            feeds = feeds_training or any(later.untrained for later in own[place + 1 :])
            if feeds and step.kind == "fuser":
                fuser = step.build()
                rows = [fuser.join(parts) for parts in zip(*(r for _, r in below), strict=True)]
            elif feeds and step.kind != "classifier":
                step = self._frozen(step, feeding, rows) if fits_rows(step) else step
                stage = step.build()
                rows = [own.with_values(stage.transform(read_only(own.values))) for own in rows]
            feeding.append(step)
            done.append(step)
        first, last = done.pop(0), done.pop() if node.classify else None
        source: dict[str, Any] = {"extract" if node.extract else "fuse": first}
        return replace(node, **source, project=tuple(done), classify=last), rows

    def _stacked(self, rows: Rows, step: Step) -> TrainingRows:
        check_widths({own.values.shape[1] for own in rows})
        values = read_only(np.concatenate([own.values for own in rows]))
        recordings = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        return TrainingRows(values, self.labels[recordings], self.device, self._shown(step))

    def _shown(self, step: Step) -> Callable[[int, int], None]:
        return partial(self.progress, f"Training {step.name}")

    def _trained(self, step: Step, feeding: Sequence[Step], training: Any) -> tuple[Step, Any]:
        stage = step.build()
        as_built = dict(vars(stage))
        try:
            train_stage(step, stage, training, self.seed)
        except Exception as error:
            raise EcgbioError(f"{step.name} could not be trained: {describe(error)}") from error
        width = training.values.shape[1] if isinstance(training, TrainingRows) else 0
        return step_with_state(step, stage, as_built, feeding, self.seen, False, width), stage

    def _frozen(self, step: Step, feeding: Sequence[Step], rows: Rows) -> Step:
        stage, training = step.build(), self._stacked(rows, step)
        as_built = dict(vars(stage))
        stage.fit(training.values, training.labels.people)
        return step_with_state(step, stage, as_built, feeding, self.seen, frozen=True)


def train_stage(step: Step, stage: Any, training: Any, seed: int) -> None:
    """Call `train`, with torch seeded by the stage's own seed, or else by the run's."""
    if step.is_ours:  # these seed themselves, and torch takes seconds to import
        stage.train(training)
        return
    with seeded_torch(seed if step.seed is None else step.seed):
        stage.train(training)


def _require_same_rows(step: Step, stage: Any, recording: Recording) -> None:
    """Refuse an extractor whose saved attributes do not hold all that it learned."""
    try:
        before, after = (own.extract(recording).values for own in (stage, step.build()))
    except UnusableSignal:
        return
    if before.shape != after.shape or not np.allclose(
        before, after, 0.01, 0.01 * abs(before).max()
    ):
        raise EcgbioError(
            f"the extractor {step.name} gives other rows once it is saved and loaded; keep all "
            "that it learns in attributes that end in an underscore, and let `extract` draw "
            "nothing at random: a torch module needs `.eval()` for that"
        )
