"""The contract that every stage must keep."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ecgbio._harness.workers import workers
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog, kind_of, name_of
from ecgbio._plugins.parameters import REQUIRED, parameters_of
from ecgbio._plugins.steps import MissingExtra, Step, make_step, step_of_instance
from ecgbio._types.errors import EcgbioError, UnusableSignal, describe
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording
from ecgbio.testing._subjects import Broken, OnSignals, arrays_of, subject_for

_RATES = (128, 360.5, 1000)
_WORKING_KINDS = ("source", "preprocessor", "extractor", "projection", "classifier", "fuser")


@dataclass(frozen=True)
class Outcome:
    """A check's result. `problem` is empty if it passed."""

    what: str
    check: str
    problem: str = ""
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.what} fails '{self.check}': {self.problem}. To mend it: {self.remedy}."


def _same(a: Sequence[Array], b: Sequence[Array]) -> bool:
    return len(a) == len(b) and all(
        x.shape == y.shape and np.allclose(x, y, 1e-5, 1e-8, equal_nan=True)
        for x, y in zip(a, b, strict=True)
    )


def _plain_run(subject: Any) -> list[Array]:
    return list(subject.run(subject.inputs()))


def _finite(subject: Any) -> None:
    if not all(np.isfinite(result).all() for result in _plain_run(subject)):
        raise Broken("ordinary input gave NaN or infinity")


def _deterministic(subject: Any) -> None:
    if not _same(_plain_run(subject), _plain_run(subject)):
        raise Broken("the same input gave two results")


def _leaves_input(subject: Any) -> None:
    inputs = subject.inputs()
    before = [array.copy() for value in inputs for array in arrays_of(value)]
    subject.run(inputs)
    if not _same(before, [array for value in inputs for array in arrays_of(value)]):
        raise Broken("it wrote to its input")


def _any_rate(subject: Any) -> None:
    if not isinstance(subject, OnSignals):
        return
    subject = OnSignals(
        subject.step, learn=False
    )  # two fits may order their components differently
    usual = _plain_run(subject)
    for fs in _RATES:
        try:
            results = subject.run(subject.inputs(fs))
        except Exception as error:
            raise Broken(f"at {fs} Hz: {describe(error)}") from error
        if not all(np.isfinite(result).all() for result in results):
            raise Broken(f"at {fs} Hz it gave NaN or infinity")
        if subject.step.kind != "extractor":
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


def _poor_signals(subject: Any) -> None:
    expected = UnusableSignal if isinstance(subject, OnSignals) else EcgbioError
    for what, inputs in subject.poor_inputs().items():
        try:
            results = subject.run(inputs)
        except expected:
            continue
        except Exception as error:
            raise Broken(f"{what} gave {describe(error)}") from error
        if not all(np.isfinite(result).all() for result in results):
            raise Broken(f"{what} gave NaN or infinity")


def _run_on(subject: Any, inputs: list[Any]) -> list[Array]:
    for value in inputs:
        for array in arrays_of(value):
            array.flags.writeable = True
    return list(subject.run(inputs))


def _in_worker(subject: Any) -> None:
    with workers(2, None) as run:
        [(_, there)] = run([partial(_run_on, subject, subject.inputs())])
    if not _same(there, _plain_run(subject)):
        raise Broken("another process gave another result")


def _blind(subject: Any) -> None:
    usual, inputs = _plain_run(subject), subject.inputs()
    for number, value in enumerate(inputs):
        if isinstance(value, Recording):
            object.__setattr__(value, "name", f"Person_{number + 1:02}/rec_1")
    if not _same(usual, subject.run(inputs)):
        raise Broken("the result depends on the recording's name")
    if not _same(usual, subject.run(subject.inputs(), backwards=True)):
        raise Broken("the result depends on the order of the probes, which follows their labels")


_CHECKS: dict[str, tuple[Callable[[Any], object], str]] = {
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
    "worker process": (
        _in_worker,
        "keep open files, locks and process-wide state out of the stage and its module's globals",
    ),
    "no use of labels": (
        _blind,
        "use only the signal: not `recording.name`, and nothing remembered from earlier probes",
    ),
}


def check_steps(steps: Iterable[Step]) -> list[Outcome]:
    outcomes = []
    for step in steps:
        subject = subject_for(step)
        for name, (check, remedy) in _CHECKS.items():
            problem = ""
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    check(subject)
            except Broken as error:
                problem = str(error)
            except Exception as error:
                problem = describe(error)
            outcomes.append(Outcome(f"{step.kind} {step.name}", name, problem, remedy))
            if problem and name in ("shapes", "determinism"):
                break  # the later checks would only fail for the same reason
    return outcomes


def step_of(stage: Any) -> Step:
    own: type = stage if isinstance(stage, type) else type(stage)
    name, kind = name_of(own), str(kind_of(own))
    if kind not in _WORKING_KINDS:
        raise EcgbioError(f"there are no checks for a {kind}")
    return make_step(kind, name, {}) if own is stage else step_of_instance(stage)


def steps_of_plugin(name: str) -> tuple[list[Step], list[Outcome]]:
    """Return a plugin's stages to check, and how its declaration, stages and specs loaded.

    A stage with a parameter that has no default is checked as one of the plugin's specs uses it.
    """
    steps, outcomes = [], []
    for plugin in catalog().plugins_named(name):
        problems = "; ".join(plugin.problems) or "it is switched off" * plugin.disabled
        remedy = "correct its `ecgbio_plugin` hook, rename what clashes, or unset ECGBIO_DISABLE"
        outcomes.append(Outcome(f"plugin {plugin.name}", "loads", problems, remedy))
        used: list[Step] = []
        for kind in ["pipeline", *(kind for kind in plugin.provides if kind != "pipeline")]:
            for item in plugin.provides.get(kind, []):
                problem = ""
                try:
                    if kind == "pipeline":
                        used += load_spec(item).steps()
                    elif (step := _example(kind, item, used)) and kind in _WORKING_KINDS:
                        steps.append(step)
                except EcgbioError as error:
                    missing = isinstance(error, MissingExtra) or isinstance(
                        error.__cause__, MissingExtra
                    )
                    problem = "" if missing else str(error)
                outcomes.append(
                    Outcome(f"{kind} {item}", "loads", problem, "correct what is named")
                )
    return steps, outcomes


def _example(kind: str, name: str, used: Sequence[Step]) -> Step | None:
    stage = catalog().load(kind, name)
    if any(default is REQUIRED for _, default in parameters_of(stage).values()):
        return next((step for step in used if step.stage is stage), None)
    return make_step(kind, name, {})
