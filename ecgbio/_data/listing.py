"""Turning the DATA argument into a list of recordings."""

import datetime
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from ecgbio._data.entry import Entry
from ecgbio._data.source import Source
from ecgbio._plugins.discovery import catalog, name_of
from ecgbio._plugins.steps import make_step
from ecgbio._types.errors import EcgbioError

Data: TypeAlias = str | os.PathLike[str] | Source


def data_root() -> Path:
    """Return the folder under which named sets are looked up."""
    import platformdirs

    return Path(os.environ.get("ECGBIO_DATA") or platformdirs.user_cache_path("ecgbio") / "data")


def source_for(data: Data) -> Source:
    """Return the source for a name, a `name:parameter=value,...`, a folder or a manifest."""
    if isinstance(data, Source):
        return data
    text = os.fspath(data)
    name, _, options = text.partition(":")
    parameters: dict[str, Any]
    if isinstance(data, str) and name.lower() in catalog().names["source"]:
        parameters = dict(pair.partition("=")[::2] for pair in options.split(",") if pair)
    elif Path(text).exists():
        name, parameters = "folder" if Path(text).is_dir() else "manifest", {"path": text}
    elif re.search(r"[./\\]", name) or not isinstance(data, str):
        raise EcgbioError(f"{text}: no such folder or manifest; check the path")
    else:
        parameters = {}
    source: Source = make_step("source", name, parameters).build()
    return source


def data_name(data: Data) -> str:
    """Return how results refer to the data."""
    return name_of(type(data)) if isinstance(data, Source) else os.fspath(data)


def natural(text: str) -> list[Any]:
    """A sort key that puts rec_2 before rec_10."""
    parts = re.split(r"([0-9]+)", text.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def entries(
    data: Data, *, fs: float | None = None, lead: str | None = None, unit: str | None = None
) -> list[Entry]:
    """List a data set by subject, then date (undated last), then natural order of name.

    Args:
        data: A set's name, a folder with one subfolder per person, a manifest, or a `Source`.
        fs, lead, unit: As for `read`. A manifest's own `fs` and `unit` come first.
    """
    source, root = source_for(data), data_root().absolute()
    listed = list(source.entries(root))
    if not listed and source.folder:
        remedy = f"run `ecgbio data fetch {data_name(data)}`" if source.url else "download it"
        raise EcgbioError(
            f"{data_name(data)} is not in {root / source.folder}; {remedy}, "
            f"or set ECGBIO_DATA to the folder that holds {source.folder}/"
        )
    if not listed:
        raise EcgbioError(f"{data_name(data)} lists no recordings")
    key, count = Counter(entry.key for entry in listed).most_common(1)[0]
    if count > 1:
        raise EcgbioError(f"{data_name(data)} lists {key} {count} times; keep one")
    listed.sort(
        key=lambda e: (natural(e.subject), e.subject, e.date or datetime.date.max, natural(e.key))
    )
    return [replace(e, fs=e.fs or fs, lead=lead or e.lead, unit=e.unit or unit) for e in listed]
