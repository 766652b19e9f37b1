"""The format of results.json."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgbio._types.errors import EcgbioError

# Adding a key keeps the format, because readers pass over keys that they do not know.
FORMAT = 1
STRANGER_KEYS = ("stranger_eer", "stranger_frr_at_fmr_1pct")
TRAINED_ON_TESTED = "trained_on_tested"
"""The key that marks a result whose pipeline was trained on people whom it was tested on."""


def leading_eer(results: Iterable[Mapping[str, Any]]) -> str:
    """Return the key of the EER to judge by: that against strangers, if every result has one."""
    finished = [result for result in results if not result.get("error")]
    has_all = finished and all(result.get("stranger_eer") is not None for result in finished)
    return "stranger_eer" if has_all else "eer"


def ranked(results: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Order by rank-1, then by the `leading_eer`, with failed pipelines last."""
    results = list(results)
    eer = leading_eer(results)
    return sorted(results, key=lambda r: (r["rank1"] is None, -(r["rank1"] or 0), r[eer] or 0))


def shown(results: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Return the `ranked` results, without those that repeat another's scores."""
    return [result for result in ranked(results) if not result.get("same_as")]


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
    with suppress(AttributeError, KeyError, TypeError):  # whoever needs the missing part says so
        _mark_earlier_leaks(document)
    return document


def _mark_earlier_leaks(document: Mapping[str, Any]) -> None:
    """Add `TRAINED_ON_TESTED` to results of releases before 0.4, which stored only a warning."""
    for of_set in split(document):
        for result in of_set["results"]:
            start = f"leakage: {result['spec']['name']} uses"
            if any(warning.startswith(start) for warning in of_set["warnings"]):
                result[TRAINED_ON_TESTED] = True


def combine(documents: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Join the documents of several data sets into one with the same keys.

    Each result and test gains its "data". "sets" keeps the rest of each document, and "overall"
    orders the pipelines by their mean rank. A single document is returned as it is.
    """
    if len(documents) == 1:
        return dict(documents[0])
    names = [document["data"] for document in documents]
    if len(set(names)) < len(names):
        raise EcgbioError(f"a data set is given twice among {', '.join(names)}; give each once")

    def gathered(key: str) -> list[dict[str, Any]]:
        return [{**item, "data": own["data"]} for own in documents for item in own[key]]

    results = gathered("results")
    ranks = {own["data"]: _ranks(own["results"]) for own in documents}
    last = len({result["pipeline"] for result in results})
    overall = [
        {"pipeline": name, "mean_rank": sum(r.get(name, last) for r in ranks.values()) / len(ranks)}
        for name in dict.fromkeys(result["pipeline"] for result in results)
    ]
    mean_ranks = {row["pipeline"]: row["mean_rank"] for row in overall}
    return {
        **documents[0],
        "data": ", ".join(names),
        "simulated": any(own["simulated"] for own in documents),
        "optimistic": any(own["optimistic"] for own in documents),
        "credit": " ".join(dict.fromkeys(own["credit"] for own in documents if own["credit"])),
        "fingerprint": "+".join(own["fingerprint"] for own in documents),
        "versions": {k: v for own in documents for k, v in own["versions"].items()},
        "warnings": list(dict.fromkeys(w for own in documents for w in own["warnings"])),
        "results": [result | {"mean_rank": mean_ranks[result["pipeline"]]} for result in results],
        "tests": gathered("tests"),
        "sets": [{k: v for k, v in d.items() if k not in ("results", "tests")} for d in documents],
        "overall": sorted(overall, key=lambda row: row["mean_rank"]),
    }


def _ranks(results: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Rank by rank-1, from 1. Equal pipelines share the mean of their places."""
    rates = {r["pipeline"]: r["rank1"] for r in results if r["rank1"] is not None}
    return {
        name: sum((other > own) + (other == own) / 2 for other in rates.values()) + 0.5
        for name, own in rates.items()
    }


def split(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the document of each data set: the opposite of `combine`."""
    if "sets" not in document:
        return [dict(document)]
    return [
        own
        | {k: [i for i in document[k] if i["data"] == own["data"]] for k in ("results", "tests")}
        for own in document["sets"]
    ]
