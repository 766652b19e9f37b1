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
from typing import Any, NamedTuple

import numpy as np

import ecgbio
from ecgbio._pipeline.enrolment import check_widths
from ecgbio._pipeline.extraction import Runner
from ecgbio._pipeline.spec import Chain, NodeSpec, Spec, Training, fits_rows
from ecgbio._pipeline.trained import step_with_state
from ecgbio._pipeline.training_set import (
    ChainOutcome,
    Example,
    labels_of,
    pass_through,
    preprocessed,
)
from ecgbio._pipeline.tree import read_only
from ecgbio._pipeline.trials import trials_of
from ecgbio._plugins.steps import Step
from ecgbio._plugins.training import TrainingRecordings, TrainingRows, TrainingTrial
from ecgbio._plugins.weights import TrainingRecord
from ecgbio._system.hashing import digest
from ecgbio._system.process import one_thread, seeded_torch
from ecgbio._system.progress import Progress
from ecgbio._types.errors import EcgbioError, UnusableSignal, describe, log
from ecgbio._types.features import Features
from ecgbio._types.recording import Recording

_MIN_PEOPLE = 2
_RELOAD_TOLERANCE = 0.01  # by what share an extractor's rows may change when it is saved and loaded

Rows = list[Features]
"""The rows of each training recording, at one place in the tree."""


class _TrainedStage(NamedTuple):
    """A step with its new weights, and the instance that learned them."""

    step: Step
    stage: Any


def _no_progress(phase: str, n_done: int, size: int) -> None:
    """Show nothing."""


def train_spec(
    spec: Spec,
    examples: Sequence[Example],
    *,
    seed: int = 0,
    jobs: int = 1,
    device: str = "cpu",
    progress: Progress = _no_progress,
    outcomes: Sequence[ChainOutcome] | None = None,
    workspace: Path | None = None,
) -> Spec:
    """Return the spec with weights, in memory, for every step that has none and can learn.

    `outcomes` holds the outcome of the spec's chains for each example, if that is known already.
    Extractors may keep their work in the folder `workspace`, to resume after an interruption.
    """
    if not spec.trainable:
        return spec
    with one_thread():
        return _Trainer(
            spec, list(examples), seed, jobs, device, progress, outcomes, workspace
        ).run()


