"""The names, titles and caveats that a run's tables, charts and pages all share."""

from collections.abc import Iterable, Mapping
from typing import Any

from ecgbio._evaluation.results import leading_eer

METRICS = {"rank1": "rank-1", "eer": "EER", "stranger_eer": "stranger EER"}


def label_of(metric: str) -> str:
    """Return the heading of a column or an axis that shows one of `METRICS`."""
    name = METRICS[metric]
    return f"{name[0].upper()}{name[1:]} %"


def leading_metrics(results: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys of the two figures that tables, charts and verdicts lead with."""
    return ["rank1", leading_eer(results)]


def title_of(document: Mapping[str, Any]) -> str:
    """Name a run's data and protocol, and the options that narrow them."""
    data = " and ".join(_data_title(data_set) for data_set in document.get("sets", [document]))
    protocol = document["protocol"]
    if document["optimistic"]:
        protocol += " (optimistic)"
    parts = [data, protocol]
    arguments = document.get("arguments", {})
    if document["probe_seconds"]:
        parts.append(f"{document['probe_seconds']:g} s probes")
    if arguments.get("folds"):
        parts.append(f"{arguments['folds']} folds")
    for key, role in [("enroll_where", "enrolled"), ("probe_where", "probed")]:
        for column, values in (arguments.get(key) or {}).items():
            parts.append(f"{role} where {column}={'/'.join(values)}")
    return ", ".join(parts)


def _data_title(data_set: Mapping[str, Any]) -> str:
    return f"{data_set['data']} (SIMULATED data)" if data_set["simulated"] else data_set["data"]


def caveats(document: Mapping[str, Any]) -> list[str]:
    """Return what a reader must know before trusting a run's figures."""
    notes = []
    sets = document.get("sets", [document])
    if simulated := [data_set["data"] for data_set in sets if data_set["simulated"]]:
        names = " and ".join(simulated)
        who = "These people" if len(simulated) == len(sets) else f"The people of {names}"
        notes.append(f"{who} are simulated: the figures say nothing about real ones.")
    if document["optimistic"]:
        notes.append("Optimistic: enrolment and probes can come from one recording.")
    if n_left_out := sum(len(data_set.get("left_out", ())) for data_set in sets):
        notes.append(
            f"{n_left_out} people whom a pipeline saw in training are left out of all rows."
        )
    if any(result.get("chosen_on") == "probes" for result in document["results"]):
        notes.append(
            "The best value of a swept parameter is chosen on the probes, so its figures are "
            "optimistic. --tune chooses on training people instead."
        )
    return notes


def warnings_of(document: Mapping[str, Any]) -> list[str]:
    """Return a run's warnings as sentences, for every place that shows its figures."""
    return [f"Warning: {warning.rstrip('.')}." for warning in document["warnings"]]


def weights_text(weights: Mapping[str, float]) -> str:
    """Give each branch's learned weight, or say that the fuser fell back to one of them."""
    used = [name for name, weight in weights.items() if weight]
    if len(used) == 1:
        return f"fell back to {used[0]} alone, as mixing did not clearly help in training"
    return ", ".join(f"{name} {weight:.2f}" for name, weight in weights.items())


def training_data(names: Iterable[str], tested: str) -> str:
    """Name the data of a training that saw no tested person."""
    source, _, options = tested.partition(":")

    def is_tested_set(name: str) -> bool:
        return name == tested or ("part=" in options and name.partition(":")[0] == source)

    return ", ".join(f"other people of {name}" if is_tested_set(name) else name for name in names)
