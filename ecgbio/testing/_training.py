"""Training a stage on simulated people, so that the other checks can judge it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgbio._data.listing import open_data
from ecgbio._pipeline.freezing import step_with_state
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._pipeline.training import train_spec, train_stage
from ecgbio._pipeline.training_set import examples_of
from ecgbio._plugins.seen import Seen
from ecgbio._plugins.steps import Step
from ecgbio._plugins.training import Labels, TrainingRows
from ecgbio.testing._examples import rows_of_people, steps_before
from ecgbio.testing._rigs import Broken, two_branches

_PEOPLE, _VISITS = 12, 3
_DAYS_APART = 30.0


def trained(step: Step) -> Step:
    """Train a step twice, require that both learned the same, and return it with its weights."""
    first, second = (
        _on_signals(step) if step.kind == "extractor" else _on_rows(step) for _ in "12"
    )
    assert first.trained is not None and second.trained is not None
    if not _alike(first.trained.state(), second.trained.state()):
        raise Broken("two trainings on the same people learned different values")
    return first


def _on_signals(step: Step) -> Step:
    data = open_data(f"simulated:people={_PEOPLE},days=2,records=1,seconds=12,leads=2,cohort=1")
    root = NodeSpec(preprocess=tuple(steps_before(step)), extract=step)
    spec = train_spec(Spec(step.name, "", "", 1, None, root), examples_of([data]))
    assert spec.root.extract is not None
    return spec.root.extract


def _on_rows(step: Step) -> Step:
    people = rows_of_people(seed=1, n_people=_PEOPLE)
    values = np.concatenate(people)
    visits = np.arange(len(values)) * _PEOPLE * _VISITS // len(values)
    labels = Labels(visits // _VISITS, visits, visits, 0 * visits, _DAYS_APART * (visits % _VISITS))
    rows = TrainingRows(values, labels)
    second = replace(rows, values=two_branches(values)[1].values, labels=labels[::2])
    stage = step.build()
    as_built = dict(vars(stage))
    train_stage(step, stage, [rows, second] if step.kind == "fuser" else rows, seed=0)
    return step_with_state(step, stage, as_built, [], Seen.of([], [], []), frozen=False)


def _alike(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, np.ndarray | float):
        return np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-5, 1e-8)
    return bool(a == b)
