"""The contract that every stage must keep: one function for each check, and its remedy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ecgbio._data.data_sets import open_data
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.spec import NodeSpec
from ecgbio._pipeline.trained import step_with_state
from ecgbio._pipeline.training import train_spec, train_stage
from ecgbio._pipeline.training_set import examples_of
from ecgbio._plugins.parameters import unheeded_defaults
from ecgbio._plugins.steps import Step
from ecgbio._plugins.training import Labels, TrainingRows
from ecgbio._plugins.weights import TrainingRecord
from ecgbio._system.workers import Workers
from ecgbio._types.errors import EcgbioError, UnusableSignal, describe
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording
from ecgbio.testing._rigs import (
    USUAL_FS,
    BrokenContract,
    Rig,
    RowRig,
    SignalRig,
    arrays_of,
    rows_of_people,
    spec_around,
    steps_before,
    two_branches,
)

_OTHER_RATES = (128, 360.5, 1000)
_SUFFICIENT_LIKENESS = 0.9  # of a signal to itself at another rate, however alike people are
_TINY = 1e-300  # keeps a division by zero away

# The people that a stage is trained on.
_PEOPLE = 12
_VISITS_EACH = 3
_DAYS_APART = 30.0


class Check(NamedTuple):
    """One part of the contract.

    Attributes:
        run: A function that raises an error if the rig's stage does not keep it.
        remedy: What the stage's author should then do.
    """

    run: Callable[[Rig], object]
    remedy: str


def _close(a: Any, b: Any, *, equal_nan: bool) -> bool:
    """Tell whether two arrays or numbers have one shape, and are equal but for rounding."""
    if np.shape(a) != np.shape(b):
        return False
    return np.allclose(a, b, rtol=1e-5, atol=1e-8, equal_nan=equal_nan)


def _same(first: Sequence[Array], second: Sequence[Array]) -> bool:
    if len(first) != len(second):
        return False
    return all(_close(a, b, equal_nan=True) for a, b in zip(first, second, strict=True))


def _all_finite(results: Sequence[Array]) -> bool:
    return all(np.isfinite(result).all() for result in results)


def _plain_run(rig: Rig) -> list[Array]:
    return list(rig.run(rig.inputs()))


def _takes_its_defaults(rig: Rig) -> None:
    for name, value in unheeded_defaults(rig.step.stage).items():
        raise BrokenContract(f"`{rig.step.stage.__name__}()` ignores `{name} = {value!r}`")


def _finite(rig: Rig) -> None:
    if not _all_finite(_plain_run(rig)):
        raise BrokenContract("ordinary input gave NaN or infinity")


def _deterministic(rig: Rig) -> None:
    if not _same(_plain_run(rig), _plain_run(rig)):
        raise BrokenContract("the same input gave two results")


def _leaves_input(rig: Rig) -> None:
    inputs = rig.inputs()
    before = [array.copy() for value in inputs for array in arrays_of(value)]
    rig.run(inputs)
    if not _same(before, [array for value in inputs for array in arrays_of(value)]):
        raise BrokenContract("it wrote to its input")


def _any_rate(rig: Rig) -> None:
    if not isinstance(rig, SignalRig):
        return
    # Without a fit, because two fits may order their components differently.
    rig = SignalRig(rig.step, learn=False)
    usual = _plain_run(rig)
    for fs in _OTHER_RATES:
        try:
            results = rig.run(rig.inputs(fs))
        except Exception as error:
            raise BrokenContract(f"at {fs} Hz: {describe(error)}") from error
        if not _all_finite(results):
            raise BrokenContract(f"at {fs} Hz it gave NaN or infinity")
        if rig.step.kind == "extractor":
            _require_like_features(usual, results, fs)


def _require_like_features(usual: Sequence[Array], at_fs: Sequence[Array], fs: float) -> None:
    """Require that each person's rows at another rate resemble theirs at the usual one."""
    width, usual_width = at_fs[0].shape[1], usual[0].shape[1]
    if width != usual_width:
        raise BrokenContract(f"{width} features at {fs} Hz, but {usual_width} at {USUAL_FS} Hz")
    to_itself = np.median([_likeness(*pair) for pair in zip(usual, at_fs, strict=True)])
    to_others = np.median([_likeness(*pair) for pair in combinations(usual, 2)])
    if to_itself < min(_SUFFICIENT_LIKENESS, to_others):
        raise BrokenContract(
            f"a signal at {fs} Hz is less like itself at {USUAL_FS} Hz than like other people"
        )


