"""The index of published plugins: one small file each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgbio._plugins.yaml_document import read_document
from ecgbio._types.errors import EcgbioError


def published(registry: Path | None = None) -> list[Mapping[str, Any]]:
    """Return a registry's entries; by default those that this copy of ecgbio came with."""
    package = Path(__file__).parents[1]
    folder = registry / "plugins" if registry else package / "published"
    if not registry and not folder.is_dir():
        folder = package.parent / "registry" / "plugins"  # in a checkout
    entries = {path: read_document(path).data for path in sorted(folder.glob("*.yaml"))}
    for path, entry in entries.items():
        if not isinstance(entry, dict) or not {"package", "version", "provides"} <= entry.keys():
            raise EcgbioError(f"{path} is not a registry entry; run `ecgbio registry check`")
    return list(entries.values())


def package_providing(kind: str, name: str) -> str | None:
    offers = (entry for entry in published() if name in entry["provides"].get(kind, ()))
    return next((str(entry["package"]) for entry in offers), None)


def search(words: list[str], registry: Path | None = None) -> list[Mapping[str, Any]]:
    """Return the entries that mention every word."""
    return [
        entry
        for entry in published(registry)
        if all(word.lower() in str(list(entry.values())).lower() for word in words)
    ]
