"""Putting a bare stage into another pipeline, so that two rows differ in that stage alone."""

from dataclasses import replace
from typing import Any

from ecgbio._pipeline.parser import STARTER_KINDS, unpackaged_stages
from ecgbio._pipeline.spec import Spec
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
    name = pipeline.strip().lower() if isinstance(pipeline, str) else ""
    kinds = [kind for kind in STARTER_KINDS if name in catalog().names[kind]]
    if not kinds or name in catalog().names["pipeline"]:
        return None
    return make_step(unpackaged_stages().get(name, kinds[0]), name, {}, seed)


def in_place(step: Step, like: Spec) -> Spec:
    """Return a pipeline with this step in the place of its stage of the same kind.

    A preprocessor or a projection is added if the pipeline has none.
    """
    present = [other for other in like.root.steps() if other.kind == step.kind]
    if len(present) == 1:
        _require_same_role(step, present[0], like.name)
        root = like.root.with_steps(lambda other: step if other is present[0] else other)
    elif not present and step.kind == "preprocessor":
        root = replace(like.root, preprocess=(step,))
    elif not present and step.kind == "projection" and like.root.classify:
        root = replace(like.root, project=(step,))
    else:
        names = listed(other.name for other in present)
        has = f"{len(present)} {step.kind}s ({names})" if present else f"no {step.kind}"
        raise EcgbioError(
            f"--like cannot tell where {step.name} goes, because {like.name} has {has}; "
            f"write a spec, starting from `ecgbio pipelines show {like.name}`"
        )
    # Weights that were trained behind the old stage do not fit the new one.
    inputs = inputs_of_steps(root, [])
    behind = {id(later) for later, feeding in inputs if any(other is step for other in feeding)}
    root = root.with_steps(lambda own: replace(own, trained=None) if id(own) in behind else own)
    description = f"{like.name}, with the {step.kind} {step.name}."
    return Spec(step.name, description, "", like.leads, like.gate, root)


def _require_same_role(new: Step, old: Step, pipeline: str) -> None:
    if new.kind != "fuser":
        return
    roles = ["features" if overrides(s.stage, Fuser, "join") else "scores" for s in (new, old)]
    if roles[0] != roles[1]:
        raise EcgbioError(
            f"{new.name} fuses {roles[0]}, but the {old.name} of {pipeline} fuses {roles[1]}; "
            "give --like another pipeline"
        )
