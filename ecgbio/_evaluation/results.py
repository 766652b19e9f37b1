"""The format of results.json."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

from ecgbio._types.errors import EcgbioError

# Adding a key keeps the format, because readers pass over keys that they do not know.
FORMAT = 1
STRANGER_KEYS = ("stranger_eer", "stranger_frr_at_fmr_1pct")
TRAINED_ON_TESTED = "trained_on_tested"
"""The key that marks a result whose pipeline was trained on people whom it was tested on."""
_LISTS = ("results", "tests")  # the keys whose entries `combine` gathers from all data sets


def leading_eer(results: Iterable[Mapping[str, Any]]) -> str:
    """Return the key of the EER to judge by: that against strangers, if every result has one."""
    finished = [result for result in results if not result.get("error")]
    if finished and all(result.get("stranger_eer") is not None for result in finished):
        return "stranger_eer"
    return "eer"


def ranked(results: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Order by rank-1, then by the `leading_eer`, with failed pipelines last."""
    results = list(results)
    eer = leading_eer(results)

    def order(result: Mapping[str, Any]) -> tuple[bool, float, float]:
        has_no_rank1 = result["rank1"] is None
        return has_no_rank1, -(result["rank1"] or 0), result[eer] or 0

    return sorted(results, key=order)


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
    for data_set in split(document):
        for result in data_set["results"]:
            start = f"leakage: {result['spec']['name']} uses"
            if any(warning.startswith(start) for warning in data_set["warnings"]):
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

    mean_ranks = _mean_ranks(documents)
    results = _gathered(documents, "results")
    for result in results:
        result["mean_rank"] = mean_ranks[result["pipeline"]]
    overall = [{"pipeline": name, "mean_rank": rank} for name, rank in mean_ranks.items()]

    credits = [document["credit"] for document in documents if document["credit"]]
    versions: dict[str, str] = {}
    warnings: list[str] = []
    for document in documents:
        versions.update(document["versions"])
        warnings += document["warnings"]
    return {
        **documents[0],
        "data": ", ".join(names),
        "simulated": any(document["simulated"] for document in documents),
        "optimistic": any(document["optimistic"] for document in documents),
        "credit": " ".join(dict.fromkeys(credits)),
        "fingerprint": "+".join(document["fingerprint"] for document in documents),
        "versions": versions,
        "warnings": list(dict.fromkeys(warnings)),
        "results": results,
        "tests": _gathered(documents, "tests"),
        "sets": [_without_lists(document) for document in documents],
        "overall": sorted(overall, key=itemgetter("mean_rank")),
    }


def _gathered(documents: Sequence[Mapping[str, Any]], key: str) -> list[dict[str, Any]]:
    """Return copies of all documents' entries under one of `_LISTS`, each with its "data"."""
    return [
        {**entry, "data": document["data"]} for document in documents for entry in document[key]
    ]


def _without_lists(document: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in _LISTS}


def _mean_ranks(documents: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Return each pipeline's mean rank over the data sets. Where it has no rank, it comes last."""
    names = dict.fromkeys(
        result["pipeline"] for document in documents for result in document["results"]
    )
    last = len(names)
    ranks_by_set = [_ranks(document["results"]) for document in documents]
    return {
        name: sum(ranks.get(name, last) for ranks in ranks_by_set) / len(documents)
        for name in names
    }


def _ranks(results: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Rank by rank-1, from 1. Equal pipelines share the mean of their places."""
    rates = {
        result["pipeline"]: result["rank1"] for result in results if result["rank1"] is not None
    }
    ranks = {}
    for name, rate in rates.items():
        n_better = sum(other > rate for other in rates.values())
        n_equal = sum(other == rate for other in rates.values())  # with this pipeline itself
        ranks[name] = n_better + (n_equal + 1) / 2
    return ranks


def split(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the document of each data set: the opposite of `combine`."""
    if "sets" not in document:
        return [dict(document)]
    documents = []
    for data_set in document["sets"]:
        lists = {}
        for key in _LISTS:
            lists[key] = [entry for entry in document[key] if entry["data"] == data_set["data"]]
        documents.append(data_set | lists)
    return documents
