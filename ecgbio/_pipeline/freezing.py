"""Turning a stage that has just learned into a step with weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ecgbio._pipeline.sample_rows import sample_output
from ecgbio._pipeline.trained import record_of
from ecgbio._plugins.seen import Seen
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import Unsavable, Weights
from ecgbio._types.errors import EcgbioError, log


def step_with_state(
    step: Step,
    stage: Any,
    as_built: Mapping[str, Any],
    feeding: Sequence[Step],
    seen: Seen,
    frozen: bool,
    width: int = 0,
) -> Step:
    """Save what a stage learned.

    Args:
        step: What the stage was built from.
        stage: The stage, after `train` or `fit`.
        as_built: Its attributes before that.
        feeding: The steps whose output reached it.
        seen: Whom it saw.
        frozen: Whether `fit` ran on the training people, and must not run again.
        width: How many features its rows had, unless it is an extractor or a fuser.
    """
    culprit = f"the {step.kind} {step.name}"
    state = _learned(step, stage, as_built, frozen)
    if not state and not frozen:
        log.warning("%s saved nothing: no attribute's name ends in an underscore", culprit)
    if broken := [name for name, value in state.items() if _holds_nan(value)]:
        raise EcgbioError(
            f"{culprit} learned NaN in `{broken[0]}`; check its input, or lower its learning rate"
        )
    about = {
        "step": record_of(step),
        "version": str(stage.version),
        "before": [record_of(earlier) for earlier in feeding],
        "frozen": frozen,
    }
    try:
        trained = replace(step, trained=Weights.of(state, about, seen))
    except Unsavable as error:
        remedy = "keep it as numpy arrays, as in `tensor.detach().numpy()`"
        if not step.trainable:
            remedy = "move it behind the trained stage, or use one that keeps plain arrays"
        raise EcgbioError(f"{culprit} cannot be saved: {error}; {remedy}") from error
    if not frozen and (sample := sample_output(trained, width)):
        return replace(step, trained=Weights.of(state, about | {"sample": sample}, seen))
    return trained


def _learned(step: Step, stage: Any, as_built: Mapping[str, Any], frozen: bool) -> dict[str, Any]:
    state = {}
    for name, value in vars(stage).items():
        if step.trainable and isinstance(getattr(type(stage), name, None), cached_property):
            continue  # it is computed again from the rest
        untouched = name in as_built and as_built[name] is value
        if name.endswith("_") and not name.startswith("_"):
            state[name] = value
        elif frozen and not untouched:
            state[name] = value  # `fit` may use any name
        elif not untouched and not name.startswith("_"):
            raise EcgbioError(
                f"the {step.kind} {step.name} set `{name}` in `train`, which would not be saved; "
                f"call it `{name}_` to save it, or `_{name}` if it is not needed afterwards"
            )
    return state


def _holds_nan(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_nan, value.values() if isinstance(value, dict) else value))
    is_array = isinstance(value, np.ndarray) and value.dtype.kind == "f"
    return (is_array or isinstance(value, float | np.floating)) and bool(np.isnan(value).any())
