"""Fitting a spec on enrolled people, and putting a stored fit back."""

from collections.abc import Sequence
from itertools import count
from typing import Any

from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.nodes import Node, build_node
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.parameters import parameters_of
from ecgbio._system.threads import one_thread


def fitted(spec: Spec, enrolment: Enrolment, background: Enrolment | None) -> Node:
    """Return the tree that `Pipeline`, the gallery and the harness all score with."""
    spec.require_trained()
    root = build_node(spec.root, enrolment, background, count())
    with one_thread():
        root.fit()
    return root


def learned_state(root: Node) -> list[dict[str, Any]]:
    """Return what each stage of a fitted tree holds beside its parameters."""
    return [
        {name: value for name, value in vars(stage).items() if name not in parameters}
        for stage in root.stages()
        for parameters in [parameters_of(type(stage))]
    ]


def restored(
    spec: Spec, enrolment: Enrolment, background: Enrolment | None, state: Sequence[dict[str, Any]]
) -> Node:
    """Return the tree that `learned_state` was taken from, without fitting it again."""
    root = build_node(spec.root, enrolment, background, count())
    for stage, attributes in zip(root.stages(), state, strict=True):
        vars(stage).update(attributes)
    return root
