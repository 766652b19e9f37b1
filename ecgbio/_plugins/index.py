"""The index of published plugins: one small file each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgbio._plugins.yaml_document import read_document
from ecgbio._types.errors import EcgbioError


def published(registry: Path | None = None) -> list[Mapping[str, Any]]:
    """Return a registry's entries; by default those that this copy of ecgbio came with."""
    folder = registry / "plugins" if registry else _shipped_folder()
    entries = {path: read_document(path).data for path in sorted(folder.glob("*.yaml"))}
    for path, entry in entries.items():
        if not isinstance(entry, dict) or not {"package", "version", "provides"} <= entry.keys():
            raise EcgbioError(f"{path} is not a registry entry; run `ecgbio registry check`")
    return list(entries.values())


def _shipped_folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "published"
    in_checkout = package.parent / "registry" / "plugins"
    return in_wheel if in_wheel.is_dir() else in_checkout


def package_providing(kind: str, name: str) -> str | None:
    """Return the published package that has a stage or pipeline of this name, if any."""
    for entry in published():
        if name in entry["provides"].get(kind, ()):
            return str(entry["package"])
    return None


def search(words: list[str], registry: Path | None = None) -> list[Mapping[str, Any]]:
    """Return the entries that mention every word."""
    return [entry for entry in published(registry) if _mentions_all(entry, words)]


def _mentions_all(entry: Mapping[str, Any], words: list[str]) -> bool:
    text = str(list(entry.values())).lower()
    return all(word.lower() in text for word in words)
