"""A disk cache whose keys cover the signal, the parameters and the code."""

import contextlib
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgbio._system import codec
from ecgbio._system.hashing import digest
from ecgbio._types.recording import Recording


def signal_digest(recording: Recording) -> str:
    return digest(recording.signals.tobytes(), recording.fs, recording.leads, recording.unit)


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
        try:
            data = (self.folder / key[:2] / key).read_bytes()
        except OSError:
            return None
        return codec.loads(data[32:]) if data[:32] == digest(data[32:]).encode() else None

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
