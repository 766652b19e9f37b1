"""Turning the runs of each pipeline into the rows of results.json."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ecgbio._evaluation.intervals import (
    Interval,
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

SMALL_GROUP = 10  # with fewer people, a rank-1 without any error may still be under 75%
_RANKS = (1, 5)
_FPIR_LABELS = {0.1: "10pct", 0.01: "1pct"}
_FIGURES_BY_GAP = ("rank1", "rank1_ci", "eer", "eer_ci")
_FIGURES_AT_THRESHOLD = ("threshold", "fmr", "fnmr")


class _Rate(NamedTuple):
    """A rate in one run. Either part is None if there are too few trials for it."""

    value: float | None
    interval: Interval | None


@dataclass
class Row:
    """One row of the results: a pipeline on one data set, over all its folds and seeds.

    Attributes:
        name: Its name, which no other row of the data set has.
        runs: The tally of each seed. A pipeline that failed has none.
        spec: The pipeline, as plain data.
        swept: The value that this row has of each swept quantity.
        tuned: The parameters that were chosen on training people, with their values.
        trained_on: The names of the data that it was trained on.
        error: Why it failed.
        facts: What scores cannot tell: "row_rate", "fit_s", "probe_s", "not_acquired", and for a
            pipeline that failed "probes" and "gallery". They are copied over the row's own keys.
        strangers: The tally of each seed in which every impostor is a stranger.
        n_seeds: The number of seeds that a pipeline that failed was to run with.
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

    pairs = planned_pairs(results, baseline)
    tests = []
    for metric, tallies in [("rank1", runs), ("eer", runs), ("stranger_eer", strangers)]:
        tests += corrected(paired_tests(metric, pairs, tallies, by_name), repeated)
    return {"results": results, "tests": tests}


def _result(row: Row) -> dict[str, Any]:
    result: dict[str, Any] = {"pipeline": row.name, "rank1": None, "eer": None}
    result |= dict.fromkeys(STRANGER_KEYS)
    result |= dict.fromkeys(f"{key}_ci" for key in STRANGER_KEYS)
    if row.error:
        result |= _unmeasured(row.n_seeds) | {"probes": 0, "gallery": 0, "seeds": row.n_seeds}
    else:
        result |= _measured(row.runs)
        if row.has_strangers:
            _add_strangers(result, _measured({seed: row.strangers[seed] for seed in row.runs}))
    return result | {
        "error": row.error or None,
        "not_acquired": {},
        "swept": dict(row.swept),
        "tuned": dict(row.tuned),
        "chosen_on": _chosen_on(row),
        "trained_on": list(row.trained_on),
        "spec": dict(row.spec) or {"name": row.name},
        **row.facts,
    }


def _chosen_on(row: Row) -> str | None:
    """Say on whom a row's parameters were chosen, if any were."""
    # The best of several parameter values is chosen on the probes; a swept condition is no choice.
    sweeps_parameter = any("." in key for key in row.swept)
    if sweeps_parameter:
        return "probes"
    if row.tuned:
        return "training people"
    return None


def _unmeasured(n_seeds: int) -> dict[str, None]:
    """Return the keys of a finished row's single figures, so that a failed row has them too."""
    tally = Tally([Fold.of(np.eye(2), ["a", "b"], ["a", "b"])])  # any scores give the same keys
    figures = _measured(dict.fromkeys(range(n_seeds), tally))
    _add_strangers(figures, figures.copy())
    return {key: None for key, value in figures.items() if not isinstance(value, dict | list)}


def _measured(runs: Mapping[int, Tally]) -> dict[str, Any]:
    """Return all that the scores tell, given the tally of each seed."""
    tallies = list(runs.values())
    rates_by_run = [rates(tally) for tally in tallies]
    result = _figures(tallies, rates_by_run) | _counts(tallies)
    result |= {"row_rate": None, "fit_s": None, "probe_s": None, "by_gap": _by_gap(tallies)}
    for kind in ("common", "own"):
        if all(kind in tally.decisions for tally in tallies):
            result[f"at_{kind}_threshold"] = _at_threshold(tallies, kind)
    if by_group := _by_group(tallies):
        result["by_group"] = by_group
    result["runs"] = [
        {"seed": seed, "rank1": run["rank1"], "eer": run["eer"]}
        for seed, run in zip(runs, rates_by_run, strict=True)
    ]
    return result


def _add_strangers(result: dict[str, Any], strangers: Mapping[str, Any]) -> None:
    """Set each verification figure against strangers beside its twin among the enrolled.

    Both come from the same probes, so their lists of seeds, spans and groups are in step.
    """
    _copy_as_stranger(["eer", "frr_at_fmr_1pct"], strangers, result)
    for key in ("at_common_threshold", "at_own_threshold"):
        if key in result and key in strangers:
            _copy_as_stranger(_FIGURES_AT_THRESHOLD, strangers[key], result[key])
    metrics_in_lists = {"runs": ("eer",), "by_gap": ("eer",), "by_group": _FIGURES_AT_THRESHOLD}
    for key, metrics in metrics_in_lists.items():
        for target, source in zip(result.get(key, ()), strangers.get(key, ()), strict=True):
            _copy_as_stranger(metrics, source, target)


