"""The files that a pipeline's parameters name, such as a plugin's weights.

A gallery records each one's checksum, because features from other weights would match nobody. It
also holds a copy of the files of a trained pipeline, whose folder may be moved or trained again.
"""

import atexit
import inspect
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.parameters import leaves_of
from ecgbio._system.hashing import checksum_of
from ecgbio._types.errors import UnusableGallery


@dataclass(frozen=True)
class NamedFile:
    """One file, as a gallery records it.

    Attributes:
        kind: The kind of the stage that names it.
        stage: That stage's name.
        written: The parameter's value.
        path: Where the file was found.
        checksum: The SHA-256 of its content.
        held: Whether the gallery holds a copy.
    """

    kind: str
    stage: str
    written: str
    path: str
    checksum: str
    held: bool = False


def named_files(spec: Spec) -> list[NamedFile]:
    """Return the files that exist now and are named by a `Path`, or by text that reads as one."""
    files = []
    for step in spec.steps():
        for value in filter(_may_be_path, leaves_of(step.parameters)):
            path = _locate(str(value), step.stage)
            if path and path.stat().st_size:
                file = NamedFile(
                    kind=step.kind,
                    stage=step.name,
                    written=str(value),
                    path=str(path.absolute()),
                    checksum=checksum_of(path),
                    held=isinstance(value, Path) and spec.training is not None,
                )
                files.append(file)
    return files


def _may_be_path(value: object) -> bool:
    if isinstance(value, str):
        return re.search(r"[./\\]", value) is not None
    return isinstance(value, Path)


def require_unchanged(file: NamedFile, gallery: Path) -> str:
    """Return a value for the file's parameter that leads to the content that was recorded."""
    value = file.written
    path = _locate(value, catalog().load(file.kind, file.stage))
    if path is None and Path(file.path).is_file():  # it was named from another working folder
        path, value = Path(file.path), file.path
    if path is None or checksum_of(path) != file.checksum:
        problem = f"{path} has changed since" if path else f"{file.path} is missing"
        raise UnusableGallery(
            f"{gallery} was made with a file of the {file.kind} {file.stage!r}, and {problem}; "
            "put that file back as it was, or enrol again into a new gallery"
        )
    return value


def unpacked(file: NamedFile, read: Callable[[str], bytes]) -> str:
    """Write out a file that the gallery holds, for as long as this process lives."""
    path = _scratch_folder() / file.checksum / Path(file.path).name
    if not path.exists():
        content = read(file.checksum)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(content)
        Path(draft.name).replace(path)
    return str(path)


def with_replaced(data: Any, replacements: Mapping[str, str]) -> Any:
    """Return nested lists and mappings with some of their text values and paths replaced."""
    if isinstance(data, Mapping):
        return {key: with_replaced(value, replacements) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [with_replaced(value, replacements) for value in data]
    return replacements.get(str(data), data) if isinstance(data, str | Path) else data


def _locate(written: str, stage: type) -> Path | None:
    """Look for a file where a stage would: from the working folder, then beside its own code."""
    # The text may be too long for a path, and a notebook's class has no file.
    with suppress(OSError, TypeError, ValueError):
        if Path(written).is_file():
            return Path(written)
        if (beside := Path(inspect.getfile(stage)).parent / written).is_file():
            return beside
    return None


@cache
def _scratch_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="ecgbio-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
