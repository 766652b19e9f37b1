"""Planning a comparison: one trial for each pipeline and swept value."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio._harness.protocols import Item, Split
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, unknown
from ecgbio._types.features import Array

CONDITIONS: dict[str, Callable[[Any], float]] = {
    "probe-seconds": float,
    "gallery-size": int,
    "snr-db": float,
}


@dataclass
class Block:
    """The scores of some probes of one split. Large ones wait on disk. `key` is the cache's."""

    fold: int
    probes: list[Item]
    key: str = ""
    stored: Array | Path = field(default_factory=lambda: np.empty(0))

    @property
    def scores(self) -> Array:
        return np.load(self.stored) if isinstance(self.stored, Path) else self.stored


@dataclass
class Trial:
    """One row of the results, and what is gathered for it."""

    name: str
    spec: Spec
    splits: list[Split]
    swept: dict[str, Any]
    error: str = ""
    blocks: list[Block] = field(default_factory=list)
    not_acquired: dict[str, str] = field(default_factory=dict)
    n_enrolled: int = 0
    rows: int = 0
    right_rows: int = 0
    fit_s: float = 0.0
    probes_s: float = 0.0

    @property
    def subjects(self) -> list[str]:
        return self.splits[0].subjects

    def score_rows(self) -> Iterator[tuple[str, str, Array]]:
        """Yield each probe's key, its subject and its scores against `subjects`."""
        for block in self.blocks:
            suffix = f"@{block.fold + 1}" if len(self.splits) > 1 else ""
            for probe, row in zip(block.probes, block.scores, strict=True):
                yield probe.key + suffix, probe.entry.subject, row


def plan(
    specs: Sequence[Spec], sweep: Mapping[str, Sequence[Any]], splits: Callable[..., list[Split]]
) -> list[Trial]:
    """Cross the specs with the swept values. A spec that lacks a swept stage runs without it."""
    stages = {step.name for spec in specs for step in spec.steps()}
    sweep = {key: _values(key, values, stages) for key, values in sweep.items()}
    known: dict[tuple[Any, ...], list[Split]] = {}
    trials: dict[str, Trial] = {}
    for spec in specs:
        own = {step.name for step in spec.steps()}
        keys = [key for key in sweep if key in CONDITIONS or key.partition(".")[0] in own]
        for values in product(*(sweep[key] for key in keys)):
            swept, varied = dict(zip(keys, values, strict=True)), spec
            conditions = {k.replace("-", "_"): v for k, v in swept.items() if k in CONDITIONS}
            for key in swept.keys() - CONDITIONS:
                varied = _with_parameter(varied, key, swept[key])
            if (condition := tuple(conditions.items())) not in known:
                known[condition] = splits(**conditions)
            label = ",".join(
                f"{k}={v:g}" if type(v) is float else f"{k}={v}" for k, v in swept.items()
            )
            name = f"{spec.name}[{label}]" if swept else spec.name
            if name in trials:
                raise EcgbioError(f"two pipelines are named {name!r}; give each its own `name`")
            trials[name] = Trial(name, varied, known[condition], swept)
    return list(trials.values())


def _values(key: str, values: Sequence[Any], stages: set[str]) -> list[Any]:
    if isinstance(values, str) or not len(values):
        raise EcgbioError(f"the sweep of {key} needs a list of values, as in --sweep {key}=1,2")
    if key in CONDITIONS:
        try:
            numbers = [CONDITIONS[key](value) for value in values]
        except (TypeError, ValueError):
            numbers = [np.nan]
        if not np.isfinite(numbers).all():
            raise EcgbioError(f"the sweep of {key} needs numbers, not {list(values)}")
        return numbers
    if "." not in key:
        raise EcgbioError(unknown("sweep", key, [*CONDITIONS, "STAGE.PARAMETER"]))
    if key.partition(".")[0] not in stages:
        raise EcgbioError(unknown("stage to sweep", key.partition(".")[0], stages))
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _with_parameter(spec: Spec, key: str, value: Any) -> Spec:
    name, _, parameter = key.partition(".")

    def changed(step: Step) -> Step:
        if step.name != name:
            return step
        return step.with_parameter(parameter, value)

    return spec.with_steps(changed)