def _copy_as_stranger(
    metrics: Sequence[str], source: Mapping[str, Any], target: dict[str, Any]
) -> None:
    """Copy metrics, with any intervals and deviations, to keys that start with "stranger_"."""
    for metric in metrics:
        for key in (metric, f"{metric}_ci", f"{metric}_sd"):
            if key in source:
                target[f"stranger_{key}"] = source[key]


def _figures(tallies: Sequence[Tally], rates_by_run: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return each metric's mean over the runs, with its interval and its deviation."""
    figures: dict[str, Any] = {}
    for metric in rates_by_run[0]:
        values = [run[metric] for run in rates_by_run]
        figures[metric] = _mean(values)
        if len(values) > 1:
            figures[f"{metric}_sd"] = None if None in values else statistics.stdev(values)

    intervals_by_run = [intervals(tally) for tally in tallies]
    for metric in intervals_by_run[0]:
        figures[f"{metric}_ci"] = _mean([run.get(metric) for run in intervals_by_run])

    # A rate that is off by a share `error` moves the crossing by no more than that share.
    error = max(tally.error for tally in tallies)
    eer = figures["eer"]
    figures["eer_error_bound"] = None if eer is None else eer * error / (1 - error)
    return figures


def _mean(values: Sequence[Any]) -> Any:
    """Return the mean of the runs' numbers or intervals, or None unless every run has one."""
    if not values or None in values:
        return None
    return np.mean(values, axis=0).tolist()


def _counts(tallies: Sequence[Tally]) -> dict[str, int]:
    """Count probes and people. Where seeds differ, a count is their mean."""
    counts_by_run = [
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
    means = {}
    for key in counts_by_run[0]:
        means[key] = round(sum(counts[key] for counts in counts_by_run) / len(tallies))
    return means | {"seeds": len(tallies)}


def _by_gap(tallies: Sequence[Tally]) -> list[dict[str, Any]]:
    """Return the figures of each span of time since enrolment that has probes."""
    spans = []
    for label in GAPS:
        runs = [tally.by_gap[label] for tally in tallies if label in tally.by_gap]
        if not runs:
            continue
        figures = _figures(runs, [rates(run) for run in runs])
        counts = _counts(runs)
        span = {"gap": label, "probes": counts["probes"], "people_probed": counts["people_probed"]}
        spans.append(span | {key: figures.get(key) for key in _FIGURES_BY_GAP})
    return spans


def _by_group(tallies: Sequence[Tally]) -> list[dict[str, Any]]:
    """Return the figures of each group of each column."""
    runs_by_group: dict[tuple[str, str], list[Tally]] = {}
    for tally in tallies:
        for column_and_group, run in tally.by_group.items():
            runs_by_group.setdefault(column_and_group, []).append(run)

    groups = []
    for (column, group), runs in runs_by_group.items():
        figures = _figures(runs, [rates(run) for run in runs])
        counts = _counts(runs)
        groups.append(
            {
                "column": column,
                "group": group,
                "small": counts["people_probed"] < SMALL_GROUP,
                "people_probed": counts["people_probed"],
                "probes": counts["probes"],
                "failed_to_acquire": counts["failed_to_acquire"],
                **_averaged("fta", [_share(run.failures, run.attempts) for run in runs]),
                **_at_threshold(runs, "common"),
                "rank1": figures.get("rank1"),
                "rank1_ci": figures.get("rank1_ci"),
            }
        )
    return groups


def _at_threshold(tallies: Sequence[Tally], kind: str) -> dict[str, Any]:
    """Return the error rates at a threshold, and its score if all folds and seeds share one."""
    thresholds: set[float] = set()
    fmr_by_run, fnmr_by_run = [], []
    for tally in tallies:
        decisions = tally.decisions.get(kind)
        if decisions is None:
            continue
        thresholds.update(decisions.thresholds)
        scored = ~np.isnan(tally.genuine)
        non_matches = tally.per_person(decisions.rejected & scored)
        fnmr_by_run.append(_share(non_matches, tally.per_person(scored)))
        if tally.n_impostor:
            spread = decisions.false_matches
            interval = fmr_interval(tally, spread) if tally.n_probed > 1 else None
            fmr_by_run.append(_Rate(spread.rate, interval))

    is_shared = len(thresholds) == 1 and np.isfinite(min(thresholds))
    return {
        "threshold": min(thresholds) if is_shared else None,
        **_averaged("fmr", fmr_by_run),
        **_averaged("fnmr", fnmr_by_run),
    }


def _share(counts: Array, sizes: Array) -> _Rate:
    """Return sum(counts) / sum(sizes), given both for each person. One person has no interval."""
    value = counts.sum() / sizes.sum() if sizes.any() else None
    interval = rate_interval(counts, sizes) if np.count_nonzero(sizes) > 1 else None
    return _Rate(value, interval)


def _averaged(key: str, rate_by_run: Sequence[_Rate]) -> dict[str, Any]:
    """Return the means of a rate and of its interval over the runs."""
    return {
        key: _mean([rate.value for rate in rate_by_run]),
        f"{key}_ci": _mean([rate.interval for rate in rate_by_run]),
    }


def rates(tally: Tally) -> dict[str, float | None]:
    """Return every metric. One that the trials cannot resolve is None."""
    share_failed = np.isnan(tally.genuine).mean()
    metrics = _identification_rates(tally, share_failed) | _verification_rates(tally, share_failed)
    metrics["auc"] = np.trapezoid(1 - tally.frr, tally.fmr) if tally.n_impostor else None
    metrics["d_prime"] = _d_prime(tally)
    for rate, label in _FPIR_LABELS.items():
        metrics[f"dir_at_fpir_{label}"] = _open_set_rate(tally, rate)
    return {key: None if value is None else float(value) for key, value in metrics.items()}


def _identification_rates(tally: Tally, share_failed: float) -> dict[str, Any]:
    """Return the rates at each rank, given the share of genuine probes that have no score."""
    probes = tally.per_person()
    is_probed = probes > 0
    metrics: dict[str, Any] = {}
    for rank in _RANKS:
        hits = tally.per_person(tally.ranks <= rank)
        metrics[f"rank{rank}"] = hits.sum() / probes.sum()
        metrics[f"rank{rank}_by_person"] = np.mean(hits[is_probed] / probes[is_probed])
    metrics["rank1_acquired"] = metrics["rank1"] / (1 - share_failed) if share_failed < 1 else None
    return metrics if tally.has_ranks else dict.fromkeys(metrics)


def _verification_rates(tally: Tally, share_failed: float) -> dict[str, Any]:
    """Return the points of the error curve, with and without the probes that have no score."""
    fnmr = None
    if share_failed < 1 and tally.n_impostor > 0:
        fnmr = np.maximum(tally.frr - share_failed, 0) / (1 - share_failed)
    metrics = {
        "eer": tally.eer if tally.n_impostor else None,
        "eer_acquired": None if fnmr is None else crossing(tally.fmr, fnmr),
    }
    for rate, label in FMR_LABELS.items():
        frr_at_rate = fnmr_at_rate = None
        if errors_allowed(tally.n_impostor, rate) > 0:
            frr_at_rate = frr_at(tally.fmr, tally.frr, rate)
            if fnmr is not None:
                fnmr_at_rate = frr_at(tally.fmr, fnmr, rate)
        # Programs read the false rejection rate under either key.
        metrics[f"frr_at_fmr_{label}"] = metrics[f"fnmr_at_fmr_{label}"] = frr_at_rate
        metrics[f"fnmr_acquired_at_fmr_{label}"] = fnmr_at_rate
    return metrics


def intervals(tally: Tally) -> dict[str, list[float] | None]:
    """Return the metrics' 95% intervals, by their keys. One person gives none."""
    if tally.n_probed < 2:
        return {}
    by_key: dict[str, Interval | None] = {}
    if tally.has_ranks:
        by_key["rank1"], by_key["rank5"] = rank_intervals(tally, _RANKS, by_person=False)
        by_person = rank_intervals(tally, _RANKS, by_person=True)
        by_key["rank1_by_person"], by_key["rank5_by_person"] = by_person
    if tally.n_impostor:
        resolved = [rate for rate in FMR_LABELS if errors_allowed(tally.n_impostor, rate)]
        on_curve = curve_intervals(tally, resolved)
        by_key["eer"] = on_curve["eer"]
        by_key["auc"] = auc_interval(tally)
        for rate, label in FMR_LABELS.items():
            by_key[f"frr_at_fmr_{label}"] = by_key[f"fnmr_at_fmr_{label}"] = on_curve.get(rate)
    return {key: _as_list(interval) for key, interval in by_key.items()}


def _as_list(interval: Interval | None) -> list[float] | None:
    return None if interval is None else [float(edge) for edge in interval]


def _d_prime(tally: Tally) -> float | None:
    """Return how many standard deviations lie between the genuine and the impostor scores."""
    genuine = tally.genuine[~np.isnan(tally.genuine)]
    if len(genuine) < 2 or tally.n_impostor < 2:
        return None
    with np.errstate(invalid="ignore", over="ignore"):  # scores may be infinite
        spread = np.sqrt((genuine.var() + tally.impostor_variance) / 2)
    return (genuine.mean() - tally.impostor_mean) / spread if 0 < spread < np.inf else None


def _open_set_rate(tally: Tally, fpir: float) -> float | None:
    """Return the share of probes that are identified when this share of strangers match anybody."""
    allowed = errors_allowed(len(tally.stranger_tops), fpir)
    if not allowed:
        return None
    threshold = just_above(tally.stranger_tops, allowed + 1)
    return float(np.mean((tally.ranks == 1) & (tally.genuine >= threshold)))
