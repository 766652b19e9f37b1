"""The checks of `ecgbio plugins check`, for a plugin's own tests."""

from ecgbio._types.errors import EcgbioError
from ecgbio.testing._checks import Outcome, check_steps, step_of, steps_of_plugin

__all__ = ["check_plugin", "check_stage"]


def check_stage(stage: object) -> None:
    """Check a stage's class or instance. An AssertionError gives each failure's remedy."""
    _require(check_steps([step_of(stage)]))


def check_plugin(name: str) -> None:
    """Check every stage and spec of an installed plugin, as `check_stage` does."""
    try:
        steps, outcomes = steps_of_plugin(name)
    except EcgbioError as error:
        raise AssertionError(f"{error}. Is it installed? Try `pip install -e .`") from None
    _require([*outcomes, *check_steps(steps)])


def _require(outcomes: list[Outcome]) -> None:
    __tracebackhide__ = True
    if failures := [str(outcome) for outcome in outcomes if outcome.problem]:
        raise AssertionError("\n".join(failures))
