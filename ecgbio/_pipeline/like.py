"""Putting a bare stage into another pipeline, so that two rows differ in that stage alone."""

from dataclasses import replace
from typing import Any

from ecgbio._pipeline.parser import STARTER_KINDS, unpackaged_stages
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._pipeline.trained import inputs_of_steps
from ecgbio._plugins.discovery import catalog, kind_of, name_of
from ecgbio._plugins.stages import Fuser, Stage, overrides
from ecgbio._plugins.steps import Step, make_step, step_of_instance
from ecgbio._types.errors import EcgbioError, listed


def is_in_starter(pipeline: Any) -> bool:
    """Tell whether this is a stage that, used as a pipeline, is put into the starter pipeline."""
    if isinstance(pipeline, str):
        name = pipeline.strip().lower()
        return name in unpackaged_stages() and name not in catalog().names["pipeline"]
    return isinstance(pipeline, type | Stage)


def bare_step(pipeline: Any, seed: int) -> Step | None:
    """Return the step of a stage that is given by itself, or None for a whole pipeline."""
    if isinstance(pipeline, Stage):
        return step_of_instance(pipeline)
    if isinstance(pipeline, type):
        name = name_of(pipeline)
        return make_step(str(kind_of(pipeline)), name, {}, seed)
    if not isinstance(pipeline, str):
        return None
    name = pipeline.strip().lower()
    kinds = [kind for kind in STARTER_KINDS if name in catalog().names[kind]]
    if not kinds or name in catalog().names["pipeline"]:
        return None
    kind = unpackaged_stages().get(name, kinds[0])
    return make_step(kind, name, {}, seed)


def in_place(step: Step, like: Spec) -> Spec:
    """Return a pipeline with this step in the place of its stage of the same kind.

    A preprocessor or a projection is added if the pipeline has none.
    """
    root = _without_weights_behind(step, _root_with(step, like))
    description = f"{like.name}, with the {step.kind} {step.name}."
    return Spec(step.name, description, citation="", leads=like.leads, gate=like.gate, root=root)


def _root_with(step: Step, like: Spec) -> NodeSpec:
    same_kind = [other for other in like.root.steps() if other.kind == step.kind]
    if len(same_kind) == 1:
        old_step = same_kind[0]
        _require_same_role(step, old_step, like.name)
        return like.root.with_steps(lambda other: step if other is old_step else other)
    if same_kind:
        names = listed(other.name for other in same_kind)
        has = f"{len(same_kind)} {step.kind}s ({names})"
    elif step.kind == "preprocessor":
        return replace(like.root, preprocess=(step,))
    elif step.kind == "projection" and like.root.classify:
        return replace(like.root, project=(step,))
    else:
        has = f"no {step.kind}"
    raise EcgbioError(
        f"--like cannot tell where {step.name} goes, because {like.name} has {has}; "
        f"write a spec, starting from `ecgbio pipelines show {like.name}`"
    )


def _without_weights_behind(new_step: Step, root: NodeSpec) -> NodeSpec:
    """Drop the weights that were trained behind the old stage, as they do not fit the new one."""
    ids_behind = set()
    for step, feeding in inputs_of_steps(root, []):
        if any(earlier is new_step for earlier in feeding):
            ids_behind.add(id(step))

    def untrained_if_behind(step: Step) -> Step:
        return replace(step, trained=None) if id(step) in ids_behind else step

    return root.with_steps(untrained_if_behind)


def _require_same_role(new: Step, old: Step, pipeline: str) -> None:
    if new.kind == "fuser" and _what_it_fuses(new) != _what_it_fuses(old):
        raise EcgbioError(
            f"{new.name} fuses {_what_it_fuses(new)}, but the {old.name} of {pipeline} fuses "
            f"{_what_it_fuses(old)}; give --like another pipeline"
        )


def _what_it_fuses(fuser: Step) -> str:
    return "features" if overrides(fuser.stage, Fuser, "join") else "scores"
