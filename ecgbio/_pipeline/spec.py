"""A checked spec: a tree of steps with every default filled in."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio._plugins.parameters import parameters_of
from ecgbio._plugins.stages import Calibration, Extractor, Fuser, overrides
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import TrainingRecord
from ecgbio._system.hashing import checksum_of, digest
from ecgbio._types.errors import EcgbioError

Chain = tuple[Step, ...]
"""The steps from a raw recording to one extractor's rows."""


TRAINED_FORMAT = 2
"""The format of a spec that names weights. Any other is still written as format 1."""


class NeedsTraining(EcgbioError):
    """A pipeline was used before it was trained."""


def fits_rows(step: Step) -> bool:
    """Tell whether an extractor or a projection learns anything in `fit`."""
    if step.frozen:
        return False
    if step.kind == "extractor":
        return overrides(step.stage, Extractor, "fit")
    return not step.trainable or getattr(step.stage, "learns", False)


@dataclass(frozen=True)
class NodeSpec:
    """A spec's top level, or one of its branches.

    The fields are the keys of the YAML form, except for `label`. That is the name of the pipeline
    which a branch was given as, and it is only ever shown.
    """

    preprocess: tuple[Step, ...] = ()
    extract: Step | None = None
    fuse: Step | None = None
    branches: tuple["NodeSpec", ...] = ()
    project: tuple[Step, ...] = ()
    classify: Step | None = None
    decide: str = "mean"
    label: str = field(default="", compare=False)

    @property
    def joins_features(self) -> bool:
        """Whether its fuser joins the branches' features, and does not combine their scores."""
        return self.fuse is not None and overrides(self.fuse.stage, Fuser, "join")

    @property
    def fuses_scores(self) -> bool:
        """Whether its fuser combines the branches' scores, so that it has no rows itself."""
        return self.fuse is not None and not self.joins_features

    def row_steps(self) -> list[Step]:
        """Return the steps that can `fit` and `transform` this node's rows, in order."""
        return [step for step in (self.extract, *self.project) if step]

    def steps_after_preprocessing(self) -> list[Step]:
        """Return this node's steps from its extractor or fuser on, without its branches' steps."""
        return [step for step in (self.extract, self.fuse, *self.project, self.classify) if step]

    def branch_steps(self) -> list[Step]:
        """Return the steps of all the nodes below this one."""
        return [step for branch in self.branches for step in branch.steps()]

    def learns_from_enrolment(self) -> bool:
        """Tell whether fitting does more than arrange each person's own templates."""
        if self.fuses_scores or any(fits_rows(step) for step in self.row_steps()):
            return True
        classifier: Any = self.classify.stage if self.classify else None
        if classifier and classifier.learns:
            return True
        return any(branch.learns_from_enrolment() for branch in self.branches)

    def branch_names(self) -> list[str]:
        """Return a name for each branch: its pipeline's, or else its extractor's or fuser's."""
        labels = [branch.label or branch._source_name() for branch in self.branches]
        return [
            f"{label}-{number}" if labels.count(label) > 1 else label
            for number, label in enumerate(labels, 1)
        ]

    def _source_name(self) -> str:
        source = self.extract or self.fuse
        assert source is not None
        return source.name

    def learned_weights(self) -> Iterator[dict[str, float]]:
        """Yield each branch's weight, for every trained fuser that keeps them as `weights_`."""
        if self.fuse and self.fuse.weights:
            weights = self.fuse.weights.state().get("weights_")
            if isinstance(weights, np.ndarray) and weights.shape == (len(self.branches),):
                yield dict(zip(self.branch_names(), weights.tolist(), strict=True))
        for branch in self.branches:
            yield from branch.learned_weights()

    def shape(self) -> list[Any]:
        """Return how the steps are arranged, without the steps."""
        return [len(self.preprocess), self.decide, [branch.shape() for branch in self.branches]]

    def with_steps(self, change: Callable[[Step], Step]) -> "NodeSpec":
        """Return a copy in which every step has passed through `change`."""
        return replace(
            self,
            preprocess=tuple(map(change, self.preprocess)),
            extract=change(self.extract) if self.extract else None,
            fuse=change(self.fuse) if self.fuse else None,
            project=tuple(map(change, self.project)),
            classify=change(self.classify) if self.classify else None,
            branches=tuple(branch.with_steps(change) for branch in self.branches),
        )

    def chains(self, before: Chain) -> Iterator[Chain]:
        """Yield the chain of each extractor below, given the steps that run before this node."""
        before += self.preprocess
        if self.extract:
            yield (*before, self.extract)
        for branch in self.branches:
            yield from branch.chains(before)

    def steps(self) -> Iterator[Step]:
        """Yield this node's steps, and then those of its branches."""
        yield from self.preprocess
        yield from self.steps_after_preprocessing()
        yield from self.branch_steps()

    def as_data(self) -> dict[str, Any]:
        """Return the node as a spec would write it."""
        data: dict[str, Any] = {}
        if self.preprocess:
            data["preprocess"] = [step.as_data() for step in self.preprocess]
        if self.extract:
            data["extract"] = self.extract.as_data()
        if self.fuse:
            data["fuse"] = self.fuse.as_data()
        if self.branches:
            data["branches"] = [branch.as_data() for branch in self.branches]
        if self.project:
            data["project"] = [step.as_data() for step in self.project]
        if self.classify:
            data["classify"] = self.classify.as_data()
            data["decide"] = self.decide
        return data


