"""Which results may be reused, and the part of their key that stands for code and files.

Results are reused if their stages are installed, or set a `version` of their own. The key then
covers parameters, the files that those name, the stage's package and the installed libraries.
"""

import os
import site
import sys
from collections.abc import Iterable
from pathlib import Path

from ecgbio._plugins.discovery import OUR_MODULES
from ecgbio._plugins.parameters import leaves_of
from ecgbio._plugins.steps import Step
from ecgbio._system.hashing import digest
from ecgbio._system.packages import edited_modules, files_in, package_of, places_of
from ecgbio._types.errors import log


class CacheKeys:
    """Hashes the code and files of steps. Each run needs a new one, as files can change."""

    def __init__(self) -> None:
        self._step_keys: dict[tuple[type, str], str] = {}
        libraries = [
            (path.name, path.stat().st_mtime_ns)
            for folder in _library_folders()
            for path in sorted(folder.glob("*.dist-info"))
        ]
        self._environment_key = digest(sys.version, libraries, _stamp(places_of("ecgbio")))

    def of_steps(self, steps: Iterable[Step]) -> str:
        """Return a key. It tells steps apart within a run even if they may not be reused."""
        return digest(self._environment_key, *map(self._of_step, steps))

    def _of_step(self, step: Step) -> str:
        if (step.stage, step.identity) not in self._step_keys:
            self._step_keys[step.stage, step.identity] = _step_key(step)
        return self._step_keys[step.stage, step.identity]


def _step_key(step: Step) -> str:
    packages = sorted({package_of(base) for base in step.stage.__mro__})
    code_places = [place for package in packages for place in places_of(package)]
    # Any text among the parameters may name a file.
    texts = [value for value in leaves_of(step.parameters) if isinstance(value, str | Path)]
    return digest(
        step.identity,
        step.stage.__qualname__,
        step.weights.checksum if step.weights else None,
        str(step.build().version),
        _stamp([*code_places, *map(os.path.expanduser, texts)]),
    )


def why_not_reused(step: Step) -> str:
    """Return why a step's results may not be cached, with the remedy, or "" if they may."""
    if "version" in vars(step.stage):
        return ""
    if not _is_installed(package_of(step.stage)):
        return (
            f'it is not from an installed package. To cache it, set `version = "1"` in the class '
            f"{step.stage.__name__}, and change that whenever its results would change"
        )
    if step.objects:
        return "it holds a Python object. To cache it, give it the path of a file instead"
    return ""


def runs_current_code() -> bool:
    """Tell whether the installed code is what this process runs, and warn if it is not."""
    edited = [name for name in edited_modules() if _is_installed(name.partition(".")[0])]
    if edited:
        log.warning(
            "the cache is not used, because %s changed on disk while this process was running; "
            "restart it to run the new code",
            edited[0],
        )
    return not edited


def _is_installed(package: str) -> bool:
    """Tell whether a package is in a folder of libraries, or is one of this project's.

    Any other editable install is being worked on, so it does not count.
    """
    if package in OUR_MODULES:
        return True
    if package == "__main__":
        return False
    places = [Path(place).resolve() for place in places_of(package)]
    return any(place.is_relative_to(folder) for place in places for folder in _library_folders())


def _library_folders() -> list[Path]:
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]


def _stamp(places: Iterable[str]) -> str:
    """Return a hash that changes whenever a file at or below one of these places is written."""
    stamps = []
    for place in places:
        for file in files_in(place):
            status = file.stat()
            stamps.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return digest(stamps)
