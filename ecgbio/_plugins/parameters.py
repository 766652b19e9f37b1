"""A stage's parameters: finding them, checking given values, and telling objects apart."""

import dataclasses
import inspect
import io
import pickle
import re
import typing
import uuid
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, unknown

REQUIRED = inspect.Parameter.empty


class BadParameter(EcgbioError):
    """An error that a spec can pin to the line of one parameter."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class TypeAndDefault(NamedTuple):
    """What a stage's class declares of one parameter. The default may be `REQUIRED`."""

    annotation: Any
    default: Any


def parameters_of(stage: type) -> dict[str, TypeAndDefault]:
    """Return the type and default of each of a stage's parameters."""
    types = _type_hints(stage)
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(stage).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    for field in _fields_of(stage):
        if field.init and field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = field.default_factory()
    return {
        name: TypeAndDefault(types.get(name, Any), default) for name, default in defaults.items()
    }


def _type_hints(stage: type) -> dict[str, Any]:
    """Return the annotations of a stage's parameters, or none if they cannot be resolved."""
    is_dataclass = dataclasses.is_dataclass(stage)
    try:
        owner = stage if is_dataclass else inspect.getattr_static(stage, "__init__")
        return typing.get_type_hints(owner, include_extras=True)
    except (NameError, TypeError):
        return {}


def _fields_of(stage: type) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(stage) if dataclasses.is_dataclass(stage) else ()


def checked_parameters(
    stage: type, name: str, given: Mapping[str, Any], seed: int, folder: Path
) -> dict[str, Any]:
    """Return a value for every parameter. Paths that are given are relative to `folder`."""
    known = parameters_of(stage)
    values = {key: declared.default for key, declared in known.items()} | unheeded_defaults(stage)
    if "seed" in values:
        values["seed"] = seed
    # The stage itself would open a relative default from the working folder.
    values |= {key: value.absolute() for key, value in values.items() if isinstance(value, Path)}
    by_lower_case = {key.lower(): key for key in known}
    for written, value in given.items():
        key = written if written in known else by_lower_case.get(str(written).lower())
        if key is None:
            raise _no_such_parameter(stage, name, written, known)
        annotation, default = known[key]
        is_default = type(value) is type(default) and is_plain(value) and value == default
        if not is_default:
            value = _validated(annotation, value, f"{name}: {key}", written)
        values[key] = (folder / value).absolute() if isinstance(value, Path) else value
    if missing := [key for key, value in values.items() if value is REQUIRED]:
        raise EcgbioError(f"{name} needs a value for {', '.join(missing)}")
    return values


def _no_such_parameter(
    stage: type, name: str, written: str, known: Mapping[str, TypeAndDefault]
) -> BadParameter:
    if written in forgotten_fields(stage):
        return BadParameter(
            f"{name} has no parameter {written!r}, because its class does not take it as a "
            f"field; write `@dataclass` above `class {stage.__name__}`",
            written,
        )
    return BadParameter(unknown(f"{name} parameter", written, known), written)


def unheeded_defaults(stage: type) -> dict[str, Any]:
    """Return the defaults that a subclass sets, but that its dataclass constructor does not know.

    That happens without an annotation, or without `@dataclass` on the subclass itself.
    """
    known = parameters_of(stage)
    unheeded = {}
    for field in _fields_of(stage):
        in_class = getattr(stage, field.name, field.default)
        # A constructor that the author wrote may have another default, which then counts.
        uses_field_default = field.name in known and known[field.name].default is field.default
        if uses_field_default and is_plain(in_class) and in_class != field.default:
            unheeded[field.name] = in_class
    return unheeded


def leaves_of(value: Any) -> Iterator[Any]:
    """Yield the values within nested lists and mappings."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for element in value:
            yield from leaves_of(element)
    else:
        yield value


def forgotten_fields(stage: type) -> list[str]:
    """Return the annotated attributes that would be parameters if the class were a dataclass."""
    if {"__dataclass_fields__", "__init__"} & vars(stage).keys():
        return []
    return [
        name
        for name, annotation in inspect.get_annotations(stage).items()
        if "ClassVar" not in str(annotation) and not name.startswith("_") and not name.endswith("_")
    ]


def _validated(annotation: Any, value: Any, what: str, key: str) -> Any:
    """Convert a value to its parameter's type. Text may have capitals or a decimal comma."""
    import pydantic

    if isinstance(value, bool) and annotation in (int, float):
        raise BadParameter(f"{what} is {value!r}, but should be a number", key)
    config = pydantic.ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    adapter = pydantic.TypeAdapter(annotation, config=config)
    spellings = [value]
    if isinstance(value, str):
        with_decimal_point = re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", value)
        spellings += [value.lower(), with_decimal_point]
    problems = []
    for spelling in spellings:
        try:
            return adapter.validate_python(spelling)
        except pydantic.ValidationError as error:
            problems.append(error.errors()[0]["msg"].removeprefix("Input "))
    raise BadParameter(f"{what} is {value!r}, but {problems[0]}", key)


def is_plain(value: Any) -> bool:
    """Tell whether a spec file can hold a value."""
    if isinstance(value, Mapping):
        return all(map(is_plain, [*value.keys(), *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    if isinstance(value, Enum):
        return isinstance(value, int | str)
    return isinstance(value, bool | int | float | str | PurePath | np.generic | None)


def state_digest(value: Any) -> str:
    """Hash all that an object holds. If it cannot be pickled, the hash matches no other."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            # A torch tensor's own pickle holds its address, which differs between equal tensors.
            if type(part).__module__.startswith("torch") and hasattr(part, "detach"):
                return np.array, (part.detach().cpu().numpy(),)
            return super().reducer_override(part)

    stream = io.BytesIO()
    try:
        Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(value)
    except Exception:
        return uuid.uuid4().hex
    return digest(stream.getvalue())


def is_cached_property(instance: object, name: str) -> bool:
    """Tell whether an attribute is computed from the others when it is first needed."""
    return isinstance(getattr(type(instance), name, None), cached_property)


def holds_the_same(given: object, rebuilt: object) -> bool:
    """Tell whether an instance holds no more than one that was just built from its parameters."""
    if not hasattr(given, "__dict__"):
        return state_digest(given) == state_digest(rebuilt)
    for name, value in vars(given).items():
        if name not in vars(rebuilt) and not is_cached_property(given, name):
            return False
        other = getattr(rebuilt, name)
        if value is not other and state_digest(value) != state_digest(other):
            return False
    return True
