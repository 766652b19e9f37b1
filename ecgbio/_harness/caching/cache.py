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
from typing import Any

import numpy as np

from ecgbio._system import codec
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError
from ecgbio._types.recording import Recording

_DEFAULT_LIMIT = "5GB"
_CHECKSUM_BYTES = 32
# ECGBIO_CACHE may be a folder with other files, so only names of these forms are ever deleted.
_OWN_FILE = re.compile(r"[0-9a-f]{32}|tmp\w{8}")


def signal_digest(recording: Recording) -> str:
    return digest(recording.signals.tobytes(), recording.fs, recording.leads, recording.unit)


def size_limit() -> int:
    """Return how many bytes the cache may hold: ECGBIO_CACHE_LIMIT, such as "500MB", or 5 GB."""
    text = os.environ.get("ECGBIO_CACHE_LIMIT") or _DEFAULT_LIMIT
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *([KMGT]?)B?", text.strip().upper())
    if not found:
        raise EcgbioError(f"ECGBIO_CACHE_LIMIT is {text!r}; give a size such as 500MB or 20GB")
    return int(float(found[1]) * 1000 ** " KMGT".index(found[2] or " "))


def default_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("ECGBIO_CACHE") or platformdirs.user_cache_path("ecgbio") / "work")


@dataclass(frozen=True)
class Cache:
    """Stores nothing if `folder` is None. A damaged or unwritable entry is only a miss."""

    folder: Path | None

    def get(self, key: str) -> Any:
        if self.folder is None:
            return None
        path = self.folder / key[:2] / key
        try:
            data = path.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # an entry's age counts from its last use
        checksum, value = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        return codec.loads(value) if checksum == digest(value).encode() else None

    def put(self, key: str, value: Any) -> None:
        if self.folder is None:
            return
        data, folder = codec.dumps(value), self.folder / key[:2]
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # A temporary file is private to its owner, and renaming it is atomic.
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(digest(data).encode() + data)
            Path(file.name).replace(folder / key)

    def entries(self) -> list[tuple[float, int, Path]]:
        """Return each entry's last use, its size in bytes and its file, the oldest first."""
        found = []
        for path in self.folder.glob("[0-9a-f][0-9a-f]/*") if self.folder else ():
            with contextlib.suppress(OSError):  # another run may have just removed it
                if _OWN_FILE.fullmatch(path.name):
                    status = path.stat()
                    found.append((status.st_mtime, status.st_size, path))
        return sorted(found)

    def prune(self, limit: int | None = None) -> None:
        """Drop the oldest entries until the rest fit in `limit` bytes, or else in `size_limit`."""
        entries = self.entries()
        excess = sum(size for _, size, _ in entries) - (size_limit() if limit is None else limit)
        for _, size, path in entries:
            if excess <= 0 and limit != 0:
                break
            with contextlib.suppress(OSError):
                path.unlink()
            excess -= size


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
