"""Finding the document that a pipeline's name, path, mapping or single stage stands for."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgbio._plugins.declaration import SPEC_FILE, pipeline_name
from ecgbio._plugins.discovery import catalog, kind_of, name_of
from ecgbio._plugins.document import Document, read_document
from ecgbio._plugins.reserved import OUR_PACKAGES
from ecgbio._plugins.stages import Fuser, Stage, overrides
from ecgbio._types.errors import EcgbioError

STARTER_KINDS = ("extractor", "classifier", "projection", "preprocessor", "fuser")
"""The kinds of stage that can be tried alone, in a starter pipeline."""


def locate(spec: Any, folder: Path) -> tuple[Document, str]:
    """Return a spec's document, and the name that it has unless it states one."""
    if isinstance(spec, Mapping):
        return Document(dict(spec), "spec"), "pipeline"
    if isinstance(spec, type | Stage):
        stage = spec if isinstance(spec, type) else type(spec)
        name = name_of(stage)
        return _starter(str(kind_of(stage)), stage, spec), name
    if not isinstance(spec, str | os.PathLike):
        raise EcgbioError(f"a pipeline is a name, a path, a mapping or a stage, not {spec!r}")
    name = os.fspath(spec).strip().lower()
    if name not in catalog().names["pipeline"]:
        if kind := unpackaged_stages().get(name):
            return _starter(kind, catalog().load(kind, name), name), name
        path = folder / spec
        if path.is_file() or (path / SPEC_FILE).is_file() or re.search(r"[./\\]", name):
            file = path / SPEC_FILE if path.is_dir() else path
            return read_document(file), pipeline_name(file)
    found = catalog().find("pipeline", name)
    return replace(read_document(found.target), ours=found.plugin.package in OUR_PACKAGES), name


def unpackaged_stages() -> dict[str, str]:
    """Return the kind of each stage from a single file or a notebook. Its name is a pipeline's."""
    return {
        name: kind
        for kind in reversed(STARTER_KINDS)  # so that an extractor wins a shared name
        for name, found in catalog().names[kind].items()
        if not found.plugin.package
    }


def _starter(kind: str, stage: type, written: Any) -> Document:
    """Put one stage into a plain pipeline: filtered beats, and the nearest neighbour."""
    filters: list[Any] = [{"bandpass": {"low_hz": 1, "high_hz": 40}}, {"resample": {"fs": 250}}]
    data: dict[str, Any] = {
        "preprocess": [*filters, "qrs"],
        "extract": "beat",
        "classify": "nearest",
    }
    if kind == "preprocessor":
        data["preprocess"] = [*filters, written, "qrs"]
    elif kind == "fuser":
        branches = [{"extract": name, "classify": "nearest"} for name in ("beat", "ac-dct")]
        data = {"preprocess": data["preprocess"], "fuse": written, "branches": branches}
        if overrides(stage, Fuser, "join"):
            data["classify"] = "nearest"
    elif kind in STARTER_KINDS:
        key = {"extractor": "extract", "projection": "project", "classifier": "classify"}[kind]
        data[key] = written
    else:
        raise EcgbioError(f"{stage.__name__} is a {kind}, which is no part of a pipeline")
    return Document(data, "spec")
