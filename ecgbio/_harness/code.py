"""Hashing the code behind a stage, so that an edit never meets stale cached results."""

import dataclasses
import inspect
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from ecgbio._plugins.steps import Step
from ecgbio._system.hashing import digest

_INSTALLED = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")
_SKIPPED_FOLDERS = {"__pycache__", ".git", ".venv"}


class CodeDigests:
    """Hashes of the code behind stages. Make a new one for each run, as code can be edited."""

    def __init__(self) -> None:
        from importlib.metadata import version

        self._known: dict[object, str] = {}
        libraries = [version(name) for name in ("numpy", "scipy", "scikit-learn")]
        self._base = digest(self._of_package("ecgbio"), libraries, sys.version)

    def of_steps(self, steps: Iterable[Step]) -> str:
        return digest(self._base, *map(self._of_step, steps))

    def _of_step(self, step: Step) -> str:
        if step.stage not in self._known:
            self._known[step.stage] = self._of_class(step.stage)
        files = [v for v in step.parameters.values() if isinstance(v, Path) and v.is_file()]
        data = step.identity
        return digest(data, self._known[step.stage], *(file.read_bytes() for file in files))

    def _of_class(self, stage: type) -> str:
        modules = [sys.modules.get(base.__module__) for base in stage.__mro__]
        parts = [self._of_module(module) for module in modules if module]
        # Files miss a notebook's cells, and an edit that this process has not imported yet.
        return digest(*parts, _live_code(stage, set()))

    def _of_module(self, module: ModuleType) -> str:
        """Hash a module's whole package, and every other package that the module names."""
        if _is_ours(module):
            return ""  # all of it is in the base, whichever parts happen to be imported
        if module.__name__ not in self._known:
            self._known[module.__name__] = ""  # modules can import each other
            top = module.__name__.partition(".")[0]
            parts = [self._of_package(top)]
            for value in list(vars(module).values()) if not _is_standard(top) else ():
                other = value if inspect.ismodule(value) else _home(value)
                if other is not None and not _is_installed(other):
                    parts.append(self._of_module(other))
                elif other is not None:
                    other_top = sys.modules.get(other.__name__.partition(".")[0])
                    parts.append(str(getattr(other_top, "__version__", "")))
            self._known[module.__name__] = digest(*sorted(set(parts)))
        return self._known[module.__name__]

    def _of_package(self, name: str) -> str:
        key = "package", name
        if key not in self._known:
            module = None if _is_standard(name) else sys.modules.get(name)
            file = getattr(module, "__file__", None)
            files = [Path(file)] if file else []
            for folder in getattr(module, "__path__", []):
                found = Path(folder).rglob("*")
                files += sorted(
                    f for f in found if not _SKIPPED_FOLDERS & set(f.relative_to(folder).parts)
                )
            self._known[key] = digest(*(f.read_bytes() for f in files if f.is_file()))
        return self._known[key]


def _is_standard(name: str) -> bool:
    return name in sys.stdlib_module_names and name != "__main__"


def _home(value: object) -> ModuleType | None:
    is_code = inspect.isfunction(value) or inspect.isclass(value)
    return sys.modules.get(value.__module__) if is_code else None


def _is_installed(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    standard = _is_standard(module.__name__.partition(".")[0])
    return standard or file.startswith(_INSTALLED)


def _live_code(value: Any, seen: set[int]) -> str:
    """Hash a class or function as it is in memory, with the globals that it uses."""
    if isinstance(value, str | bytes | int | float | complex | Path | None):
        return repr(value)
    if isinstance(value, list | tuple | set | frozenset | dict):
        items = value.items() if isinstance(value, dict) else value
        parts = [_live_code(item, seen) for item in list(items)]
        return digest(*(sorted(parts) if isinstance(value, set | frozenset) else parts))
    if inspect.iscode(value):
        return digest(value.co_code, value.co_names, _live_code(value.co_consts, seen))
    if isinstance(value, property | staticmethod | classmethod):
        value = value.fget if isinstance(value, property) else value.__func__
    value = inspect.unwrap(value) if callable(value) else value
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return "" if inspect.ismodule(value) else _object_state(value)
    home = _home(value)
    if id(value) in seen or (home and (_is_installed(home) or _is_ours(home))):
        return f"{value.__module__}.{value.__qualname__}"
    seen.add(id(value))
    if inspect.isclass(value):
        members = {
            name: member
            for name, member in vars(value).items()
            if name in ("__post_init__", "__call__") or not name.startswith(("__", "_abc_"))
        }
        own_init = None if dataclasses.is_dataclass(value) else vars(value).get("__init__")
        return _live_code([members, own_init, value.__bases__], seen)
    used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    return _live_code([value.__code__, value.__defaults__, value.__kwdefaults__, used, cells], seen)


def _is_ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] == "ecgbio"


def _names(code: Any) -> list[str]:
    inner = [name for const in code.co_consts if inspect.iscode(const) for name in _names(const)]
    return [*code.co_names, *inner]


def _object_state(value: object) -> str:
    import cloudpickle

    try:
        return digest(cloudpickle.dumps(value))
    except Exception:
        return type(value).__qualname__
