"""Paired tests between pipelines that met the same people.

If two pipelines are equally good, each person is as likely to favour the one as the other. So the
test asks how often random signs on the people's differences give a sum as large as the real one.
"""

from collections.abc import Iterable, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from ecgbio._evaluation.intervals import ALPHA
from ecgbio._evaluation.tally import Tally
from ecgbio._types.features import Array

_MOST_SIGNS = 300  # more people than this share signs, which bounds the work and stays valid
_STEPS = 3000  # the sum of the differences' sizes is resolved to this many steps


def holm(p_values: Array) -> Array:
    """Return p-values corrected by Holm's step-down method."""
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def sign_flip_p(differences: Array) -> float:
    """Return the two-sided p-value of the sum of some differences, over all choices of sign."""
    differences = np.bincount(np.arange(len(differences)) % _MOST_SIGNS, differences)
    if abs(differences.sum()) < 1e-9:
        return 1.0
    # Half a probe for the other side is the usual correction for continuity. It changes nothing
    # for whole counts, and keeps small fractions from breaking their ties.
    differences = np.append(
        differences, -np.sign(differences.sum()) * min(0.5, abs(differences.sum()))
    )
    scale = _STEPS / np.abs(differences).sum()
    # An even scale keeps whole counts, and the ties between their sums, exact.
    steps = np.round(differences * (scale // 2 * 2 if scale > 2 else scale)).astype(int)
    against = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
    chances = np.zeros(against + 1)  # of each total of the differences that get the rarer sign
    chances[0] = 1
    for step in np.abs(steps[steps != 0]).tolist():
        chances[step:] += chances[:-step]
    return min(2 * float(chances.sum()) * 0.5 ** int(np.count_nonzero(steps)), 1.0)


def _shares(tally: Tally, metric: str, fmr: float) -> Array:
    """Return each person's part in a run's hits, or in its false rejections at a match rate.

    Two curves have the same equal error rate if they reject equally often at that false match
    rate. A person who is easily confused also raises the threshold, and so rejects others.
    """
    if metric == "rank1":
        return tally.per_person(tally.ranks == 1) + tally.gallery_influence()
    rejected = tally.per_person(tally.rejected_at(fmr))
    return rejected + _rejections_per_match_rate(tally, fmr) * tally.spreads["eer"].influence


def _rejections_per_match_rate(tally: Tally, fmr: float) -> float:
    """Return the slope of the error curve: the false rejections that a unit of FMR saves there."""
    if not (rate := tally.spreads["eer"].rate):
        return 0.0
    from_half_to_double = (tally.rejected_at(fmr / 2) - tally.rejected_at(2 * fmr)).sum()
    return float(from_half_to_double / np.log(4) / rate)


def hits_by_person(tally: Tally) -> Array:
    """Return each person's part in the hits. The parts add up to rank-1 times the probes."""
    return _shares(tally, "rank1", 0)


def errors_by_person(tally: Tally) -> Array:
    """Return each person's part in the EER. The parts add up to it times the probes."""
    probes = tally.per_person()
    rejections = _shares(tally, "eer", tally.eer)
    above_average = rejections - probes * rejections.sum() / probes.sum()
    # More rejections move the crossing along the curve, where false matches take a part of them.
    slope = _rejections_per_match_rate(tally, tally.eer) / probes.sum()
    return tally.eer * probes + above_average / (1 + slope)


def _over_runs(
    runs: Sequence[Tally], people: Array, metric: str, fmr: float
) -> tuple[Array, Array]:
    """Return each person's share and number of probes, as means over the runs."""
    totals = np.zeros((2, len(people)))
    for tally in runs:
        same = len(tally.people) == len(people)
        places = slice(None) if same else people.searchsorted(tally.people)
        totals[:, places] += [_shares(tally, metric, fmr), tally.per_person()]
    return totals[0] / len(runs), totals[1] / len(runs)


def _difference_interval(
    a: Mapping[str, Any], b: Mapping[str, Any], metric: str, correlation: float
) -> list[float]:
    """Join two intervals into one for the difference (Newcombe 1998, method 10)."""
    (a_low, a_high), (b_low, b_high) = (
        np.abs(np.subtract(r[f"{metric}_ci"], r[metric])) for r in (a, b)
    )

    def joined(x: float, y: float) -> float:
        return float(np.sqrt(max(x * x + y * y - 2 * correlation * x * y, 0)))

    difference = a[metric] - b[metric]
    return [difference - joined(a_low, b_high), difference + joined(a_high, b_low)]


def _correlation(a: Array, b: Array, probes: Array) -> float:
    """Return how far the same people are hard for both, drawn towards 0 where errors are few."""
    a, b = (shares - probes * shares.sum() / probes.sum() for shares in (a, b))
    unseen = (probes @ probes / probes.sum()) ** 2 / 2
    return float(a @ b / np.sqrt((a @ a + unseen) * (b @ b + unseen)))


def paired_tests(
    metric: str,
    pairs: Iterable[tuple[str, str]],
    runs: Mapping[str, Sequence[Tally]],
    results: Mapping[str, Mapping[str, Any]],
) -> list[dict[str, Any]]:
    """Test each pair of pipelines that met the same people.

    Args:
        metric: The key of rank-1, or of an equal error rate.
        pairs: The names of the rows to test against each other.
        runs: For each row, the tallies that this metric comes from.
        results: Each row's figures.
    """
    people = {
        name: np.array(sorted({person for tally in own for person in tally.people}))
        for name, own in runs.items()
        if results[name].get(f"{metric}_ci")
    }
    family = []
    for a, b in pairs:
        if a not in people or b not in people or not np.array_equal(people[a], people[b]):
            continue
        fmr = (results[a][metric] + results[b][metric]) / 2
        first, probes = _over_runs(runs[a], people[a], metric, fmr)
        second, other_probes = _over_runs(runs[b], people[b], metric, fmr)
        if not np.allclose(probes, other_probes):
            continue
        difference = results[a][metric] - results[b][metric]
        agree = (first.sum() - second.sum()) * difference > 0
        p = sign_flip_p(first - second) if agree else 1.0
        correlation = _correlation(first, second, probes)
        interval = _difference_interval(results[a], results[b], metric, correlation)
        interval = _agreeing_with_test(interval, difference, p)
        family.append(
            {"metric": metric, "a": a, "b": b, "difference": difference, "ci": interval, "p": p}
        )
    return family


def _agreeing_with_test(interval: list[float], difference: float, p: float) -> list[float]:
    """Move the end of an interval that includes 0, if the test has ruled 0 out.

    The interval allows for people whom the study missed, so it is wider than the test needs. That
    end becomes the limit which the p-value itself implies (Miettinen 1976).
    """
    low, high = interval
    if p >= ALPHA or not low <= 0 <= high:
        return interval
    deviate = NormalDist().inv_cdf
    limit = difference * (1 - deviate(ALPHA / 2) / deviate(p / 2))
    return [limit, high] if difference > 0 else [low, limit]


def corrected(tests: Sequence[dict[str, Any]], repeated: Mapping[str, str]) -> list[dict[str, Any]]:
    """Add Holm's correction to one metric's tests. Rows with the same scores count as one.

    Args:
        tests: What `paired_tests` gave.
        repeated: For each row that repeats another's scores, that other row.
    """
    pairs = [frozenset(repeated.get(test[side], test[side]) for side in "ab") for test in tests]
    distinct = {pair: test["p"] for pair, test in zip(pairs, tests, strict=True) if len(pair) == 2}
    p_holm = dict(zip(distinct, holm(np.array(list(distinct.values()))).tolist(), strict=True))
    return [
        {**test, "p_holm": p_holm.get(pair, 1.0), "significant": p_holm.get(pair, 1.0) < ALPHA}
        for pair, test in zip(pairs, tests, strict=True)
    ]