def _likeness(rows: Array, other_rows: Array) -> float:
    """Return the cosine between the means of two sets of rows."""
    a, b = rows.mean(axis=0), other_rows.mean(axis=0)
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + _TINY))


def _poor_signals(rig: Rig) -> None:
    expected = UnusableSignal if isinstance(rig, SignalRig) else EcgbioError
    for what, inputs in rig.poor_inputs().items():
        try:
            results = rig.run(inputs)
        except expected:
            continue
        except Exception as error:
            raise BrokenContract(f"{what} gave {describe(error)}") from error
        if not _all_finite(results):
            raise BrokenContract(f"{what} gave NaN or infinity")


def _run_on(rig: Rig, inputs: list[Any]) -> list[Array]:
    """Run a rig in a worker, where its inputs may have arrived read-only."""
    for value in inputs:
        for array in arrays_of(value):
            array.flags.writeable = True
    return list(rig.run(inputs))


def in_worker(rig: Rig, workers: Workers) -> None:
    """Require that a stage gives the same results in another process."""
    [(_, results)] = workers([partial(_run_on, rig, rig.inputs())])
    if not _same(results, _plain_run(rig)):
        raise BrokenContract("another process gave another result")


def _ignores_labels(rig: Rig) -> None:
    usual, inputs = _plain_run(rig), rig.inputs()
    for number, value in enumerate(inputs, 1):
        if isinstance(value, Recording):
            object.__setattr__(value, "name", f"Person_{number:02}/rec_1")
    if not _same(usual, rig.run(inputs)):
        raise BrokenContract("the result depends on the recording's name")
    if not _same(usual, rig.run(rig.inputs(), backwards=True)):
        raise BrokenContract(
            "the result depends on the order of the probes, which follows their labels"
        )


def _separate_fits(rig: RowRig) -> None:
    """Require that the fits of two splits exist side by side, and know nothing of each other."""
    people, others = rig.inputs(), rig.other_people()
    probes = [*people, *others]
    first_fit = rig.fitted(people)
    before = [first_fit(rows) for rows in probes]
    rig.fitted(others)
    if not _same(before, [first_fit(rows) for rows in probes]):
        raise BrokenContract("fitting a second instance changed the results of the first")
    new_fit = rig.fitted(people)
    if not _same(before, [new_fit(rows) for rows in probes]):
        raise BrokenContract("a new instance knows the rows that an earlier one was fitted on")


def _separate_extractor_fits(rig: SignalRig) -> None:
    before = _plain_run(rig)
    # With the leads and the people in reverse order, both the rows and their labels are new.
    other_leads = [recording.replace(signals=recording.signals[::-1]) for recording in rig.inputs()]
    rig.run(other_leads[::-1])
    if not _same(before, _plain_run(rig)):
        raise BrokenContract("a new instance knows the rows that an earlier one was given")


def _keeps_fits_apart(rig: Rig) -> None:
    if isinstance(rig, RowRig):
        _separate_fits(rig)
    elif isinstance(rig, SignalRig) and rig.step.kind == "extractor":
        _separate_extractor_fits(rig)


def _higher_means_alike(rig: Rig) -> None:
    if rig.step.kind not in ("classifier", "fuser"):
        return
    # One row for each probe, and one column for each enrolled person.
    scores = np.array([result.mean(axis=0) for result in _plain_run(rig)])
    genuine = np.diag(scores)[:, None]
    n_wins, n_losses = (genuine > scores).sum(), (genuine < scores).sum()
    if n_wins < n_losses / 3:  # a stage that is merely weak still wins about half
        raise BrokenContract(
            "people score lower against themselves than against others, as distances do"
        )
    if not np.ptp(scores, axis=1).any():
        raise BrokenContract("every subject gets the same score")


