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
from typing import Any

import numpy as np

from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, unknown

REQUIRED = inspect.Parameter.empty


class BadParameter(EcgbioError):
    """An error that a spec can pin to the line of one parameter."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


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


def checked_parameters(
    stage: type, name: str, given: Mapping[str, Any], seed: int, folder: Path
) -> dict[str, Any]:
    """Return a value for every parameter. Paths that are given are relative to `folder`."""
    known = parameters_of(stage)
    defaults = {key: default for key, (_, default) in known.items()} | unheeded_defaults(stage)
    values = {key: seed if key == "seed" else default for key, default in defaults.items()}
    # The stage itself would open a relative default from the working folder.
    values |= {key: value.absolute() for key, value in values.items() if isinstance(value, Path)}
    spelling = {key.lower(): key for key in known}
    for written, value in given.items():
        key = written if written in known else spelling.get(str(written).lower())
        if key is None and written in forgotten_fields(stage):
            raise BadParameter(
                f"{name} has no parameter {written!r}, because its class does not take it as a "
                f"field; write `@dataclass` above `class {stage.__name__}`",
                written,
            )
        if key is None:
            raise BadParameter(unknown(f"{name} parameter", written, known), written)
        annotation, default = known[key]
        if not (type(value) is type(default) and is_plain(value) and value == default):
            value = _validated(annotation, value, f"{name}: {key}", written)
        values[key] = (folder / value).absolute() if isinstance(value, Path) else value
    if missing := [key for key, value in values.items() if value is REQUIRED]:
        raise EcgbioError(f"{name} needs a value for {', '.join(missing)}")
    return values


def unheeded_defaults(stage: type) -> dict[str, Any]:
    """Return the defaults that a subclass sets, but that its dataclass constructor does not know.

    That happens without an annotation, or without `@dataclass` on the subclass itself.
    """
    known = parameters_of(stage)
    fields = dataclasses.fields(stage) if dataclasses.is_dataclass(stage) else ()
    written = {field: getattr(stage, field.name, field.default) for field in fields}
    return {
        field.name: value
        for field, value in written.items()
        # A constructor of the author's own may have a default of its own.
        if field.name in known and known[field.name][1] is field.default
        if is_plain(value) and value != field.default
    }


def leaves_of(value: Any) -> Iterator[Any]:
    """Yield the values within nested lists and mappings."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from leaves_of(item)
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


def holds_the_same(given: object, rebuilt: object) -> bool:
    """Tell whether an instance holds no more than one that was just built from its parameters."""
    if not hasattr(given, "__dict__"):
        return state_digest(given) == state_digest(rebuilt)
    for name, value in vars(given).items():
        computed = isinstance(getattr(type(given), name, None), cached_property)
        if name not in vars(rebuilt) and not computed:
            return False
        other = getattr(rebuilt, name)
        if value is not other and state_digest(value) != state_digest(other):
            return False
    return True
