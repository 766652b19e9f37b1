"""The contract that every stage must keep: one function for each check, and its remedy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ecgbio._data.data_sets import open_data
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._pipeline.trained import step_with_state
from ecgbio._pipeline.training import train_spec, train_stage
from ecgbio._pipeline.training_set import examples_of
from ecgbio._plugins.parameters import unheeded_defaults
from ecgbio._plugins.steps import Step
from ecgbio._plugins.training import Labels, TrainingRows
from ecgbio._plugins.weights import Seen
from ecgbio._system.workers import Workers
from ecgbio._types.errors import EcgbioError, UnusableSignal, describe
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording
from ecgbio.testing._rigs import (
    Broken,
    OnRows,
    OnSignals,
    arrays_of,
    rows_of_people,
    steps_before,
    two_branches,
)

_RATES = (128, 360.5, 1000)


def _same(a: Sequence[Array], b: Sequence[Array]) -> bool:
    return len(a) == len(b) and all(
        x.shape == y.shape and np.allclose(x, y, 1e-5, 1e-8, equal_nan=True)
        for x, y in zip(a, b, strict=True)
    )


def _plain_run(rig: Any) -> list[Array]:
    return list(rig.run(rig.inputs()))


def _takes_its_defaults(rig: Any) -> None:
    for name, value in unheeded_defaults(rig.step.stage).items():
        raise Broken(f"`{rig.step.stage.__name__}()` ignores `{name} = {value!r}`")


def _finite(rig: Any) -> None:
    if not all(np.isfinite(result).all() for result in _plain_run(rig)):
        raise Broken("ordinary input gave NaN or infinity")


def _deterministic(rig: Any) -> None:
    if not _same(_plain_run(rig), _plain_run(rig)):
        raise Broken("the same input gave two results")


def _leaves_input(rig: Any) -> None:
    inputs = rig.inputs()
    before = [array.copy() for value in inputs for array in arrays_of(value)]
    rig.run(inputs)
    if not _same(before, [array for value in inputs for array in arrays_of(value)]):
        raise Broken("it wrote to its input")


def _any_rate(rig: Any) -> None:
    if not isinstance(rig, OnSignals):
        return
    # Without a fit, because two fits may order their components differently.
    rig = OnSignals(rig.step, learn=False)
    usual = _plain_run(rig)
    for fs in _RATES:
        try:
            results = rig.run(rig.inputs(fs))
        except Exception as error:
            raise Broken(f"at {fs} Hz: {describe(error)}") from error
        if not all(np.isfinite(result).all() for result in results):
            raise Broken(f"at {fs} Hz it gave NaN or infinity")
        if rig.step.kind != "extractor":
            continue
        if results[0].shape[1] != usual[0].shape[1]:
            raise Broken(
                f"{results[0].shape[1]} features at {fs} Hz, but {usual[0].shape[1]} at 250 Hz"
            )
        own = np.median([_likeness(*pair) for pair in zip(usual, results, strict=True)])
        if own < min(0.9, np.median([_likeness(*pair) for pair in combinations(usual, 2)])):
            raise Broken(
                f"a signal at {fs} Hz is less like itself at 250 Hz than like other people"
            )


def _likeness(a: Array, b: Array) -> float:
    a, b = a.mean(axis=0), b.mean(axis=0)
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))


def _poor_signals(rig: Any) -> None:
    expected = UnusableSignal if isinstance(rig, OnSignals) else EcgbioError
    for what, inputs in rig.poor_inputs().items():
        try:
            results = rig.run(inputs)
        except expected:
            continue
        except Exception as error:
            raise Broken(f"{what} gave {describe(error)}") from error
        if not all(np.isfinite(result).all() for result in results):
            raise Broken(f"{what} gave NaN or infinity")


def _run_on(rig: Any, inputs: list[Any]) -> list[Array]:
    for value in inputs:
        for array in arrays_of(value):
            array.flags.writeable = True
    return list(rig.run(inputs))


def in_worker(rig: Any, run: Workers) -> None:
    [(_, there)] = run([partial(_run_on, rig, rig.inputs())])
    if not _same(there, _plain_run(rig)):
        raise Broken("another process gave another result")


def _blind(rig: Any) -> None:
    usual, inputs = _plain_run(rig), rig.inputs()
    for number, value in enumerate(inputs):
        if isinstance(value, Recording):
            object.__setattr__(value, "name", f"Person_{number + 1:02}/rec_1")
    if not _same(usual, rig.run(inputs)):
        raise Broken("the result depends on the recording's name")
    if not _same(usual, rig.run(rig.inputs(), backwards=True)):
        raise Broken("the result depends on the order of the probes, which follows their labels")


def _separate_fits(rig: Any) -> None:
    """The fits of two splits exist side by side, and the later may not know the earlier's rows."""
    if not isinstance(rig, OnRows):
        return
    first, others = rig.inputs(), rig.other_people()
    use = rig.fitted(first)
    before = [use(rows) for rows in [*first, *others]]
    rig.fitted(others)
    if not _same(before, [use(rows) for rows in [*first, *others]]):
        raise Broken("fitting a second instance changed the results of the first")
    use = rig.fitted(first)
    if not _same(before, [use(rows) for rows in [*first, *others]]):
        raise Broken("a new instance knows the rows that an earlier one was fitted on")