CHECKS: dict[str, Check] = {
    "defaults": Check(
        _takes_its_defaults,
        "annotate it with its type, as in `epochs: int = 1`, and put `@dataclass` above the class",
    ),
    "shapes": Check(
        _plain_run,
        "return what the base class documents; an extractor gives one row per beat or window, as "
        "from `recording.beats(...).with_values(rows)`, and a classifier one column per subject",
    ),
    "finite values": Check(
        _finite,
        "guard divisions and logarithms, for instance with a small constant",
    ),
    "determinism": Check(
        _deterministic,
        "add a field `seed: int = 0`, and draw only from `np.random.default_rng(self.seed)`",
    ),
    "separate fits": Check(
        _keeps_fits_apart,
        "keep what `fit` learns on `self`, in a new list or array, and not in a class attribute or "
        "a global",
    ),
    "higher means more alike": Check(
        _higher_means_alike,
        "return a similarity for each subject; if you have a distance, return `-distance`",
    ),
    "input unchanged": Check(
        _leaves_input, "work on a copy: write `x = x - mean`, not `x -= mean`"
    ),
    "sampling rates": Check(
        _any_rate,
        "give lengths in seconds; pass `fs=` to `recording.beats` or put `resample` in the spec",
    ),
    "short and flat signals": Check(
        _poor_signals,
        "raise `ecgbio.UnusableSignal('reason')` when there is nothing to measure, or in a fit "
        "`ecgbio.EcgbioError`",
    ),
    "no use of labels": Check(
        _ignores_labels,
        "use only the signal: not `recording.name`, and nothing remembered from earlier probes",
    ),
}


def trained(step: Step) -> Step:
    """Train a step twice, require that both learned the same, and return it with its weights."""
    needs_signals = step.kind == "extractor" or getattr(step.stage, "trains_on_scores", False)
    train = _trained_on_signals if needs_signals else _trained_on_rows
    first, second = train(step), train(step)
    assert first.trained is not None and second.trained is not None
    if not _alike(first.trained.state(), second.trained.state()):
        raise BrokenContract("two trainings on the same people learned different values")
    return first


def _trained_on_signals(step: Step) -> Step:
    data = open_data(f"simulated:people={_PEOPLE},days=2,records=1,seconds=12,leads=2,cohort=1")
    if step.kind == "fuser":
        fused = train_spec(load_spec(step.build()), examples_of([data])).root.fuse
        assert fused is not None
        return fused
    root = NodeSpec(preprocess=tuple(steps_before(step)), extract=step)
    spec = train_spec(spec_around(step, root), examples_of([data]))
    assert spec.root.extract is not None
    return spec.root.extract


def _trained_on_rows(step: Step) -> Step:
    values = np.concatenate(rows_of_people(seed=1, n_people=_PEOPLE))
    labels = _labels_for(len(values))
    rows = TrainingRows(values, labels)
    stage = step.build()
    as_built = dict(vars(stage))
    if step.kind == "fuser":
        _, second_branch = two_branches(values)  # which has every second row
        second_rows = replace(rows, values=second_branch.values, labels=labels[::2])
        train_stage(step, stage, [rows, second_rows], seed=0)
    else:
        train_stage(step, stage, rows, seed=0)
    nobody = TrainingRecord.of(data=[], people=[], signals=[])
    return step_with_state(step, stage, as_built, feeding=[], seen=nobody, frozen=False)


def _labels_for(n_rows: int) -> Labels:
    """Share rows evenly among the people's visits, each of which is one recording."""
    n_visits = _PEOPLE * _VISITS_EACH
    visits = np.arange(n_rows) * n_visits // n_rows
    people, visit_of_person = np.divmod(visits, _VISITS_EACH)
    return Labels(
        people=people,
        visits=visits,
        recordings=visits,
        sets=np.zeros_like(visits),
        days=_DAYS_APART * visit_of_person,
    )


def _alike(a: Any, b: Any) -> bool:
    """Tell whether two learned states are equal but for rounding."""
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, np.ndarray | float):
        return _close(a, b, equal_nan=False)
    return bool(a == b)
