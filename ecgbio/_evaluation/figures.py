"""The figures of one run of one pipeline, under the keys of results.json."""

from typing import Any

import numpy as np

from ecgbio._evaluation.intervals import auc_interval, curve_intervals, rank_intervals
from ecgbio._evaluation.metrics import crossing, errors_allowed, frr_at, just_above
from ecgbio._evaluation.tally import FMR_LABELS, Tally

_FPIR_LABELS = {0.1: "10pct", 0.01: "1pct"}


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
