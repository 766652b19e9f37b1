"""Short, stable names for data."""

import hashlib


def digest(*parts: object) -> str:
    """Hash bytes and anything with a stable `repr`."""
    hasher = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        hasher.update(len(data).to_bytes(8, "little"))
        hasher.update(data)
    return hasher.hexdigest()[:32]
