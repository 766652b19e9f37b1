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
_NO_DIFFERENCE = 1e-9  # a sum below this is only rounding


def holm(p_values: Array) -> Array:
    """Return p-values corrected by Holm's step-down method."""
    order = np.argsort(p_values, kind="stable")
    n_tests_left = np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * n_tests_left)
    return np.minimum(adjusted, 1)


def sign_flip_p(differences: Array) -> float:
    """Return the two-sided p-value of the sum of some differences, over all choices of sign."""
    sign_of_person = np.arange(len(differences)) % _MOST_SIGNS
    differences = np.bincount(sign_of_person, weights=differences)
    total = differences.sum()
    if abs(total) < _NO_DIFFERENCE:
        return 1.0
    # Half a probe for the other side is the usual correction for continuity. It changes nothing
    # for whole counts, and keeps small fractions from breaking their ties.
    correction = -np.sign(total) * min(0.5, abs(total))
    steps = _in_whole_steps(np.append(differences, correction))

    rarer_side = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
    sizes = np.abs(steps[steps != 0]).tolist()
    one_sided = _n_subsets_up_to(sizes, rarer_side) * 0.5 ** len(sizes)
    return min(2 * one_sided, 1.0)


def _in_whole_steps(differences: Array) -> Array:
    """Scale and round the differences, so that their sizes add up to about `_STEPS`."""
    scale = _STEPS / np.abs(differences).sum()
    if scale > 2:  # an even scale keeps whole counts, and the ties between their sums, exact
        scale = scale // 2 * 2
    return np.round(differences * scale).astype(int)


def _n_subsets_up_to(sizes: Sequence[int], limit: int) -> float:
    """Count the ways to choose some of the sizes so that they add up to no more than the limit."""
    n_ways = np.zeros(limit + 1)  # to reach each total
    n_ways[0] = 1
    for size in sizes:
        n_ways[size:] += n_ways[:-size]
    return float(n_ways.sum())


def hits_by_person(tally: Tally) -> Array:
    """Return each person's part in the hits. The parts add up to rank-1 times the probes."""
    return tally.per_person(tally.ranks == 1) + tally.gallery_influence()


def _rejections_by_person(tally: Tally, fmr: float) -> Array:
    """Return each person's part in a run's false rejections at a false match rate.

    Two curves have the same equal error rate if they reject equally often at that false match
    rate. A person who is easily confused also raises the threshold, and so rejects others.
    """
    rejected = tally.per_person(tally.rejected_at(fmr))
    return rejected + _rejections_per_match_rate(tally, fmr) * tally.spreads["eer"].influence


def _rejections_per_match_rate(tally: Tally, fmr: float) -> float:
    """Return the slope of the error curve: the false rejections that a unit of FMR saves there."""
    rate = tally.spreads["eer"].rate
    if not rate:
        return 0.0
    # From half the rate to its double, the logarithm of the rate grows by log(4).
    from_half_to_double = (tally.rejected_at(fmr / 2) - tally.rejected_at(2 * fmr)).sum()
    return float(from_half_to_double / np.log(4) / rate)


def errors_by_person(tally: Tally) -> Array:
    """Return each person's part in the EER. The parts add up to it times the probes."""
    probes = tally.per_person()
    above_average = _above_average(_rejections_by_person(tally, tally.eer), probes)
    # More rejections move the crossing along the curve, where false matches take a part of them.
    slope = _rejections_per_match_rate(tally, tally.eer) / probes.sum()
    return tally.eer * probes + above_average / (1 + slope)


def _above_average(shares: Array, probes: Array) -> Array:
    """Return how far each person's share exceeds the average for their number of probes."""
    return shares - probes * shares.sum() / probes.sum()


def _over_runs(
    runs: Sequence[Tally], people: Array, metric: str, fmr: float
) -> tuple[Array, Array]:
    """Return each person's share and number of probes, as means over the runs.

    The share is of the hits for rank-1, and otherwise of the false rejections at `fmr`.
    """
    shares, probes = np.zeros(len(people)), np.zeros(len(people))
    for tally in runs:
        has_everybody = len(tally.people) == len(people)
        places = slice(None) if has_everybody else people.searchsorted(tally.people)
        if metric == "rank1":
            shares[places] += hits_by_person(tally)
        else:
            shares[places] += _rejections_by_person(tally, fmr)
        probes[places] += tally.per_person()
    return shares / len(runs), probes / len(runs)


def _difference_interval(
    a: Mapping[str, Any], b: Mapping[str, Any], metric: str, correlation: float
) -> list[float]:
    """Join two intervals into one for the difference (Newcombe 1998, method 10)."""
    a_below, a_above = np.abs(np.subtract(a[f"{metric}_ci"], a[metric]))
    b_below, b_above = np.abs(np.subtract(b[f"{metric}_ci"], b[metric]))

    def joined(x: float, y: float) -> float:
        return float(np.sqrt(max(x * x + y * y - 2 * correlation * x * y, 0)))

    difference = a[metric] - b[metric]
    return [difference - joined(a_below, b_above), difference + joined(a_above, b_below)]


def _correlation(a: Array, b: Array, probes: Array) -> float:
    """Return how far the same people are hard for both, drawn towards 0 where errors are few."""
    a, b = _above_average(a, probes), _above_average(b, probes)
    typical_size = probes @ probes / probes.sum()  # the probes that a typical probe's owner has
    unseen = typical_size**2 / 2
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
        name: _everybody(tallies)
        for name, tallies in runs.items()
        if results[name].get(f"{metric}_ci")
    }
    family = []
    for a, b in pairs:
        if a not in people or b not in people or not np.array_equal(people[a], people[b]):
            continue
        fmr = (results[a][metric] + results[b][metric]) / 2  # where two EERs are compared
        a_shares, a_probes = _over_runs(runs[a], people[a], metric, fmr)
        b_shares, b_probes = _over_runs(runs[b], people[b], metric, fmr)
        if not np.allclose(a_probes, b_probes):
            continue
        difference = results[a][metric] - results[b][metric]
        signs_agree = (a_shares.sum() - b_shares.sum()) * difference > 0
        p = sign_flip_p(a_shares - b_shares) if signs_agree else 1.0
        correlation = _correlation(a_shares, b_shares, a_probes)
        interval = _difference_interval(results[a], results[b], metric, correlation)
        interval = _agreeing_with_test(interval, difference, p)
        family.append(
            {"metric": metric, "a": a, "b": b, "difference": difference, "ci": interval, "p": p}
        )
    return family


def _everybody(tallies: Sequence[Tally]) -> Array:
    return np.array(sorted({person for tally in tallies for person in tally.people}))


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

    def rows_of(test: Mapping[str, Any]) -> frozenset[str]:
        """Return the rows that stand for a test's two. They are one if their scores are equal."""
        return frozenset(repeated.get(name, name) for name in (test["a"], test["b"]))

    p_of_pair = {rows_of(test): test["p"] for test in tests if len(rows_of(test)) == 2}
    adjusted = holm(np.array(list(p_of_pair.values()))).tolist()
    p_holm_of_pair = dict(zip(p_of_pair, adjusted, strict=True))
    corrected_tests = []
    for test in tests:
        p_holm = p_holm_of_pair.get(rows_of(test), 1.0)
        corrected_tests.append({**test, "p_holm": p_holm, "significant": p_holm < ALPHA})
    return corrected_tests
