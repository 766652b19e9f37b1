"""From the runs of each pipeline to the rows of results.json."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgbio._evaluation.intervals import (
    auc_interval,
    curve_intervals,
    fmr_interval,
    rank_intervals,
    rate_interval,
)
from ecgbio._evaluation.metrics import crossing, errors_allowed, frr_at, just_above
from ecgbio._evaluation.pairs import planned_pairs, repeated_rows
from ecgbio._evaluation.results import STRANGER_KEYS
from ecgbio._evaluation.significance import corrected, paired_tests
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import FMR_LABELS, GAPS, Tally
from ecgbio._types.features import Array

_BY_GAP = ("rank1", "rank1_ci", "eer", "eer_ci")

SMALL_GROUP = 10  # with fewer people, a rank-1 without any error may still be under 75%

_FPIR_LABELS = {0.1: "10pct", 0.01: "1pct"}

_Rate = tuple[float | None, tuple[float, float] | None]  # a value and its interval


@dataclass
class Row:
    """One row of the results: a pipeline on one data set, over all its folds and seeds.

    Attributes:
        name: Unique among the rows of a data set.
        runs: The tally of each seed. A pipeline that failed has none.
        spec: The pipeline, as plain data.
        swept: The value that this row has of each swept quantity.
        tuned: The parameters that were chosen on training people, with their values.
        trained_on: The names of the data that it was trained on.
        error: Why it failed.
        facts: What scores cannot tell: "row_rate", "fit_s", "probe_s", "not_acquired", and for a
            pipeline that failed "probes" and "gallery". They are copied over the row's own keys.
        strangers: The tally of each seed in which every impostor is a stranger.
        n_seeds: With how many seeds a pipeline that failed was to run.
    """

    name: str
    runs: dict[int, Tally] = field(default_factory=dict)
    spec: Mapping[str, Any] = field(default_factory=dict)
    swept: Mapping[str, Any] = field(default_factory=dict)
    tuned: Mapping[str, Any] = field(default_factory=dict)
    trained_on: Sequence[str] = ()
    error: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    strangers: dict[int, Tally] = field(default_factory=dict)
    n_seeds: int = 1

    @property
    def has_strangers(self) -> bool:
        """Whether every seed was measured against strangers."""
        scored = {seed for seed, tally in self.strangers.items() if tally.n_impostor}
        return bool(self.runs) and scored == self.runs.keys()


def evaluate_rows(rows: Sequence[Row], baseline: str | None = None) -> dict[str, Any]:
    """Return "results", in the order of the rows, and the paired "tests".

    With a `baseline`, the name of a row or of a pipeline, rows are tested only against that.
    """
    results = [_result(row) for row in rows]
    finished = [row for row in rows if not row.error]
    runs = {row.name: list(row.runs.values()) for row in finished}
    strangers = {
        row.name: [row.strangers[seed] for seed in row.runs] for row in rows if row.has_strangers
    }
    signatures = {
        name: tuple(tally.signature() for tally in [*tallies, *strangers.get(name, ())])
        for name, tallies in runs.items()
    }
    repeated = repeated_rows(results, signatures, baseline)
    by_name = {result["pipeline"]: result for result in results}
    for name, first in repeated.items():
        by_name[name]["same_as"] = first
    pairs, tests = planned_pairs(results, baseline), []
    for metric, tallies in [("rank1", runs), ("eer", runs), ("stranger_eer", strangers)]:
        tests += corrected(paired_tests(metric, pairs, tallies, by_name), repeated)
    return {"results": results, "tests": tests}


def _result(row: Row) -> dict[str, Any]:
    result: dict[str, Any] = {"pipeline": row.name, "rank1": None, "eer": None}
    result |= dict.fromkeys([*STRANGER_KEYS, *(f"{key}_ci" for key in STRANGER_KEYS)])
    if row.error:
        result |= _unmeasured(row.n_seeds) | {"probes": 0, "gallery": 0, "seeds": row.n_seeds}
    else:
        result |= _measured(row.runs)
        if row.has_strangers:
            _add_strangers(result, _measured({seed: row.strangers[seed] for seed in row.runs}))
    # The best of several parameter values is chosen on the probes; a swept condition is no choice.
    on_probes = any("." in key for key in row.swept)
    return result | {
        "error": row.error or None,
        "not_acquired": {},
        "swept": dict(row.swept),
        "tuned": dict(row.tuned),
        "chosen_on": "probes" if on_probes else "training people" if row.tuned else None,
        "trained_on": list(row.trained_on),
        "spec": dict(row.spec) or {"name": row.name},
        **row.facts,
    }


def _unmeasured(n_seeds: int) -> dict[str, None]:
    """Return the keys of a finished row's single figures, so that a failed row has them too."""
    tally = Tally([Fold.of(np.eye(2), ["a", "b"], ["a", "b"])])  # any scores give the same keys
    figures = _measured(dict.fromkeys(range(n_seeds), tally))
    _add_strangers(figures, figures.copy())
    return {key: None for key, value in figures.items() if not isinstance(value, dict | list)}


