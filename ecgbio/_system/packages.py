"""Where a package's files are, and whether they are still what this process runs."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import ecgbio
from ecgbio._system.hashing import digest

_LATER_MODULES = ""  # the key in `_loaded_after` for all modules that are still to be imported
_loaded_after: dict[str, float] = {}
"""For each module's name, a time before it was imported."""


def edited_modules() -> list[str]:
    """Return the imported modules whose files may have been written since their import."""
    now = time.time()
    edited = []
    last_look = _loaded_after.get(_LATER_MODULES, ecgbio._IMPORTED_AT)
    for name, module in list(sys.modules.items()):
        loaded_after = _loaded_after.setdefault(name, last_look)
        with suppress(KeyError, OSError, TypeError):  # not every module has a file
            status = os.stat(vars(module)["__file__"])  # noqa: PTH116 - twice as fast as Path's
            if max(status.st_mtime, status.st_ctime) > loaded_after:
                edited.append(name)
    _loaded_after[_LATER_MODULES] = now
    return edited


def package_of(cls: type) -> str:
    """Return the name of the outermost package, or else the module, that defines a class."""
    return cls.__module__.partition(".")[0]


def places_of(package: str) -> list[str]:
    """Return a package's folders, or a module's file. A notebook has neither."""
    if module := sys.modules.get(package):
        folders, file = getattr(module, "__path__", ()), getattr(module, "__file__", None)
    elif spec := find_spec(package):
        folders, file = spec.submodule_search_locations or (), spec.origin
    else:
        return []
    if places := list(folders):
        return places
    return [file] if file else []


def files_in(place: str) -> Iterator[Path]:
    """Yield a file, or those below a folder that are not hidden. Other text yields nothing."""
    if os.path.isfile(place):  # noqa: PTH113 - unlike Path's, it takes text of any length
        yield Path(place).absolute()
    if not os.path.isdir(place):  # noqa: PTH112
        return
    for parent, folders, files in os.walk(place):
        # The walk enters only the folders that are left in this list.
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        visible = sorted(name for name in files if not name.startswith("."))
        paths = (Path(parent, name).absolute() for name in visible)
        yield from filter(Path.is_file, paths)


def source_digest(package: str) -> str | None:
    """Hash a package's code and weights, wherever it is installed. Return None if it is not."""
    files = [file for place in places_of(package) for file in files_in(place)]
    contents = [file.read_bytes() for file in files if file.suffix in (".py", ".safetensors")]
    return digest(*contents) if files else None
