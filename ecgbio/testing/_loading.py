"""Finding the steps to check in a plugin, a file or one stage."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog, kind_of, load_file, name_of
from ecgbio._plugins.parameters import REQUIRED, parameters_of
from ecgbio._plugins.steps import MissingExtra, Step, make_step, step_of_instance
from ecgbio._types.errors import EcgbioError
from ecgbio.testing._running import Outcome

_CHECKED_KINDS = ("source", "preprocessor", "extractor", "projection", "classifier", "fuser")
_REMEDY = "correct what is named"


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