@dataclass
class _Trainer:
    """One training. The attributes that are not listed are the arguments of `train_spec`.

    Attributes:
        examples: The training recordings. `_load` drops those that turn out to be unusable.
        outcomes: The outcome of the spec's chains for each example, if that is known already.
        trials: What each fuser that trains on scores will get, by the `id` of its step.
        labels: The labels of the usable examples, once `_load` has run.
        seen: The record of those examples for the weights files, once `_load` has run.
    """

    spec: Spec
    examples: list[Example]
    seed: int
    jobs: int
    device: str
    progress: Progress
    outcomes: Sequence[ChainOutcome] | None
    workspace: Path | None
    trials: dict[int, list[TrainingTrial]] = field(default_factory=dict)

    def run(self) -> Spec:
        spec = self.spec
        gate = spec.gate_chain()
        self._hold_trials(spec.root, before=(), first_chain=0)
        if _has_untrained_extractor(spec):
            preprocessing = [chain[:-1] for chain in spec.chains()]
            self._load(preprocessing)
            spec = replace(spec, root=self._with_extractors(spec.root, gate))
        if spec.trainable:
            leaves = iter(self._load(spec.chains()))
            root, _ = self._with_row_stages(spec.root, gate, leaves, feeds_training=False)
            spec = replace(spec, root=root)
        n_people = len({example.person for example in self.examples})
        return replace(spec, training=Training(spec.name, self.seen.data, n_people))

    def _hold_trials(self, node: NodeSpec, before: Chain, first_chain: int) -> None:
        """Prepare each fuser's trials while its branches are untrained, and so know nobody.

        Args:
            node: The node whose fusers to look at, from itself down.
            before: The preprocessors of the nodes above it.
            first_chain: The place of its first extractor's chain among those of the spec.
        """
        before += node.preprocess
        fuser = node.fuse
        if fuser and fuser.untrained and getattr(fuser.stage, "trains_on_scores", False):
            branches = replace(self.spec, root=NodeSpec(preprocess=before, branches=node.branches))
            their_chains = slice(first_chain, first_chain + len(branches.chains()))
            self.trials[id(fuser)] = self._trials_of(branches, their_chains)
        for branch in node.branches:
            self._hold_trials(branch, before, first_chain)
            first_chain += len(list(branch.chains(())))

    def _trials_of(self, branches: Spec, chains: slice) -> list[TrainingTrial]:
        """Return the trials of some branches, which have these of the whole spec's chains."""
        if not self.outcomes and not _has_untrained_extractor(self.spec):
            # No training changes the features, so they are extracted once for all.
            self.outcomes = self._pass_through(self.examples, self.spec.chains())

        def known_outcomes(places: list[int]) -> list[ChainOutcome] | None:
            if not self.outcomes or not places:
                return None
            outcomes = [self.outcomes[place] for place in places]
            return [replace(outcome, features=outcome.features[chains]) for outcome in outcomes]

        def run_chains(spec: Spec, places: list[int]) -> Sequence[ChainOutcome]:
            if outcomes := known_outcomes(places):
                return outcomes
            examples = [self.examples[place] for place in places]
            return self._pass_through(examples, spec.chains())

        def train_branches(places: list[int]) -> Spec:
            examples = [self.examples[place] for place in places]
            outcomes = known_outcomes(places)
            trainer = replace(self, spec=branches, examples=examples, outcomes=outcomes, trials={})
            return trainer.run()

        return trials_of(branches, self.examples, run_chains, train_branches, self.seed)

    def _pass_through(
        self, examples: Sequence[Example], chains: Sequence[Chain]
    ) -> list[ChainOutcome]:
        progress = partial(self.progress, f"Loading for {self.spec.name}")
        return pass_through(examples, chains, self.spec.leads, self.jobs, progress)

    def _load(self, chains: Sequence[Chain]) -> list[Rows]:
        """Drop the recordings that any chain cannot use, and return each extractor's rows."""
        outcomes = self.outcomes or self._pass_through(self.examples, chains)
        problems = [outcome.problem for outcome in outcomes if outcome.problem]
        is_usable = [not outcome.problem for outcome in outcomes]
        self.examples = list(compress(self.examples, is_usable))
        outcomes = list(compress(outcomes, is_usable))
        people = {example.person for example in self.examples}
        _require_enough_people(len(people), problems)
        if problems:
            log.info(
                "training leaves out %d unusable recordings, as %s", len(problems), problems[0]
            )
        self.labels = labels_of(self.examples)
        data_names = [example.data for example in self.examples]
        landmarks = [of_lead for outcome in outcomes for of_lead in outcome.landmarks]
        self.seen = TrainingRecord.of(data_names, people, landmarks)
        by_recording = [outcome.features for outcome in outcomes]
        return [list(rows) for rows in zip(*by_recording, strict=True)]

    def _with_extractors(self, node: NodeSpec, before: Chain) -> NodeSpec:
        """Train the extractors of a node and of those below it."""
        before += node.preprocess
        if node.extract is None or not node.extract.untrained:
            branches = tuple(self._with_extractors(branch, before) for branch in node.branches)
            return replace(node, branches=branches)
        runner = Runner(before)
        loaders = [partial(preprocessed, example.entry, runner) for example in self.examples]
        progress = self._progress_of(node.extract)
        folder = None
        if self.workspace:
            folder = self.workspace / self._folder_name((*before, node.extract))
        recordings = TrainingRecordings(
            loaders, self.labels, self.jobs, self.device, progress, folder
        )
        step, stage = self._trained(node.extract, before, recordings)
        _require_same_rows(step, stage, recordings[0])
        return replace(node, extract=step)

    def _folder_name(self, chain: Chain) -> str:
        """Return a name that only a training of the same steps on the same recordings has."""
        arrays = [self.seen.fingerprints, *vars(self.labels).values()]
        data = [digest(array.tobytes()) for array in arrays]
        steps = [step.identity for step in chain]
        return digest(ecgbio.__version__, steps, self.seed, self.device, *data)

    def _with_row_stages(
        self, node: NodeSpec, before: Chain, leaves: Iterator[Rows], *, feeds_training: bool
    ) -> tuple[NodeSpec, Rows]:
        """Train a node and those below it, and return it with its rows.

        Args:
            node: The node, whose extractors are trained already.
            before: The steps that run before it.
            leaves: Gives each extractor in turn its rows.
            feeds_training: Whether a stage above is trained on this node's rows. If not, the rows
                that are returned are of no use.
        """
        before += node.preprocess
        steps = node.steps_after_preprocessing()
        if feeds_training and node.fuse and node.fuses_scores:
            raise EcgbioError(
                f"{node.fuse.name} fuses scores, so it has no rows to train a fuser on"
            )
        trials = self.trials.get(id(node.fuse))
        trains_on_rows = any(step.untrained for step in steps) and not trials
        needs_rows = feeds_training or trains_on_rows

        branches, rows_by_branch = [], []
        for branch in node.branches:
            branch, rows = self._with_row_stages(branch, before, leaves, feeds_training=needs_rows)
            branches.append(branch)
            rows_by_branch.append(rows)
        node = replace(node, branches=tuple(branches))
        inputs = [next(leaves)] if node.extract else rows_by_branch
        feeding = [*before, *node.branch_steps()]

        if node.fuse and trials:
            node = replace(node, fuse=self._trained(node.fuse, feeding, trials).step)
        if not needs_rows:
            return node, []
        steps, rows = self._trained_in_turn(steps, feeding, inputs, feeds_training=feeds_training)
        return _with_steps_after_preprocessing(node, steps), rows

    def _trained_in_turn(
        self,
        steps: Sequence[Step],
        before: Sequence[Step],
        inputs: Sequence[Rows],
        *,
        feeds_training: bool,
    ) -> tuple[list[Step], Rows]:
        """Train one node's steps, each on the rows that come out of the one before it.

        `inputs` holds the rows of the node's extractor, or those of each of its branches.
        """
        rows = inputs[0] if steps[0].kind == "extractor" else []
        new_steps: list[Step] = []
        for place, step in enumerate(steps):
            feeding = [*before, *new_steps]
            if step.untrained and step.kind == "fuser":
                by_branch = [self._stacked(branch_rows, step) for branch_rows in inputs]
                step = self._trained(step, feeding, by_branch).step
            elif step.untrained:
                step = self._trained(step, feeding, self._stacked(rows, step)).step

            is_output_needed = feeds_training or any(
                later.untrained for later in steps[place + 1 :]
            )
            if is_output_needed and step.kind == "fuser":
                rows = _joined(step, inputs)
            elif is_output_needed and step.kind != "classifier":
                if fits_rows(step):
                    step = self._frozen(step, feeding, rows)
                rows = _transformed(step, rows)
            new_steps.append(step)
        return new_steps, rows

    def _stacked(self, rows: Rows, step: Step) -> TrainingRows:
        """Return the rows of all recordings as one array, for this step to be trained on."""
        check_widths({features.values.shape[1] for features in rows})
        values = read_only(np.concatenate([features.values for features in rows]))
        recording_of_row = np.repeat(np.arange(len(rows)), [len(features) for features in rows])
        labels = self.labels[recording_of_row]
        return TrainingRows(values, labels, self.device, self._progress_of(step))

    def _progress_of(self, step: Step) -> Callable[[int, int], None]:
        return partial(self.progress, f"Training {step.name}")

    def _trained(self, step: Step, feeding: Sequence[Step], training: Any) -> _TrainedStage:
        stage = step.build()
        as_built = dict(vars(stage))
        try:
            train_stage(step, stage, training, self.seed)
        except Exception as error:
            raise EcgbioError(f"{step.name} could not be trained: {describe(error)}") from error
        width = training.values.shape[1] if isinstance(training, TrainingRows) else 0
        step = step_with_state(step, stage, as_built, feeding, self.seen, frozen=False, width=width)
        return _TrainedStage(step, stage)

    def _frozen(self, step: Step, feeding: Sequence[Step], rows: Rows) -> Step:
        """Fit a step on the training people, once and for all."""
        stage = step.build()
        training = self._stacked(rows, step)
        as_built = dict(vars(stage))
        stage.fit(training.values, training.labels.people)
        return step_with_state(step, stage, as_built, feeding, self.seen, frozen=True)


