"""Finding the stages to check, running the checks, and naming the real cause of a failure."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ecgbio._harness.cluster import workers
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import InstalledPlugin, catalog, kind_of, load_file, name_of
from ecgbio._plugins.parameters import REQUIRED, forgotten_fields, parameters_of
from ecgbio._plugins.steps import MissingExtra, Step, make_step, step_of_instance
from ecgbio._system.process import one_thread
from ecgbio._system.workers import Workers
from ecgbio._types.errors import EcgbioError, describe
from ecgbio.testing._checks import CHECKS, Check, in_worker, trained
from ecgbio.testing._rigs import BrokenContract, Rig, rig_for

_WORKER_REMEDY = "keep open files, locks and process-wide state out of the stage and its globals"
_TRAINING_REMEDY = (
    "learn from a dozen people on two days; draw only from a field `seed: int = 0`; and keep what "
    "is learned as arrays, in attributes whose names end in an underscore"
)
# After one of these has failed, the later checks would only fail for the same reason.
_BASIC = ("trains", "imports", "shapes", "determinism")

_CHECKED_KINDS = ("source", "preprocessor", "extractor", "projection", "classifier", "fuser")
_LOADING_REMEDY = "correct what is named"
_PLUGIN_REMEDY = "correct its `ecgbio_plugin` hook, rename what clashes, or unset ECGBIO_DISABLE"
_MISSPELLING_SIMILARITY = 0.8  # as difflib measures it, from 0 to 1


@dataclass(frozen=True)
class Outcome:
    """A check's result.

    Attributes:
        what: The kind and the name of what was checked, such as "extractor beat".
        check: The check's name.
        problem: What the check found. It is empty if the check passed.
        remedy: How to mend the problem.
    """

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
        pool = cache(lambda: stack.enter_context(workers(jobs=2, scheduler=None)))
        for step in steps:
            yield list(_outcomes(step, pool))


def _outcomes(step: Step, pool: Callable[[], Workers]) -> Iterator[Outcome]:
    rig = rig_for(step)
    for name, check in _checks_for(step, pool).items():
        outcome = _attempt(step, rig, name, check)
        yield outcome
        if outcome.problem and outcome.check in _BASIC:
            return


def _checks_for(step: Step, pool: Callable[[], Workers]) -> dict[str, Check]:
    """Return the checks that apply to a step, by name, in the order to run them."""
    if step.kind == "source":  # it has no input, and listing a large set is slow
        checks = {name: CHECKS[name] for name in ("shapes", "determinism")}
    elif step.untrained:
        checks = {"trains": Check(_train, _TRAINING_REMEDY), **CHECKS}
    else:
        checks = dict(CHECKS)
    checks["worker process"] = Check(lambda rig: in_worker(rig, pool()), _WORKER_REMEDY)
    return checks


def _train(rig: Rig) -> None:
    """Check the training, and leave the trained step in the rig for the later checks."""
    rig.step = trained(rig.step)


def _attempt(step: Step, rig: Rig, name: str, check: Check) -> Outcome:
    """Run a check. If a failure's cause shows, its remedy takes the place of the check's."""
    what = f"{step.kind} {step.name}"
    remedy = check.remedy
    try:
        # One thread, as in a worker, so that sums round alike.
        with warnings.catch_warnings(), one_thread():
            warnings.simplefilter("ignore")
            check.run(rig)
    except BrokenContract as error:
        problem = str(error)
    except Exception as error:
        problem = describe(error)
        cause = error.__cause__ or error
        if isinstance(cause, ImportError):
            module = (cause.name or "the module").partition(".")[0]
            name = "imports"
            remedy = f"install {module}, or correct the name that is imported"
        elif isinstance(cause, AttributeError | NameError) and name in _BASIC:
            remedy = _misspelling(step.stage) or "correct the line that is named"
    else:
        return Outcome(what, name)
    return Outcome(what, name, problem, _with_usual_mistakes(remedy, name, step.stage))


def _with_usual_mistakes(remedy: str, check_name: str, stage: type) -> str:
    """Start the remedy of a basic check with the usual mistakes that the stage shows signs of."""
    if check_name not in _BASIC:
        return remedy
    if check_name in ("trains", "determinism") and _uses_torch(stage):
        remedy = f"call `.eval()` on a torch module before it extracts or scores; else {remedy}"
    if shared := _class_level_containers(stage):
        remedy = (
            f"`{shared[0]}` is a class attribute, which all fits share; set it in `fit`, "
            f"or {remedy}"
        )
    if forgotten_fields(stage):
        remedy = f"write `@dataclass` above `class {stage.__name__}`, and {remedy}"
    return remedy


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
    """Return a remedy for a method whose name is nearly one that ecgbio would call, or ""."""
    inherited = {name for parent in stage.__mro__[1:] for name in vars(parent)}
    not_overridden = inherited - vars(stage).keys()
    for name, member in vars(stage).items():
        if not inspect.isfunction(member) or name in inherited:
            continue
        meant = difflib.get_close_matches(name, not_overridden, n=1, cutoff=_MISSPELLING_SIMILARITY)
        if meant:
            return f"rename `{name}` to `{meant[0]}`"
    return ""


def step_of(stage: Any) -> Step:
    """Return the step for a class, with its defaults, or for an instance."""
    stage_class: type = stage if isinstance(stage, type) else type(stage)
    name, kind = name_of(stage_class), str(kind_of(stage_class))
    if kind not in _CHECKED_KINDS:
        raise EcgbioError(f"there are no checks for a {kind}")
    return make_step(kind, name, {}) if stage is stage_class else step_of_instance(stage)


def steps_of_file(path: Path) -> tuple[list[Step], list[Outcome]]:
    """Return the stages of a Python file to check, and how each of them loaded."""
    steps, outcomes = [], []
    for stage in load_file(path):
        problem = ""
        try:
            if kind_of(stage) in _CHECKED_KINDS:
                steps.append(step_of(stage))
        except EcgbioError as error:
            problem = str(error)
        what = f"{kind_of(stage)} {name_of(stage)}"
        outcomes.append(Outcome(what, "loads", problem, _LOADING_REMEDY))
    return steps, outcomes


def steps_of_plugin(name: str) -> tuple[list[Step], list[Outcome]]:
    """Return a plugin's stages to check, and how its declaration, stages and specs loaded.

    A stage with a parameter that has no default is checked as one of the plugin's specs uses it.
    """
    steps, outcomes = [], []
    for plugin in catalog().plugins_named(name):
        outcomes.append(_declaration_outcome(plugin))
        steps_in_specs: list[Step] = []
        for kind, provided in _specs_then_stages(plugin):
            problem = ""
            try:
                if kind == "pipeline":
                    steps_in_specs += load_spec(provided).steps()
                elif (step := _example(kind, provided, steps_in_specs)) and kind in _CHECKED_KINDS:
                    steps.append(step)
            except EcgbioError as error:
                if not _lacks_an_extra(error):
                    problem = str(error)
            outcomes.append(Outcome(f"{kind} {provided}", "loads", problem, _LOADING_REMEDY))
    return steps, outcomes


def _declaration_outcome(plugin: InstalledPlugin) -> Outcome:
    problem = "; ".join(plugin.problems)
    if plugin.disabled and not problem:
        problem = "it is switched off"
    return Outcome(f"plugin {plugin.name}", "loads", problem, _PLUGIN_REMEDY)


def _specs_then_stages(plugin: InstalledPlugin) -> Iterator[tuple[str, str]]:
    """Yield the kind and the name of all that a plugin provides, starting with its specs."""
    stage_kinds = [kind for kind in plugin.provides if kind != "pipeline"]
    for kind in ["pipeline", *stage_kinds]:
        for name in plugin.provides.get(kind, []):
            yield kind, name


def _lacks_an_extra(error: EcgbioError) -> bool:
    """Tell whether an optional dependency is missing, which is no fault of the plugin."""
    return isinstance(error, MissingExtra) or isinstance(error.__cause__, MissingExtra)


def _example(kind: str, name: str, steps_in_specs: Sequence[Step]) -> Step | None:
    """Return a stage with its defaults, or as a spec uses it if it lacks some, or else None."""
    stage = catalog().load(kind, name)
    if any(default is REQUIRED for _, default in parameters_of(stage).values()):
        return next((step for step in steps_in_specs if step.stage is stage), None)
    return make_step(kind, name, {})
