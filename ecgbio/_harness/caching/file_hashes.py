"""Hashes of files, folders and packages, each computed once in a run."""

import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from ecgbio._system.hashing import digest

_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("purelib", "platlib")]
_SKIPPED_FOLDERS = {"__pycache__", ".git", ".venv"}
_MAX_FILES = 5000


class Unsure(Exception):
    """The code or the files behind a stage are not all known. The message says why."""


def names_file(value: str | Path, folders: bool = False) -> bool:
    """Tell whether any text, however long or odd, is the path of a file, or else of a folder."""
    path = os.path.expanduser(value)  # noqa: PTH111 - unlike Path's, these never raise
    return os.path.isfile(path) or (folders and os.path.isdir(path))  # noqa: PTH112, PTH113


def _origin(package: str) -> Path | None:
    if module := sys.modules.get(package):
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", [])]
    elif package and (spec := importlib.util.find_spec(package)):
        places = [spec.origin, *(spec.submodule_search_locations or [])]
    else:
        places = []
    return next((Path(place).resolve() for place in places if place), None)


def is_library(package: str) -> bool:
    """Tell whether a package is Python's own or was installed, and so is not being edited."""
    if package in sys.stdlib_module_names:
        return package != "__main__"
    origin = _origin(package)
    return origin is not None and (
        any(origin.is_relative_to(folder) for folder in _INSTALLED)
        or bool({"site-packages", "dist-packages"} & set(origin.parts))
    )


class FileHashes:
    """Make a new one for each run, as files can be edited between two."""

    def __init__(self) -> None:
        self._known: dict[Path, str] = {}

    def of_path(self, value: str | Path | None) -> str:
        """Hash a file, or all the files in a folder."""
        if value is None:
            return ""
        path = Path(value).expanduser().absolute()
        if path not in self._known:
            try:
                self._known[path] = self._of_folder(path) if path.is_dir() else _of_file(path)
            except OSError as error:
                raise Unsure(f"{path} cannot be read") from error
        return self._known[path]

    def _of_folder(self, folder: Path) -> str:
        files = sorted(islice(_files_in(folder), _MAX_FILES + 1))
        if len(files) > _MAX_FILES:
            raise Unsure(f"it depends on {folder}, which has over {_MAX_FILES} files")
        return digest(*((file.relative_to(folder), _of_file(file)) for file in files))

    def of_package(self, package: str) -> str:
        """Hash a module's file, or all the files of a package."""
        module = sys.modules.get(package)
        places = list(getattr(module, "__path__", [])) or [getattr(module, "__file__", "") or ""]
        return digest(*(self.of_path(p) for p in places if names_file(p, folders=True)))

    def of_library(self, package: str) -> str:
        """Stand for an installed library by when it was installed."""
        origin = None if package in sys.stdlib_module_names else _origin(package)
        return digest(package, origin and origin.stat().st_mtime_ns)


def _files_in(folder: Path) -> Iterable[Path]:
    for parent, folders, files in os.walk(folder):
        folders[:] = set(folders) - _SKIPPED_FOLDERS
        yield from (Path(parent, name) for name in files)


def _of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
