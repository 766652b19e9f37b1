"""Finding the stages to check, running the checks, and naming the real cause of a failure."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from ecgbio._harness.cluster import workers
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog, kind_of, load_file, name_of
from ecgbio._plugins.parameters import REQUIRED, forgotten_fields, parameters_of
from ecgbio._plugins.steps import MissingExtra, Step, make_step, step_of_instance
from ecgbio._system.process import one_thread
from ecgbio._types.errors import EcgbioError, describe
from ecgbio.testing._checks import CHECKS, in_worker, trained
from ecgbio.testing._rigs import Broken, rig_for

_WORKER_REMEDY = "keep open files, locks and process-wide state out of the stage and its globals"
_TRAINING_REMEDY = (
    "learn from a dozen people on two days; draw only from a field `seed: int = 0`; and keep what "
    "is learned as arrays, in attributes whose names end in an underscore"
)
# After one of these has failed, the later checks would only fail for the same reason.
_BASIC = ("trains", "imports", "shapes", "determinism")

_CHECKED_KINDS = ("source", "preprocessor", "extractor", "projection", "classifier", "fuser")
_REMEDY = "correct what is named"


@dataclass(frozen=True)
class Outcome:
    """A check's result. `problem` is empty if it passed."""

    what: str
    check: str
    problem: str = ""
    remedy: str = ""

    def __str__(self) -> str:
        problem = self.problem if self.problem.endswith(("?", ".")) else f"{self.problem}."
        return f"{self.what} fails '{self.check}': {problem} To mend it: {self.remedy}."


def check_steps(steps: Iterable[Step]) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each step as soon as it is checked."""
    with ExitStack() as stack:
        # Workers take seconds to start, so all steps share them, from when one needs them.
        pool = cache(lambda: stack.enter_context(workers(2, None)))
        for step in steps:
            yield list(_outcomes(step, pool))


def _outcomes(step: Step, pool: Callable[[], Any]) -> Iterator[Outcome]:
    what = f"{step.kind} {step.name}"
    rig = rig_for(step)

    def train() -> None:
        rig.step = trained(step)

    checks: dict[str, tuple[Callable[[], object], str]] = {}
    if step.untrained:
        checks["trains"] = train, _TRAINING_REMEDY
    checks |= {name: (partial(check, rig), remedy) for name, (check, remedy) in CHECKS.items()}
    if step.kind == "source":  # it has no input, and listing a large set is slow
        checks = {name: checks[name] for name in ("shapes", "determinism")}
    checks["worker process"] = lambda: in_worker(rig, pool()), _WORKER_REMEDY
    for name, (check, remedy) in checks.items():
        outcome = _attempt(what, name, check, remedy, step.stage)
        yield outcome
        if outcome.problem and outcome.check in _BASIC:
            return


def _attempt(
    what: str, name: str, check: Callable[[], object], remedy: str, stage: type
) -> Outcome:
    try:
        # One thread, as in a worker, so that sums round alike.
        with warnings.catch_warnings(), one_thread():
            warnings.simplefilter("ignore")
            check()
    except Broken as error:
        problem = str(error)
    except Exception as error:
        problem, cause = describe(error), error.__cause__ or error
        if isinstance(cause, ImportError):
            module = (cause.name or "the module").partition(".")[0]
            name, remedy = "imports", f"install {module}, or correct the name that is imported"
        elif isinstance(cause, AttributeError | NameError) and name in _BASIC:
            remedy = _misspelling(stage) or "correct the line that is named"
    else:
        return Outcome(what, name)
    if name in ("trains", "determinism") and _uses_torch(stage):
        remedy = "call `.eval()` on a torch module before it extracts or scores; else " + remedy
    if name in _BASIC and (shared := _class_level_containers(stage)):
        remedy = (
            f"`{shared[0]}` is a class attribute, which all fits share; set it in `fit`, or "
            + remedy
        )
    if name in _BASIC and forgotten_fields(stage):
        remedy = f"write `@dataclass` above `class {stage.__name__}`, and " + remedy
    return Outcome(what, name, problem, remedy)


def _uses_torch(stage: type) -> bool:
    try:
        return "torch" in inspect.getsource(sys.modules[stage.__module__])
    except (KeyError, OSError, TypeError):  # a notebook has no source
        return "torch" in sys.modules


def _class_level_containers(stage: type) -> list[str]:
    return [
        name
        for name, value in vars(stage).items()
        if isinstance(value, list | dict | set) and not name.startswith("__")
    ]


def _misspelling(stage: type) -> str:
    """Name a method that is nearly one which ecgbio would call."""
    base = [name for parent in stage.__mro__[1:] for name in vars(parent)]
    for name, member in vars(stage).items():
        if inspect.isfunction(member) and name not in base:
            for meant in difflib.get_close_matches(name, set(base) - vars(stage).keys(), 1, 0.8):
                return f"rename `{name}` to `{meant}`"
    return ""


def step_of(stage: Any) -> Step:
    """Return the step for a class, with its defaults, or for an instance."""
    own: type = stage if isinstance(stage, type) else type(stage)
    name, kind = name_of(own), str(kind_of(own))
    if kind not in _CHECKED_KINDS:
        raise EcgbioError(f"there are no checks for a {kind}")
    return make_step(kind, name, {}) if own is stage else step_of_instance(stage)


def steps_of_file(path: Path) -> tuple[list[Step], list[Outcome]]:
    """Return the stages of a Python file to check, and how each of them loaded."""
    steps, outcomes = [], []
    for stage in load_file(path):
        problem = ""
        try:
            steps += [step_of(stage)] if kind_of(stage) in _CHECKED_KINDS else []
        except EcgbioError as error:
            problem = str(error)
        outcomes.append(Outcome(f"{kind_of(stage)} {name_of(stage)}", "loads", problem, _REMEDY))
    return steps, outcomes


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
                    elif (step := _example(kind, item, used)) and kind in _CHECKED_KINDS:
                        steps.append(step)
                except EcgbioError as error:
                    missing = isinstance(error, MissingExtra) or isinstance(
                        error.__cause__, MissingExtra
                    )
                    problem = "" if missing else str(error)
                outcomes.append(Outcome(f"{kind} {item}", "loads", problem, _REMEDY))
    return steps, outcomes


def _example(kind: str, name: str, used: Sequence[Step]) -> Step | None:
    stage = catalog().load(kind, name)
    if any(default is REQUIRED for _, default in parameters_of(stage).values()):
        return next((step for step in used if step.stage is stage), None)
    return make_step(kind, name, {})
