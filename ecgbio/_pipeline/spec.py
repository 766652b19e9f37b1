"""A checked spec: a tree of steps with every default filled in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ecgbio._plugins.steps import Step

Chain = tuple[Step, ...]
"""The steps from a raw recording to one extractor's rows."""


@dataclass(frozen=True)
class Node:
    """A spec's top level, or one of its branches."""

    preprocess: tuple[Step, ...] = ()
    extract: Step | None = None
    fuse: Step | None = None
    branches: tuple["Node", ...] = ()
    project: tuple[Step, ...] = ()
    classify: Step | None = None
    decide: str = "mean"

    def chains(self, before: Chain) -> Iterator[Chain]:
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
    root: Node

    def chains(self) -> list[Chain]:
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
