"""Hashing all the code and files that one step depends on."""

import dataclasses
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ecgbio._harness.caching.file_hashes import FileHashes, Unsure, is_library, names_file
from ecgbio._harness.caching.file_reads import instructions, unknown_read
from ecgbio._plugins.objects import is_known, state_digest
from ecgbio._plugins.steps import Step
from ecgbio._system.hashing import digest

# These read nothing but their own packages' files and their parameters, which are hashed.
OWN_PACKAGES = ("ecgbio", "ecgbio_plugins")
_WRITTEN_BY_DATACLASS = {"__init__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__"}


class Dependencies:
    """Walks from a step to everything that it can reach, or raises `Unsure`.

    Code is hashed as it is in memory, which covers a notebook's cells and a module that was edited
    after it was imported. Its files are hashed too. An installed library counts by when it was
    installed.
    """

    def __init__(self, step: Step, files: FileHashes) -> None:
        self._step, self._files = step, files
        self._visited: set[int] = set()
        self._file_parameters = [
            name
            for name, value in step.parameters.items()
            if value is None or (isinstance(value, str | Path) and names_file(value, folders=True))
        ]

    def digest(self) -> str:
        step = self._step
        if not all(is_known(state_digest(value)) for value in step.objects.values()):
            raise Unsure("it holds an object that cannot be pickled")
        named = [self._files.of_path(step.parameters[name]) for name in self._file_parameters]
        parts = [step.stage, dict(step.parameters), step.instance]
        return digest(step.identity, step.weights and step.weights.checksum, named, self._of(parts))

    def _of(self, value: Any) -> str:
        if isinstance(value, str | Path):
            return digest(value, names_file(value) and self._files.of_path(value))
        if isinstance(value, bytes | int | float | complex | None):
            return repr(value)
        if isinstance(value, dict):
            return self._of(list(value.items()))
        if type(value) in (list, tuple, set, frozenset):
            parts = [self._of(item) for item in list(value)]
            return digest(*(sorted(parts) if isinstance(value, set | frozenset) else parts))
        if isinstance(value, CodeType):
            return digest(value.co_code, value.co_names, self._of(value.co_consts))
        if isinstance(value, property):
            return self._of(value.fget)
        if isinstance(value, cached_property):
            return self._of(value.func)
        if isinstance(value, ModuleType | FunctionType | type):
            return self._of_code(value)
        if callable(value) and inspect.isfunction(inner := inspect.unwrap(value)):
            # A memoised function may hold what a file said before it changed.
            if hasattr(value, "cache_info") and not self._is_trusted(inner.__module__):
                self._require_known_reads(inner, (), lambda value: False)
            return self._of(inner)
        if isinstance(value, classmethod):
            return self._of(value.__func__)
        code: list[Any] = []
        if not is_known(state := state_digest(value, code)):
            raise Unsure(f"it uses a {type(value).__name__}, which cannot be pickled")
        return digest(state, self._of(list(dict.fromkeys(code))))

    def _is_trusted(self, module: str) -> bool:
        package = module.partition(".")[0]
        is_plugin = package == self._step.stage.__module__.partition(".")[0]
        return package in OWN_PACKAGES or (not is_plugin and is_library(package))

    def _of_code(self, value: ModuleType | FunctionType | type) -> str:
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        package = home.partition(".")[0]
        installed_only = self._is_trusted(home) and package not in OWN_PACKAGES
        files = (
            self._files.of_library(package) if installed_only else self._files.of_package(package)
        )
        if self._is_trusted(home) or id(value) in self._visited:
            # A library's decorator may wrap the plugin's own function.
            wrapped = vars(value).get("__wrapped__") if isinstance(value, FunctionType) else None
            return digest(home, value.__name__, files, wrapped and self._of(wrapped))
        self._visited.add(id(value))
        if isinstance(value, FunctionType):
            return digest(files, self._of_function(value))
        bases = value.__bases__ if isinstance(value, type) else ()
        return digest(files, self._of([_members(value), bases]))

    def _of_function(self, function: FunctionType) -> str:
        code = function.__code__
        found = list(instructions(code))
        names = dict.fromkeys(i.argval for i in found if isinstance(i.argval, str))
        folder = Path(code.co_filename).parent
        beside = [folder / name for name in names if names_file(folder / name)]

        def is_file(value: object) -> bool:
            return isinstance(value, str | Path) and (names_file(value) or folder / value in beside)

        self._require_known_reads(function, self._file_parameters, is_file)
        used = [i.argval for i in found if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        globals_ = {name: function.__globals__.get(name) for name in used}
        cells = inspect.getclosurevars(function).nonlocals
        environment = _environment() if {"environ", "getenv"} & names.keys() else None
        imported = [self._of_import(name) for name in _imports(function)]
        defaults = function.__defaults__, function.__kwdefaults__
        return digest(self._of([code, defaults, globals_, cells, beside]), environment, imported)

    def _require_known_reads(self, function: FunctionType, *known: Any) -> None:
        if call := unknown_read(function, *known):
            raise Unsure(f"what `{call}` reads in {function.__qualname__} is not known beforehand")

    def _of_import(self, name: str) -> str:
        package = name.partition(".")[0]
        if self._is_trusted(name) and package not in OWN_PACKAGES:
            return self._files.of_library(package)
        try:
            return self._of(importlib.import_module(name))
        except Exception as error:
            raise Unsure(f"it imports {name}, which cannot be imported beforehand") from error


def _members(owner: ModuleType | type) -> dict[str, Any]:
    """Return what a module or a class defines, without what Python itself adds."""

    def is_own(name: str, member: Any) -> bool:
        if not name.startswith("__"):
            return not name.startswith("_abc_")
        generated = dataclasses.is_dataclass(owner) and name in _WRITTEN_BY_DATACLASS
        return inspect.isfunction(member) and not (
            generated and inspect.unwrap(member).__code__.co_filename.startswith("<")
        )

    return {name: member for name, member in vars(owner).items() if is_own(name, member)}


def _imports(function: FunctionType) -> Iterator[str]:
    """Yield the modules that a function imports as it runs."""
    found = [i for i in instructions(function.__code__) if i.opname != "EXTENDED_ARG"]
    for level, names, statement in zip(found, found[1:], found[2:], strict=False):
        if statement.opname != "IMPORT_NAME":
            continue
        module = "." * level.argval + statement.argval
        if level.argval:
            module = importlib.util.resolve_name(module, function.__globals__.get("__package__"))
        yield module
        # In `from package import name`, the name may be a module that is not imported yet.
        folders = getattr(sys.modules.get(module), "__path__", [])
        for name in names.argval or ():
            if any((Path(f) / name).is_dir() or (Path(f) / f"{name}.py").exists() for f in folders):
                yield f"{module}.{name}"


def _environment() -> list[tuple[str, str]]:
    # A shell changes these two with every command.
    return sorted(pair for pair in os.environ.items() if pair[0] not in ("_", "OLDPWD"))
