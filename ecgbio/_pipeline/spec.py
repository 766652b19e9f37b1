"""A checked spec: a tree of steps with every default filled in."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ecgbio._plugins.stages import Extractor, Fuser, overrides
from ecgbio._plugins.steps import Step

Chain = tuple[Step, ...]
"""The steps from a raw recording to one extractor's rows."""


@dataclass(frozen=True)
class NodeSpec:
    """A spec's top level, or one of its branches. The fields are the keys of the YAML form."""

    preprocess: tuple[Step, ...] = ()
    extract: Step | None = None
    fuse: Step | None = None
    branches: tuple["NodeSpec", ...] = ()
    project: tuple[Step, ...] = ()
    classify: Step | None = None
    decide: str = "mean"

    @property
    def joins_features(self) -> bool:
        """Whether its fuser joins the branches' features, and does not combine their scores."""
        return self.fuse is not None and overrides(self.fuse.stage, Fuser, "join")

    def row_steps(self) -> list[Step]:
        """Return the steps that can `fit` and `transform` this node's rows, in order."""
        return [*filter(None, [self.extract]), *self.project]

    def learns_from_enrolment(self) -> bool:
        """Tell whether fitting does more than arrange each person's own templates."""
        if self.fuse or self.project:
            return True
        assert self.extract is not None and self.classify is not None
        classifier: Any = self.classify.stage
        return bool(overrides(self.extract.stage, Extractor, "fit") or classifier.learns)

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
class Spec:
    """A whole pipeline. `leads` is how many it needs."""

    name: str
    description: str
    citation: str
    leads: int
    gate: Step | None
    root: NodeSpec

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
            **({"leads": self.leads} if self.leads > 1 else {}),
            "gate": self.gate.as_data() if self.gate else "none",
            **self.root.as_data(),
        }
