"""Intervals and paired tests. People are the unit, because one person's probes are alike."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from ecgbio._evaluation.metrics import Tally, crossing, curve
from ecgbio._system.threads import one_thread
from ecgbio._types.features import Array

ALPHA = 0.05
_RESAMPLES = 1000
_PARTS = 10  # so that the curves of a part stay in the processor's cache


@lru_cache(1)
def _resamples(enrolled: tuple[bool, ...], seed: int) -> Array:
    """Return how often each person is drawn, shape (n_resamples, n_people)."""
    rng = np.random.default_rng(seed)
    weights = np.zeros((_RESAMPLES, len(enrolled)))
    # Enrolled people and strangers are resampled apart, so that every resample has genuine probes.
    for group in (np.array(enrolled), ~np.array(enrolled)):
        if size := np.count_nonzero(group):
            weights[:, group] = rng.multinomial(size, np.full(size, 1 / size), _RESAMPLES)
    return weights


def bootstrap(tally: Tally, seed: int) -> dict[str, Array]:
    """Return metrics on resampled people. Pipelines with the same probes get the same resamples."""
    probes = tally.per_person()
    if np.count_nonzero(probes) < 2:
        return {}
    weights = _resamples(tuple(probes > 0), seed)
    n_genuine = weights @ probes
    found = {}
    for rank in (1, 5):
        hits = tally.per_person(tally.ranks <= rank)
        found[f"rank{rank}"] = weights @ hits / n_genuine
        shares = hits / np.maximum(probes, 1)
        found[f"rank{rank}_by_person"] = weights @ shares / np.count_nonzero(probes)
    if tally.n_impostor:
        with one_thread():  # idle threads would spin on the workers' cores
            parts = [_verification(tally, part) for part in np.split(weights, _PARTS)]
        found |= {metric: np.concatenate([part[metric] for part in parts]) for metric in parts[0]}
    return found


def _verification(tally: Tally, weights: Array) -> dict[str, Array]:
    n_genuine = weights @ tally.per_person()
    n_impostor = np.maximum(weights @ tally.impostor_trials, 1)
    genuine, impostor = weights @ tally.genuine_counts, weights @ tally.impostor_counts
    fmr, fnmr = curve(genuine, n_genuine[:, None], impostor, n_impostor[:, None])
    found = {"eer": crossing(fmr, fnmr), "auc": np.trapezoid(1 - fnmr, fmr)}
    for rate, label in [(0.01, "1pct"), (0.001, "0.1pct")]:
        found[f"fnmr_at_fmr_{label}"] = np.where(fmr <= rate + 1e-12, fnmr, 1).min(axis=1)
    return found


def interval(resampled: Array) -> list[float]:
    """Return the 95% percentile interval."""
    return [float(edge) for edge in np.quantile(resampled, [ALPHA / 2, 1 - ALPHA / 2])]


def holm(p_values: Array) -> Array:
    """Return p-values corrected by Holm's step-down method."""
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def paired_p(difference: float, resampled: Array, n_people: int) -> float:
    """Test a difference against its bootstrap standard error, with Student's t.

    Counting resamples instead could not give p-values small enough to survive the correction for
    hundreds of pairs. The floor is the sign test's: few people cannot prove much.
    """
    from scipy.special import stdtr

    if abs(difference) < 1e-12:
        return 1.0
    error = resampled.std() * np.sqrt(n_people / (n_people - 1))
    p = 2 * stdtr(n_people - 1, -abs(difference) / error) if error > 1e-12 else 0.0
    return float(max(p, 0.5 ** (n_people - 1)))


def paired_tests(
    tallies: Mapping[str, Tally],
    results: Mapping[str, Mapping[str, Any]],
    resampled: Mapping[str, Mapping[str, Array]],
) -> list[dict[str, Any]]:
    """Compare each pair of pipelines that met the same people, correcting within each metric."""
    tests = []
    for metric in ("rank1", "eer"):
        family = []
        names = [name for name in results if metric in resampled.get(name, ())]
        for a, b in combinations(names, 2):
            if tallies[a].people == tallies[b].people:
                difference = results[a][metric] - results[b][metric]
                spread = resampled[a][metric] - resampled[b][metric]
                p = paired_p(difference, spread, len(set(tallies[a].owners)))
                family.append(
                    {
                        "metric": metric,
                        "a": a,
                        "b": b,
                        "difference": difference,
                        "ci": interval(spread),
                        "p": p,
                    }
                )
        for test, p_holm in zip(family, holm(np.array([t["p"] for t in family])), strict=True):
            tests.append({**test, "p_holm": float(p_holm), "significant": bool(p_holm < ALPHA)})
    return tests
