"""Crossing pipelines with the values of a sweep."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ecgbio._harness.planning.conditions import KINDS, Conditions
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, unknown

Sweep = Mapping[str, Sequence[Any]]
"""The values to try for each condition, or for each "STAGE.PARAMETER"."""


@dataclass(frozen=True)
class Candidate:
    """A pipeline with some parameters set to values that tuning chooses among."""

    values: dict[str, Any]
    spec: Spec


@dataclass(frozen=True)
class Variant:
    """The pipeline and the conditions that one row of the results stands for.

    Attributes:
        name: The pipeline's name, followed by its swept values.
        spec: The pipeline with its swept parameters set.
        swept: The value that this row has for each key of the sweep.
        conditions: The limits and the noise that are put on the recordings.
        candidates: The pipelines that tuning chooses among, if there is tuning.
    """

    name: str
    spec: Spec
    swept: dict[str, Any]
    conditions: Conditions
    candidates: Sequence[Candidate] = ()

    @property
    def specs(self) -> list[Spec]:
        """The pipelines that may come to be tested for this row."""
        return [candidate.spec for candidate in self.candidates] or [self.spec]


def checked_sweep(sweep: Sweep) -> Sweep:
    """Check the form of a sweep, and turn its values into plain lists."""
    for key, count in Counter(key.lower() for key in sweep).items():
        if count > 1:
            raise EcgbioError(f"{key} is swept in {count} spellings; give all its values in one")
    return {key: _checked_values(key, values) for key, values in sweep.items()}


def _checked_values(key: str, values: Sequence[Any]) -> list[Any]:
    if key not in KINDS and "." not in key:
        raise EcgbioError(unknown("sweep", key, [*KINDS, "STAGE.PARAMETER"]))
    if isinstance(values, str) or not isinstance(values, Iterable) or not len(values):
        raise EcgbioError(f"the sweep of {key} needs a list of values, as in --sweep {key}=1,2")
    plain = _condition_values(key, values) if key in KINDS else [_plain(value) for value in values]
    return list({repr(value): value for value in plain}.values())  # each value once


def _condition_values(key: str, values: Sequence[Any]) -> list[Any]:
    """Convert the values of a condition to its type, and refuse any that is no finite number."""
    try:
        numbers = [KINDS[key](value) for value in values]
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or not np.isfinite(numbers).all():
        raise EcgbioError(f"the sweep of {key} needs numbers, not {list(values)}")
    return numbers


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def named_apart(specs: Sequence[Spec]) -> list[Spec]:
    """Name the specs that share their name and their stages by the parameters that differ."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for place, spec in enumerate(specs):
        stages = [step.name for step in spec.steps()]
        alike.setdefault((spec.name, *stages), []).append(place)
    named = list(specs)
    for places in alike.values():
        if len(places) == 1:
            continue
        labels = _labels([specs[place] for place in places])
        for place, label in zip(places, labels, strict=True):
            if label:
                named[place] = replace(specs[place], name=f"{specs[place].name}[{label}]")
    return named


def _labels(specs: Sequence[Spec]) -> list[str]:
    """Return a label for each of some specs with equal stages, such as "pca.components=2"."""
    settings_by_spec: list[list[str]] = [[] for _ in specs]
    for steps in zip(*(spec.steps() for spec in specs), strict=True):
        prefix = "" if steps[0].name == specs[0].name else f"{steps[0].name}."
        for key, values in _differing_parameters(steps).items():
            for settings, value in zip(settings_by_spec, values, strict=True):
                settings.append(_setting(prefix + key, value))
    labels = [",".join(settings) for settings in settings_by_spec]
    has_objects = any(step.objects for spec in specs for step in spec.steps())
    if has_objects and len(set(labels)) < len(labels):  # no parameter says how objects differ
        return [f"#{number}" for number in range(1, len(specs) + 1)]
    return labels


def _differing_parameters(steps: Sequence[Step]) -> dict[str, list[Any]]:
    """Return each step's value of the parameters that all steps have, and that are not equal."""
    parameters_by_step = [
        {key: value for key, value in step.plain_parameters().items() if key not in step.objects}
        for step in steps
    ]
    differing = {}
    for key in parameters_by_step[0]:
        values = [parameters[key] for parameters in parameters_by_step if key in parameters]
        if len(values) == len(steps) and any(value != values[0] for value in values):
            differing[key] = values
    return differing


def _setting(key: str, value: Any) -> str:
    return f"{key}={value:g}" if type(value) is float else f"{key}={value}"


def variants_of(
    specs: Sequence[Spec], sweep: Sweep, usual: Conditions, *, tune: bool
) -> list[Variant]:
    """Cross the specs with the swept values. A spec that lacks a swept stage runs without it.

    With `tune`, a stage's values are candidates for one row, and not rows of their own.
    """
    stages = {step.name for spec in specs for step in spec.steps()}
    for key in sweep:
        if key not in KINDS and _stage_of(key) not in stages:
            raise EcgbioError(unknown("stage to sweep", _stage_of(key), stages))
    variants: dict[str, Variant] = {}
    for spec in specs:
        for variant in _variants(spec, sweep, usual, tune=tune):
            if variant.name in variants:
                raise EcgbioError(
                    f"two pipelines are named {variant.name!r}; give each its own `name`"
                )
            variants[variant.name] = variant
    return list(variants.values())


def _variants(spec: Spec, sweep: Sweep, usual: Conditions, *, tune: bool) -> Iterator[Variant]:
    stages = {step.name for step in spec.steps()}
    parameter_keys = [key for key in sweep if key not in KINDS and _stage_of(key) in stages]
    row_keys = [key for key in sweep if key in KINDS or key in parameter_keys]
    candidates = []
    if tune and parameter_keys:
        row_keys = [key for key in row_keys if key in KINDS]
        for values in _crossed(sweep, parameter_keys):
            candidates.append(Candidate(values, with_parameters(spec, values)))
    for swept in _crossed(sweep, row_keys):
        parameters = {key: value for key, value in swept.items() if key not in KINDS}
        conditions = {key.replace("-", "_"): value for key, value in swept.items() if key in KINDS}
        label = ",".join(_setting(key, value) for key, value in swept.items())
        yield Variant(
            name=f"{spec.name}[{label}]" if swept else spec.name,
            spec=with_parameters(spec, parameters),
            swept=swept,
            conditions=replace(usual, **conditions),
            candidates=candidates,
        )


def _crossed(sweep: Sweep, keys: Sequence[str]) -> list[dict[str, Any]]:
    """Return every combination of these keys' values. No keys give one empty combination."""
    combinations = product(*(sweep[key] for key in keys))
    return [dict(zip(keys, values, strict=True)) for values in combinations]


def _stage_of(key: str) -> str:
    return key.partition(".")[0]


def with_parameters(spec: Spec, values: Mapping[str, Any]) -> Spec:
    """Return the spec with each "STAGE.PARAMETER" set, wherever it uses that stage."""

    def changed(step: Step) -> Step:
        for key, value in values.items():
            stage, _, parameter = key.partition(".")
            if stage == step.name:
                step = step.with_parameter(parameter, value)
        return step

    spec = spec.with_steps(changed)
    _check_fusers(spec.name, spec.root)
    return spec


def _check_fusers(name: str, node: NodeSpec) -> None:
    """Refuse a swept value that does not suit a fuser's number of branches."""
    if node.fuse:
        try:
            node.fuse.build().check(len(node.branches))
        except ValueError as error:
            raise EcgbioError(f"{name}: {node.fuse.name}: {error}") from error
    for branch in node.branches:
        _check_fusers(name, branch)