def _measured(runs: Mapping[int, Tally]) -> dict[str, Any]:
    """Return all that the scores tell, given the tally of each seed."""
    tallies = list(runs.values())
    each = [rates(tally) for tally in tallies]
    result = _figures(tallies, each) | _counts(tallies)
    result |= {"row_rate": None, "fit_s": None, "probe_s": None, "by_gap": _by_gap(tallies)}
    for kind in ("common", "own"):
        if all(kind in tally.decisions for tally in tallies):
            result[f"at_{kind}_threshold"] = _at_threshold(tallies, kind)
    if by_group := _by_group(tallies):
        result["by_group"] = by_group
    result["runs"] = [
        {"seed": seed, "rank1": own["rank1"], "eer": own["eer"]}
        for seed, own in zip(runs, each, strict=True)
    ]
    return result


def _add_strangers(result: dict[str, Any], strangers: Mapping[str, Any]) -> None:
    """Set each verification figure against strangers beside its twin among the enrolled.

    Both come from the same probes, so their lists of seeds, spans and groups match item by item.
    """

    def add(target: dict[str, Any], source: Mapping[str, Any], keys: Sequence[str]) -> None:
        for key in (key + ending for key in keys for ending in ("", "_ci", "_sd")):
            if key in source:
                target[f"stranger_{key}"] = source[key]

    add(result, strangers, ["eer", "frr_at_fmr_1pct"])
    at_threshold = ["threshold", "fmr", "fnmr"]
    for name in result.keys() & strangers.keys() & {"at_common_threshold", "at_own_threshold"}:
        add(result[name], strangers[name], at_threshold)
    for name, keys in [("runs", ["eer"]), ("by_gap", ["eer"]), ("by_group", at_threshold)]:
        for item, twin in zip(result.get(name, ()), strangers.get(name, ()), strict=True):
            add(item, twin, keys)