@dataclass(frozen=True)
class Training:
    """How a spec was trained: the `training` key that `ecgbio train` writes.

    Attributes:
        pipeline: The name of the spec that was trained.
        data: The names of the data sets that it was trained on.
        people: How many people they had, with those held out.
        held_out: How many of them were kept out of training, to set the thresholds.
        thresholds: Pairs of false match rate and score, by rising rate.
        calibrated_for: The `Spec.layout` that the thresholds were measured with.
    """

    pipeline: str
    data: tuple[str, ...]
    people: int
    held_out: int = 0
    thresholds: tuple[tuple[float, float], ...] = ()
    calibrated_for: str = ""


@dataclass(frozen=True)
class Spec:
    """A whole pipeline. The fields are the keys of the YAML form; `root` holds the rest."""

    name: str
    description: str
    citation: str
    leads: int
    gate: Step | None
    root: NodeSpec
    training: Training | None = None

    @property
    def trainable(self) -> bool:
        """Whether training would teach any of its stages something."""
        return any(step.untrained for step in self.steps())

    def require_trained(self) -> None:
        """Refuse a spec with a stage that is of no use until it is trained."""
        for step in self.steps():
            if step.untrained and step.build().needs_training:
                raise NeedsTraining(
                    f"{self.name} must be trained before use, for its {step.kind} {step.name}. "
                    f"Run `ecgbio train {self.name} --data DATA --out DIR` and use DIR/spec.yaml, "
                    "or compare it with --train DATA or --folds K"
                )

    def branches_alone(self) -> list["Spec"]:
        """Return a pipeline for each branch of a fusion of scores, named MIXTURE/BRANCH."""
        root = self.root
        if root.joins_features:
            return []
        return [
            Spec(
                name=f"{self.name}/{name}",
                description="",
                citation="",
                leads=self.leads,
                gate=self.gate,
                root=replace(branch, preprocess=root.preprocess + branch.preprocess),
            )
            for name, branch in zip(root.branch_names(), root.branches, strict=True)
        ]

    def thresholds(self) -> Mapping[float, float]:
        """Return the score for each false match rate that training or its extractor measured."""
        training = self.training
        if training and training.thresholds and training.calibrated_for == self.layout():
            return dict(training.thresholds)
        calibration = self.calibration()
        return calibration.thresholds if calibration else {}

    def calibration(self) -> Calibration | None:
        """Return the extractor's calibration, if this is the spec that it was measured with."""
        node = self.root
        if node.extract is None or node.classify is None or node.preprocess or node.project:
            return None
        if not overrides(node.extract.stage, Extractor, "calibration") or node.decide != "mean":
            return None
        calibration: Calibration | None = node.extract.build().calibration
        if not calibration or calibration.classifier != node.classify.name:
            return None
        return calibration if _scores_impostors_as_by_default(node.classify) else None

    def seen(self) -> list[TrainingRecord]:
        """Return whom its stages were trained on, also those whose weights ship with them."""
        return [step.weights.seen for step in self.steps() if step.weights]

    def identity(self) -> str:
        """Return a hash that is equal for specs that behave alike, whatever they are called."""
        return digest(self.leads, self.root.shape(), [step.identity for step in self.steps()])

    def layout(self) -> str:
        """Return a hash like `identity` that a move or an upgrade leaves as it is.

        It covers the stages and their weights, and the parameters that differ from the defaults.
        """
        steps = [(step.name, step.trained_checksum, _settings(step)) for step in self.steps()]
        return digest(self.leads, self.root.shape(), steps)

    def recipe(self) -> str:
        """Return a hash that is equal for specs whose features can be compared with each other."""
        chains_without_gate = self.root.chains(())
        return digest([[_recipe_of(step) for step in chain] for chain in chains_without_gate])

    def with_steps(self, change: Callable[[Step], Step]) -> "Spec":
        """Return a copy in which every step has passed through `change`."""
        gate = change(self.gate) if self.gate else None
        return replace(self, gate=gate, root=self.root.with_steps(change))

    def gate_chain(self) -> Chain:
        """Return the steps that run before the root: the gate, if there is one."""
        return (self.gate,) if self.gate else ()

    def chains(self) -> list[Chain]:
        """Return each extractor's chain, in the order of a template."""
        return list(self.root.chains(self.gate_chain()))

    def steps(self) -> list[Step]:
        """Return every step, starting with the gate."""
        return [*self.gate_chain(), *self.root.steps()]

    def as_data(self) -> dict[str, Any]:
        """Return the resolved spec, which loads to the same pipeline."""
        about = {"name": self.name, "description": self.description, "citation": self.citation}
        data: dict[str, Any] = {key: text for key, text in about.items() if text}
        if any(step.trained for step in self.steps()):
            data["format"] = TRAINED_FORMAT
        if self.leads > 1:
            data["leads"] = self.leads
        data["gate"] = self.gate.as_data() if self.gate else "none"
        data |= self.root.as_data()
        if self.training:
            data["training"] = json.loads(json.dumps(vars(self.training)))  # tuples become lists
        return data


def _scores_impostors_as_by_default(classifier: Step) -> bool:
    """Tell whether no parameter that matters to a classifier's thresholds has been changed."""
    # A classifier may name the parameters that leave its impostors' scores as they are.
    harmless = getattr(classifier.stage, "same_thresholds", ())
    declared = parameters_of(classifier.stage)
    return all(
        value == declared[key].default or key in harmless
        for key, value in classifier.parameters.items()
    )


def _recipe_of(step: Step) -> tuple[Any, ...]:
    """Return all that decides a step's output. It is hashed, so its form must never change."""
    paths = [value for value in step.parameters.values() if isinstance(value, Path)]
    file_checksums = [checksum_of(path) for path in paths if path.is_file()]
    learned = step.trained_checksum, file_checksums
    return step.name, str(step.build().version), _settings(step), learned


def _settings(step: Step) -> str:
    """Return, as JSON, the parameters that differ from their defaults and are not paths."""
    declared = parameters_of(step.stage)
    changed = {
        key: value
        for key, value in step.portable_parameters().items()
        if json.dumps(declared[key].default, default=str) != json.dumps(value)
    }
    return json.dumps(changed, sort_keys=True)
