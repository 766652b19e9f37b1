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
from ecgbio._plugins.weights import Seen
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

    def row_steps(self) -> list[Step]:
        """Return the steps that can `fit` and `transform` this node's rows, in order."""
        return [*filter(None, [self.extract]), *self.project]

    def learns_from_enrolment(self) -> bool:
        """Tell whether fitting does more than arrange each person's own templates."""
        if self.fuse and not self.joins_features:
            return True
        classifier: Any = self.classify and self.classify.stage
        return (
            any(map(fits_rows, self.row_steps()))
            or bool(classifier and classifier.learns)
            or any(branch.learns_from_enrolment() for branch in self.branches)
        )

    def branch_names(self) -> list[str]:
        """Return a name for each branch: its pipeline's, or else its extractor's or fuser's."""
        labels = [b.label or next(s.name for s in (b.extract, b.fuse) if s) for b in self.branches]
        return [
            f"{label}-{number}" if labels.count(label) > 1 else label
            for number, label in enumerate(labels, 1)
        ]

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
            extract=self.extract and change(self.extract),
            fuse=self.fuse and change(self.fuse),
            project=tuple(map(change, self.project)),
            classify=self.classify and change(self.classify),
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
        own = [*self.preprocess, self.extract, self.fuse, *self.project, self.classify]
        yield from filter(None, own)
        for branch in self.branches:
            yield from branch.steps()

    def as_data(self) -> dict[str, Any]:
        data = {
            "preprocess": [step.as_data() for step in self.preprocess],
            "extract": self.extract and self.extract.as_data(),
            "fuse": self.fuse and self.fuse.as_data(),
            "branches": [branch.as_data() for branch in self.branches],
            "project": [step.as_data() for step in self.project],
            "classify": self.classify and self.classify.as_data(),
            "decide": self.classify and self.decide,
        }
        return {key: value for key, value in data.items() if value}


@dataclass(frozen=True)
class Training:
    """How a spec was trained: the `training` key that `ecgbio train` writes.

    Attributes:
        pipeline: The name of the spec that was trained.
        data: The data sets.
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
        """Return each branch whose scores are fused as a pipeline, named MIXTURE/BRANCH."""
        root = self.root
        if root.joins_features:
            return []
        return [
            Spec(
                f"{self.name}/{name}",
                "",
                "",
                self.leads,
                self.gate,
                replace(branch, preprocess=root.preprocess + branch.preprocess),
            )
            for name, branch in zip(root.branch_names(), root.branches, strict=True)
        ]

    def thresholds(self) -> Mapping[float, float]:
        """Return the score for each false match rate that training or its extractor measured."""
        training = self.training
        if training and training.thresholds and training.calibrated_for == self.layout():
            return dict(training.thresholds)
        return calibration.thresholds if (calibration := self.calibration()) else {}

    def calibration(self) -> Calibration | None:
        """Return the extractor's calibration, if this is the spec that it was measured with."""
        node = self.root
        if node.extract is None or node.classify is None or node.preprocess or node.project:
            return None
        if not overrides(node.extract.stage, Extractor, "calibration") or node.decide != "mean":
            return None
        calibration: Calibration | None = node.extract.build().calibration
        # A classifier may name the parameters that leave its impostors' scores as they are.
        free = getattr(node.classify.stage, "same_thresholds", ())
        defaults = parameters_of(node.classify.stage)
        as_shipped = all(
            v == defaults[k][1] or k in free for k, v in node.classify.parameters.items()
        )
        is_its_classifier = calibration and calibration.classifier == node.classify.name
        return calibration if as_shipped and is_its_classifier else None

    def seen(self) -> list[Seen]:
        """Return whom its stages were trained on, also those whose weights ship with them."""
        return [step.weights.seen for step in self.steps() if step.weights]

    def identity(self) -> str:
        """Return a hash that is equal for specs that behave alike, whatever they are called."""
        return digest(self.leads, self.root.shape(), [step.identity for step in self.steps()])

    def layout(self) -> str:
        """Return a hash like `identity` that a move or an upgrade leaves as it is.

        It covers the stages and their weights, and the parameters that differ from the defaults.
        """
        steps = [(s.name, s.trained and s.trained.checksum, _settings(s)) for s in self.steps()]
        return digest(self.leads, self.root.shape(), steps)

    def recipe(self) -> str:
        """Return a hash that is equal for specs whose features can be compared with each other."""

        def described(step: Step) -> tuple[Any, ...]:
            paths = [v for v in step.parameters.values() if isinstance(v, Path) and v.is_file()]
            learned = step.trained and step.trained.checksum, list(map(checksum_of, paths))
            return step.name, str(step.build().version), _settings(step), learned

        return digest([list(map(described, chain)) for chain in self.root.chains(())])

    def with_steps(self, change: Callable[[Step], Step]) -> "Spec":
        """Return a copy in which every step has passed through `change`."""
        return replace(
            self, gate=self.gate and change(self.gate), root=self.root.with_steps(change)
        )

    def chains(self) -> list[Chain]:
        """Return each extractor's chain, in the order of a template."""
        return list(self.root.chains((self.gate,) if self.gate else ()))

    def steps(self) -> list[Step]:
        return [*filter(None, [self.gate]), *self.root.steps()]

    def as_data(self) -> dict[str, Any]:
        """Return the resolved spec, which loads to the same pipeline."""
        about = {"name": self.name, "description": self.description, "citation": self.citation}
        return {
            **{key: text for key, text in about.items() if text},
            **({"format": TRAINED_FORMAT} if any(step.trained for step in self.steps()) else {}),
            **({"leads": self.leads} if self.leads > 1 else {}),
            "gate": self.gate.as_data() if self.gate else "none",
            **self.root.as_data(),
            **({"training": json.loads(json.dumps(vars(self.training)))} if self.training else {}),
        }


def _settings(step: Step) -> str:
    defaults = parameters_of(step.stage)
    changed = {
        key: value
        for key, value in step.plain_parameters().items()
        if not isinstance(step.parameters[key], Path)
        and json.dumps(defaults[key][1], default=str) != json.dumps(value)
    }
    return json.dumps(changed, sort_keys=True)
