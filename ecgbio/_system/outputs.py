"""Preparing a folder for results, so that writing them cannot replace an input."""

import os
from collections.abc import Iterable
from pathlib import Path

from ecgbio._types.errors import EcgbioError, describe


def prepare_folder(out: Path, written: Iterable[str], inputs: Iterable[Path]) -> None:
    """Make a folder before the long work starts, unless its files would replace an input.

    Args:
        out: The folder.
        written: Patterns, as for `Path.glob`, of the files that may be written or removed in it.
        inputs: The files that were opened. They are looked at only if something would be replaced.
    """
    replaced = {_identity(path) for pattern in written for path in out.glob(pattern)} - {None}
    if replaced:
        for path in inputs:
            if _identity(path) in replaced:
                raise EcgbioError(f"writing to {out} would change {path}; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EcgbioError(f"cannot write to {describe(error)}; choose another --out") from error


def _identity(path: Path) -> object:
    """Return what is equal for two names of one file, through any link, or None for no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not status.st_ino:  # some network drives do not number their files
        return os.path.normcase(path.resolve())
    return status.st_dev, status.st_ino