def _figures(tallies: Sequence[Tally], each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return each metric's mean over the runs, with its interval and its deviation."""
    found: dict[str, Any] = {}
    for metric in each[0]:
        values = [own[metric] for own in each]
        found[metric] = None if None in values else float(np.mean(values))
        if len(values) > 1:
            found[f"{metric}_sd"] = None if None in values else statistics.stdev(values)
    of_runs = [intervals(tally) for tally in tallies]
    for metric in of_runs[0]:
        edges: list[Any] = [own.get(metric) for own in of_runs]
        found[f"{metric}_ci"] = None if None in edges else np.mean(edges, axis=0).tolist()
    # A rate that is off by a share `error` moves the crossing by no more than that share.
    error = max(tally.error for tally in tallies)
    found["eer_error_bound"] = found["eer"] and found["eer"] * error / (1 - error)
    return found


def _counts(tallies: Sequence[Tally]) -> dict[str, int]:
    """Count probes and people. Where seeds differ, a count is their mean."""
    each = [
        {
            "probes": tally.n_probes,
            "gallery": min(tally.gallery_sizes),
            "people_enrolled": tally.n_enrolled,
            "people_probed": tally.n_probed,
            "failed_to_acquire": tally.n_failed,
            "failed_to_enroll": tally.n_not_enrolled,
            "folds": tally.n_folds,
        }
        for tally in tallies
    ]
    means = {key: round(sum(own[key] for own in each) / len(each)) for key in each[0]}
    return means | {"seeds": len(tallies)}


def _by_gap(tallies: Sequence[Tally]) -> list[dict[str, Any]]:
    spans = []
    for label in GAPS:
        if parts := [tally.by_gap[label] for tally in tallies if label in tally.by_gap]:
            found, counts = _figures(parts, [rates(part) for part in parts]), _counts(parts)
            sizes = {key: counts[key] for key in ("probes", "people_probed")}
            spans.append({"gap": label, **sizes, **{key: found.get(key) for key in _BY_GAP}})
    return spans


def _by_group(tallies: Sequence[Tally]) -> list[dict[str, Any]]:
    groups = []
    keys = list(dict.fromkeys(key for tally in tallies for key in tally.by_group))
    for column, group in keys:
        parts = [t.by_group[column, group] for t in tallies if (column, group) in t.by_group]
        found, counts = _figures(parts, [rates(part) for part in parts]), _counts(parts)
        groups.append(
            {"column": column, "group": group, "small": counts["people_probed"] < SMALL_GROUP}
            | {key: counts[key] for key in ("people_probed", "probes", "failed_to_acquire")}
            | _averaged("fta", [_share(part.failures, part.attempts) for part in parts])
            | _at_threshold(parts, "common")
            | {key: found.get(key) for key in ("rank1", "rank1_ci")}
        )
    return groups


def _at_threshold(tallies: Sequence[Tally], kind: str) -> dict[str, Any]:
    """Return the error rates at a threshold, and its score if all folds and seeds share one."""
    scores, fmr, fnmr = set[float](), list[_Rate](), list[_Rate]()
    for tally in tallies:
        if decisions := tally.decisions.get(kind):
            scores.update(decisions.thresholds)
            scored, spread = ~np.isnan(tally.genuine), decisions.false_matches
            fnmr.append(_share(*map(tally.per_person, (decisions.rejected & scored, scored))))
            if tally.n_impostor:
                edges = fmr_interval(tally, spread) if tally.n_probed > 1 else None
                fmr.append((spread.rate, edges))
    threshold = min(scores) if len(scores) == 1 and np.isfinite(min(scores)) else None
    return {"threshold": threshold} | _averaged("fmr", fmr) | _averaged("fnmr", fnmr)


def _share(counts: Array, sizes: Array) -> _Rate:
    """Return sum(counts) / sum(sizes), given both for each person. One person has no interval."""
    edges = rate_interval(counts, sizes) if np.count_nonzero(sizes) > 1 else None
    return counts.sum() / sizes.sum() if sizes.any() else None, edges


def _averaged(key: str, of_runs: Sequence[_Rate]) -> dict[str, Any]:
    """Return the means of a rate and of its interval over the runs."""

    def mean(values: list[Any]) -> Any:
        return np.mean(values, axis=0).tolist() if values and None not in values else None

    return {key: mean([run[0] for run in of_runs]), f"{key}_ci": mean([run[1] for run in of_runs])}


def rates(tally: Tally) -> dict[str, float | None]:
    """Return every metric. One that the trials cannot resolve is None."""
    probes = tally.per_person()
    found: dict[str, Any] = {}
    for rank in (1, 5):
        hits = tally.per_person(tally.ranks <= rank)
        found[f"rank{rank}"] = hits.sum() / probes.sum()
        found[f"rank{rank}_by_person"] = np.mean(hits[probes > 0] / probes[probes > 0])

    failed = np.isnan(tally.genuine).mean()
    compared = failed < 1 and tally.n_impostor > 0
    fnmr = np.maximum(tally.frr - failed, 0) / (1 - failed) if compared else tally.frr
    found["rank1_acquired"] = found["rank1"] / (1 - failed) if failed < 1 else None
    if not tally.has_ranks:
        found = dict.fromkeys(found)
    found["eer"] = tally.eer if tally.n_impostor else None
    found["eer_acquired"] = crossing(tally.fmr, fnmr) if compared else None
    for rate, label in FMR_LABELS.items():
        resolved = errors_allowed(tally.n_impostor, rate) > 0
        frr = frr_at(tally.fmr, tally.frr, rate) if resolved else None
        # Programs read the false rejection rate under either key.
        found[f"frr_at_fmr_{label}"] = found[f"fnmr_at_fmr_{label}"] = frr
        found[f"fnmr_acquired_at_fmr_{label}"] = (
            frr_at(tally.fmr, fnmr, rate) if resolved and compared else None
        )
    found["auc"] = np.trapezoid(1 - tally.frr, tally.fmr) if tally.n_impostor else None
    found["d_prime"] = _d_prime(tally)
    for rate, label in _FPIR_LABELS.items():
        found[f"dir_at_fpir_{label}"] = _open_set_rate(tally, rate)
    return {key: None if value is None else float(value) for key, value in found.items()}


def intervals(tally: Tally) -> dict[str, list[float] | None]:
    """Return the metrics' 95% intervals, by their keys. One person gives none."""
    if tally.n_probed < 2:
        return {}
    found: dict[str, Any] = {}
    for suffix, by_person in [("", False), ("_by_person", True)] if tally.has_ranks else ():
        found[f"rank1{suffix}"], found[f"rank5{suffix}"] = rank_intervals(tally, (1, 5), by_person)
    if tally.n_impostor:
        resolved = [rate for rate in FMR_LABELS if errors_allowed(tally.n_impostor, rate)]
        on_curve = curve_intervals(tally, resolved)
        found |= {"eer": on_curve["eer"], "auc": auc_interval(tally)}
        for rate, label in FMR_LABELS.items():
            found[f"frr_at_fmr_{label}"] = found[f"fnmr_at_fmr_{label}"] = on_curve.get(rate)
    return {key: edges and [float(edge) for edge in edges] for key, edges in found.items()}


def _d_prime(tally: Tally) -> float | None:
    genuine = tally.genuine[~np.isnan(tally.genuine)]
    if len(genuine) < 2 or tally.n_impostor < 2:
        return None
    with np.errstate(invalid="ignore", over="ignore"):  # scores may be infinite
        spread = np.sqrt((genuine.var() + tally.impostor_variance) / 2)
    return (genuine.mean() - tally.impostor_mean) / spread if 0 < spread < np.inf else None


def _open_set_rate(tally: Tally, fpir: float) -> float | None:
    if not (allowed := errors_allowed(len(tally.stranger_tops), fpir)):
        return None
    threshold = just_above(tally.stranger_tops, allowed + 1)
    return float(np.mean((tally.ranks == 1) & (tally.genuine >= threshold)))