def _has_untrained_extractor(spec: Spec) -> bool:
    return any(chain[-1].untrained for chain in spec.chains())


def _require_enough_people(n_people: int, problems: Sequence[str]) -> None:
    if n_people >= _MIN_PEOPLE:
        return
    reason = f" ({len(problems)} recordings are unusable, as {problems[0]})" if problems else ""
    raise EcgbioError(
        f"training needs at least {_MIN_PEOPLE} people with usable recordings, and has "
        f"{n_people}{reason}; add data"
    )


def _joined(fuser: Step, rows_by_branch: Sequence[Rows]) -> Rows:
    stage = fuser.build()
    return [stage.join(of_recording) for of_recording in zip(*rows_by_branch, strict=True)]


def _transformed(step: Step, rows: Rows) -> Rows:
    stage = step.build()
    return [features.with_values(stage.transform(read_only(features.values))) for features in rows]


def _with_steps_after_preprocessing(node: NodeSpec, steps: Sequence[Step]) -> NodeSpec:
    """Put back what `NodeSpec.steps_after_preprocessing` took out."""
    source, *projections = steps
    classifier = projections.pop() if node.classify else None
    node = replace(node, project=tuple(projections), classify=classifier)
    return replace(node, extract=source) if node.extract else replace(node, fuse=source)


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
        reloaded = step.build()
        before = stage.extract(recording).values
        after = reloaded.extract(recording).values
    except UnusableSignal:
        return
    are_alike = before.shape == after.shape and np.allclose(
        before, after, rtol=_RELOAD_TOLERANCE, atol=_RELOAD_TOLERANCE * abs(before).max()
    )
    if not are_alike:
        raise EcgbioError(
            f"the extractor {step.name} gives other rows once it is saved and loaded; keep all "
            "that it learns in attributes that end in an underscore, and let `extract` draw "
            "nothing at random: a torch module needs `.eval()` for that"
        )