def _separate_extractor_fits(rig: Any) -> None:
    if not isinstance(rig, OnSignals) or rig.step.kind != "extractor":
        return
    before = _plain_run(rig)
    rig.run([r.replace(signals=r.signals[::-1]) for r in rig.inputs()][::-1])
    if not _same(before, _plain_run(rig)):
        raise Broken("a new instance knows the rows that an earlier one was given")


def _keeps_fits_apart(rig: Any) -> None:
    _separate_fits(rig)
    _separate_extractor_fits(rig)


def _prefers_own_person(rig: Any) -> None:
    if rig.step.kind not in ("classifier", "fuser"):
        return
    # One row for each probe, and one column for each enrolled person.
    scores = np.array([result.mean(axis=0) for result in _plain_run(rig)])
    own = np.diag(scores)[:, None]
    if (own > scores).sum() < (own < scores).sum() / 3:
        raise Broken("people score lower against themselves than against others, as distances do")
    if not np.ptp(scores, axis=1).any():
        raise Broken("every subject gets the same score")


CHECKS: dict[str, tuple[Callable[[Any], object], str]] = {
    "defaults": (
        _takes_its_defaults,
        "annotate it with its type, as in `epochs: int = 1`, and put `@dataclass` above the class",
    ),
    "shapes": (
        _plain_run,
        "return what the base class documents; an extractor gives one row per beat or window, as "
        "from `recording.beats(...).with_values(rows)`, and a classifier one column per subject",
    ),
    "finite values": (
        _finite,
        "guard divisions and logarithms, for instance with a small constant",
    ),
    "determinism": (
        _deterministic,
        "add a field `seed: int = 0`, and draw only from `np.random.default_rng(self.seed)`",
    ),
    "separate fits": (
        _keeps_fits_apart,
        "keep what `fit` learns on `self`, in a new list or array, and not in a class attribute or "
        "a global",
    ),
    "higher means more alike": (
        _prefers_own_person,
        "return a similarity for each subject; if you have a distance, return `-distance`",
    ),
    "input unchanged": (_leaves_input, "work on a copy: write `x = x - mean`, not `x -= mean`"),
    "sampling rates": (
        _any_rate,
        "give lengths in seconds; pass `fs=` to `recording.beats` or put `resample` in the spec",
    ),
    "short and flat signals": (
        _poor_signals,
        "raise `ecgbio.UnusableSignal('reason')` when there is nothing to measure, or in a fit "
        "`ecgbio.EcgbioError`",
    ),
    "no use of labels": (
        _blind,
        "use only the signal: not `recording.name`, and nothing remembered from earlier probes",
    ),
}


_PEOPLE, _VISITS = 12, 3
_DAYS_APART = 30.0


def trained(step: Step) -> Step:
    """Train a step twice, require that both learned the same, and return it with its weights."""
    needs_signals = step.kind == "extractor" or getattr(step.stage, "trains_on_scores", False)
    first, second = (_on_signals(step) if needs_signals else _on_rows(step) for _ in "12")
    assert first.trained is not None and second.trained is not None
    if not _alike(first.trained.state(), second.trained.state()):
        raise Broken("two trainings on the same people learned different values")
    return first


def _on_signals(step: Step) -> Step:
    data = open_data(f"simulated:people={_PEOPLE},days=2,records=1,seconds=12,leads=2,cohort=1")
    if step.kind == "fuser":
        fused = train_spec(load_spec(step.build()), examples_of([data])).root.fuse
        assert fused is not None
        return fused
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
