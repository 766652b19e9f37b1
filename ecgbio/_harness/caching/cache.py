"""A disk cache whose keys cover the signal, the parameters and the code."""

import contextlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgbio._system import codec
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError
from ecgbio._types.recording import Recording

_DEFAULT_LIMIT = "5GB"
_BYTES_BY_PREFIX = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_CHECKSUM_BYTES = 32  # a file starts with the `digest` of the rest of it
# ECGBIO_CACHE may be a folder with other files, so only names of these forms are ever deleted.
_CACHE_FILE_NAME = re.compile(r"[0-9a-f]{32}|tmp\w{8}")


def signal_digest(recording: Recording) -> str:
    """Return a hash of a recording's samples, rate, leads and unit."""
    return digest(recording.signals.tobytes(), recording.fs, recording.leads, recording.unit)


def size_limit() -> int:
    """Return how many bytes the cache may hold: ECGBIO_CACHE_LIMIT, such as "500MB", or 5 GB."""
    text = os.environ.get("ECGBIO_CACHE_LIMIT") or _DEFAULT_LIMIT
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([KMGT]?)B?", text.strip().upper())
    if not match:
        raise EcgbioError(f"ECGBIO_CACHE_LIMIT is {text!r}; give a size such as 500MB or 20GB")
    number, prefix = match.groups()
    return int(float(number) * _BYTES_BY_PREFIX[prefix])


def default_folder() -> Path:
    """Return ECGBIO_CACHE, or else a folder in the user's cache directory."""
    import platformdirs

    return Path(os.environ.get("ECGBIO_CACHE") or platformdirs.user_cache_path("ecgbio") / "work")


class CacheEntry(NamedTuple):
    """One file of the cache, with the time of its last use in seconds since the epoch."""

    last_used: float
    n_bytes: int
    path: Path


@dataclass(frozen=True)
class Cache:
    """A folder of values by key. A damaged or unwritable entry is only a miss.

    It stores nothing if `folder` is None.
    """

    folder: Path | None

    def get(self, key: str) -> Any:
        """Return the value of a key, or None if there is none."""
        if self.folder is None:
            return None
        path = _file_of(key, self.folder)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # an entry's age counts from its last use
        checksum, encoded = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != digest(encoded).encode():
            return None
        return codec.loads(encoded)

    def put(self, key: str, value: Any) -> None:
        """Store a value, if the folder can be written."""
        if self.folder is None:
            return
        encoded = codec.dumps(value)
        path = _file_of(key, self.folder)
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            # A temporary file is private to its owner, and renaming it is atomic.
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(digest(encoded).encode() + encoded)
            Path(file.name).replace(path)

    def entries(self) -> list[CacheEntry]:
        """Return every entry, the least recently used first."""
        if self.folder is None:
            return []
        entries = []
        for path in self.folder.glob("[0-9a-f][0-9a-f]/*"):
            with contextlib.suppress(OSError):  # another run may have just removed it
                if _CACHE_FILE_NAME.fullmatch(path.name):
                    status = path.stat()
                    entries.append(CacheEntry(status.st_mtime, status.st_size, path))
        return sorted(entries)

    def prune(self, limit: int | None = None) -> None:
        """Drop the oldest entries until the rest fit in `limit` bytes, or else in `size_limit`.

        A `limit` of 0 drops empty files too.
        """
        entries = self.entries()
        allowed_bytes = size_limit() if limit is None else limit
        excess_bytes = sum(entry.n_bytes for entry in entries) - allowed_bytes
        for entry in entries:
            if excess_bytes <= 0 and limit != 0:
                break
            with contextlib.suppress(OSError):
                entry.path.unlink()
            excess_bytes -= entry.n_bytes


def _file_of(key: str, folder: Path) -> Path:
    """Return a key's file. Its first two digits name a subfolder, so that folders stay small."""
    return folder / key[:2] / key


def cached_figures(
    cache: Cache, code: str, drawing: Callable[[], dict[str, bytes]]
) -> dict[str, bytes]:
    """Return a drawing's files by name. `code` is a hash of ecgbio's own code."""
    key = digest("figures", code, version("matplotlib"), pickle.dumps(drawing))
    if (stored := cache.get(key)) is not None:
        return {name: content.tobytes() for name, content in stored.items()}
    files = drawing()
    cache.put(key, {name: np.frombuffer(content, np.uint8) for name, content in files.items()})
    cache.prune()
    return files
