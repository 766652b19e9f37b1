"""Short, stable names for data."""

import hashlib
from functools import lru_cache
from pathlib import Path

_DIGEST_DIGITS = 32


def digest(*parts: object) -> str:
    """Hash bytes and anything with a stable `repr`."""
    hasher = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        hasher.update(len(data).to_bytes(8, "little"))  # so that "ab", "c" is not "a", "bc"
        hasher.update(data)
    return hasher.hexdigest()[:_DIGEST_DIGITS]


def checksum_of(path: Path) -> str:
    """Hash a file. It is read again only after it changed."""
    status = path.stat()
    return _checksum(path.absolute(), status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@lru_cache(maxsize=64)
def _checksum(path: Path, *stamp: int) -> str:
    """Hash a file. The stamp serves only as part of the cache's key."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
