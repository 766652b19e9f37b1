"""The format of results.json."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ecgbio._types.errors import EcgbioError

FORMAT = 1


def ranked(results: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Order by rank-1, then by EER, with failed pipelines last."""
    return sorted(results, key=lambda r: (r["rank1"] is None, -(r["rank1"] or 0), r["eer"] or 0))


def read_results(path: Path) -> dict[str, Any]:
    """Open a results.json, or the folder that holds one."""
    path = path / "results.json" if path.is_dir() else path
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        newer = document["format"] > FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise EcgbioError(f"{path} is not the results file of a comparison") from error
    if newer:
        raise EcgbioError(f"{path} has format {document['format']}; upgrade ecgbio to read it")
    return document
