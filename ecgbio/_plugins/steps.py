"""One stage with its checked parameters."""

import dataclasses
import inspect
import json
import re
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError, describe, unknown

REQUIRED = inspect.Parameter.empty


class BadParameter(EcgbioError):
    """An error that a spec can pin to the line of one parameter."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class MissingExtra(EcgbioError):
    """A stage said, by raising ImportError when built, that an optional package is absent."""


@dataclass(frozen=True)
class Step:
    """A stage's class and every one of its parameters."""

    kind: str
    name: str
    stage: type
    parameters: Mapping[str, Any]

    def build(self) -> Any:
        return self.stage(**self.parameters)

    def as_data(self) -> Any:
        """Return the step as a spec would write it."""
        plain = json.loads(json.dumps(self.parameters, default=_jsonable))
        return {self.name: plain} if plain else self.name


def _jsonable(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def parameters_of(stage: type) -> dict[str, tuple[Any, Any]]:
    """Return the type and default of each of a stage's parameters."""
    is_dataclass = dataclasses.is_dataclass(stage)
    try:
        owner = stage if is_dataclass else inspect.getattr_static(stage, "__init__")
        types = typing.get_type_hints(owner, include_extras=True)
    except (NameError, TypeError):
        types = {}
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(stage).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    for field in dataclasses.fields(stage) if is_dataclass else ():
        if field.init and field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = field.default_factory()
    return {name: (types.get(name, Any), default) for name, default in defaults.items()}


def make_step(
    kind: str, name: str, given: Mapping[str, Any], seed: int = 0, folder: Path = Path()
) -> Step:
    """Check a stage's name and parameters. Paths are taken relative to `folder`."""
    stage = catalog().load(kind, name)
    known = parameters_of(stage)
    values = {key: seed if key == "seed" else default for key, (_, default) in known.items()}
    spelling = {key.lower(): key for key in known}
    for written, value in given.items():
        key = written if written in known else spelling.get(str(written).lower())
        if key is None:
            raise BadParameter(unknown(f"{name} parameter", written, known), written)
        annotation, default = known[key]
        if type(value) is not type(default) or value != default:
            value = _validated(annotation, value, f"{name}: {key}", written)
        values[key] = (folder / value).absolute() if isinstance(value, Path) else value
    if missing := [key for key, value in values.items() if value is REQUIRED]:
        raise EcgbioError(f"{name} needs a value for {', '.join(missing)}")
    step = Step(kind, name.strip().lower(), stage, values)
    try:
        step.build()
    except ImportError as error:
        raise MissingExtra(f"{name}: {error}") from error
    except (ValueError, TypeError, EcgbioError) as error:
        raise EcgbioError(f"{name}: {error}") from error
    except Exception as error:
        raise EcgbioError(f"{name}: {describe(error)}") from error
    return step


def _validated(annotation: Any, value: Any, what: str, key: str) -> Any:
    import pydantic

    if isinstance(value, bool) and annotation in (int, float):
        raise BadParameter(f"{what} is {value!r}, but should be a number", key)
    config = pydantic.ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    adapter = pydantic.TypeAdapter(annotation, config=config)
    spellings = [value]
    if isinstance(value, str):
        spellings += [value.lower(), re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", value)]
    problem = ""
    for spelling in spellings:
        try:
            return adapter.validate_python(spelling)
        except pydantic.ValidationError as error:
            problem = problem or error.errors()[0]["msg"].removeprefix("Input ")
    raise BadParameter(f"{what} is {value!r}, but {problem}", key)
