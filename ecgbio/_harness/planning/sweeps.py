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
    """What one row of the results stands for.

    Attributes:
        name: The pipeline's, with its swept values.
        spec: The pipeline with those values.
        swept: Those values.
        conditions: What is done to the recordings.
        candidates: What tuning chooses among, if anything.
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
    if key not in KINDS:
        plain = [_plain(value) for value in values]
    else:
        try:
            plain = [KINDS[key](value) for value in values]
        except (TypeError, ValueError, OverflowError):
            plain = [np.nan]
        if not np.isfinite(plain).all():
            raise EcgbioError(f"the sweep of {key} needs numbers, not {list(values)}")
    return list({repr(value): value for value in plain}.values())  # each value once


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def named_apart(specs: Sequence[Spec]) -> list[Spec]:
    """Name the specs that share their name and their stages by the parameters that differ."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for place, spec in enumerate(specs):
        alike.setdefault((spec.name, *(step.name for step in spec.steps())), []).append(place)
    named = list(specs)
    for places in (places for places in alike.values() if len(places) > 1):
        for place, label in zip(places, _differences([specs[p] for p in places]), strict=True):
            if label:
                named[place] = replace(specs[place], name=f"{specs[place].name}[{label}]")
    return named


def _differences(specs: Sequence[Spec]) -> list[str]:
    labels: list[list[str]] = [[] for _ in specs]
    for steps in zip(*(spec.steps() for spec in specs), strict=True):
        stage = "" if steps[0].name == specs[0].name else f"{steps[0].name}."
        each = [
            {k: v for k, v in s.plain_parameters().items() if k not in s.objects} for s in steps
        ]
        for key in dict.fromkeys(key for own in each for key in own):
            if all(key in own for own in each) and any(own[key] != each[0][key] for own in each):
                for label, own in zip(labels, each, strict=True):
                    label.append(_setting(stage + key, own[key]))
    texts = [",".join(label) for label in labels]
    has_objects = any(step.objects for spec in specs for step in spec.steps())
    if has_objects and len(set(texts)) < len(texts):  # no parameter says how objects differ
        return [f"#{number}" for number in range(1, len(specs) + 1)]
    return texts


def _setting(key: str, value: Any) -> str:
    return f"{key}={value:g}" if type(value) is float else f"{key}={value}"


def variants_of(
    specs: Sequence[Spec], sweep: Sweep, usual: Conditions, tune: bool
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
        for variant in _variants(spec, sweep, usual, tune):
            if variants.setdefault(variant.name, variant) is not variant:
                raise EcgbioError(
                    f"two pipelines are named {variant.name!r}; give each its own `name`"
                )
    return list(variants.values())


def _variants(spec: Spec, sweep: Sweep, usual: Conditions, tune: bool) -> Iterator[Variant]:
    stages = {step.name for step in spec.steps()}
    parameters = [key for key in sweep if key not in KINDS and _stage_of(key) in stages]
    tuned = parameters if tune else []
    candidates = [Candidate(v, with_parameters(spec, v)) for v in _crossed(sweep, tuned) if v]
    keys = [key for key in sweep if key in KINDS or (key in parameters and not tune)]
    for swept in _crossed(sweep, keys):
        conditions = {key.replace("-", "_"): swept[key] for key in keys if key in KINDS}
        label = ",".join(_setting(key, value) for key, value in swept.items())
        yield Variant(
            f"{spec.name}[{label}]" if swept else spec.name,
            with_parameters(spec, {key: swept[key] for key in keys if key not in KINDS}),
            swept,
            replace(usual, **conditions),
            candidates,
        )


def _crossed(sweep: Sweep, keys: Sequence[str]) -> list[dict[str, Any]]:
    return [dict(zip(keys, values, strict=True)) for values in product(*(sweep[k] for k in keys))]


def _stage_of(key: str) -> str:
    return key.partition(".")[0]


def with_parameters(spec: Spec, values: Mapping[str, Any]) -> Spec:
    """Return the spec with each "STAGE.PARAMETER" set, wherever it uses that stage."""

    def changed(step: Step) -> Step:
        for key, value in values.items():
            if _stage_of(key) == step.name:
                step = step.with_parameter(key.partition(".")[2], value)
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
