"""95% intervals. People are the unit, because one person's probes are alike.

A small study can easily hold none of the few people on whom a method fails, and then its own
scatter says nothing. So each limit is computed as if a part of one more person had been tested,
who fails on every probe for the upper limit of an error rate, and on none for the lower. With a
whole person and one probe each, that is Clopper and Pearson's interval.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ecgbio._evaluation.impostors import Spread
from ecgbio._evaluation.metrics import crossing, frr_at
from ecgbio._evaluation.tally import Tally
from ecgbio._types.features import Array

ALPHA = 0.05
_NORMAL_95 = 1.96
# The extra person's weight. For a rank, it is the least tenth that gives independent probes 93%
# coverage at every size and rate. A curve's limits are widened by its impostors too, so Jeffreys'
# half is enough there; benchmarks/intervals.py measures both.
_UNSEEN_FOR_RANKS = 0.8
_UNSEEN_FOR_CURVES = 0.5
# From this many people's worth of errors, a curve gets a whole person. That adds little width, and
# real scores need it: one person with many probes can hold most of the errors.
_WHOLE_PERSON_FROM = 4
_BAND_POINTS = 60

Interval = tuple[float, float]


def _limits(
    errors: Array, squares: Array, products: Array, sizes: Array, unseen: Array | float
) -> tuple[Array, Array]:
    """Return limits from beta distributions with the mean and variance of a rate over people.

    Args:
        errors: The sum over people of their errors, for each of several rates.
        squares: The sum of their squared errors.
        products: The sum of their errors times their probes.
        sizes: Each person's number of probes.
        unseen: The weight of the extra person.
    """
    from scipy.special import betaincinv

    n_probes, size_squares = sizes.sum(), sizes @ sizes
    size = size_squares / n_probes  # how many probes the owner of a typical probe has
    n_people = n_probes / size + unseen
    total = n_probes + unseen * size
    limits = []
    for fails, level in [(0, ALPHA / 2), (1, 1 - ALPHA / 2)]:
        rate = (errors + unseen * size * fails) / total
        scatter = squares - 2 * rate * products + rate**2 * size_squares
        scatter += unseen * (size * (fails - rate)) ** 2
        variance = np.maximum(scatter / total**2 * n_people / (n_people + 1), 1e-300)
        trials = np.clip(rate * (1 - rate) / variance - 1, 1, 1e12)
        inside = np.clip(rate, 1e-12, 1 - 1e-12)
        limit = betaincinv(trials * inside, trials * (1 - inside), level)
        limits.append(np.where(inside == rate, limit, np.round(rate)))
    return np.minimum(limits[0], errors / n_probes), np.maximum(limits[1], errors / n_probes)


def rate_interval(counts: Array, sizes: Array, unseen: float = _UNSEEN_FOR_RANKS) -> Interval:
    """Return the interval of sum(counts) / sum(sizes), given both for each person."""
    low, high = _limits(counts.sum(), counts @ counts, counts @ sizes, sizes, unseen)
    return float(low), float(high)


def rank_intervals(tally: Tally, ranks: Sequence[int], by_person: bool) -> list[Interval]:
    """Return the intervals of identification rates, with the luck of the gallery in them."""
    weights = 1 / tally.per_person()[tally.owners] if by_person else np.ones(len(tally.owners))
    sizes, total = tally.per_person(weights), weights.sum()
    hits = tally.per_person(weights * (tally.ranks == 1))
    as_probe = hits - sizes * hits.sum() / total
    in_both_roles = as_probe + tally.gallery_influence(weights)
    variance = max(in_both_roles @ in_both_roles - as_probe @ as_probe, 0) / total**2

    def scatter(rate: float) -> float:
        return max(rate * (1 - rate), 1 / total)

    found = []
    for rank in ranks:
        counts = tally.per_person(weights * (tally.ranks <= rank))
        rate = counts.sum() / total
        # Only the winners are known, so at other ranks the gallery is taken to have the same part.
        half = _NORMAL_95 * np.sqrt(variance * scatter(rate) / scatter(hits.sum() / total))
        found.append(_joined(rate, rate_interval(counts, sizes), (rate - half, rate + half)))
    return found


def _frr_band(tally: Tally) -> tuple[Array, Array]:
    """Return the limits of the false rejection rate at each corner of the curve."""
    sizes = tally.per_person()
    # A rising threshold rejects the probes in this order, each raising its owner's count by one.
    owners = tally.owners[np.lexsort((tally.genuine, ~np.isnan(tally.genuine)))]
    grouped = np.argsort(owners, kind="stable")
    earlier = np.empty(len(owners))
    earlier[grouped] = np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners[grouped]]
    squares, products = (np.append(0, np.cumsum(s)) for s in (2 * earlier + 1, sizes[owners]))
    # The limits change smoothly, and fastest where errors are few.
    errors = np.unique(np.round(np.linspace(0, 1, _BAND_POINTS) ** 2 * len(owners)).astype(int))
    failed_people = errors * sizes.sum() / (sizes @ sizes)
    unseen = np.interp(failed_people, [0, _WHOLE_PERSON_FROM], [_UNSEEN_FOR_CURVES, 1])
    low, high = _limits(errors, squares[errors], products[errors], sizes, unseen)
    rates = errors / len(owners)
    return np.interp(tally.frr, rates, low), np.interp(tally.frr, rates, high)


def _student(tally: Tally) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(max(tally.n_probed - 1, 1), 1 - ALPHA / 2))


def _fmr_limits(tally: Tally, spread: Spread, rates: Array) -> tuple[Array, Array]:
    """Return Wilson's limits of false match rates, for as many trials as ours are worth."""
    trials = float(tally.n_impostor)
    if 0 < spread.rate < 1:
        binomial = spread.rate * (1 - spread.rate) / trials
        # Every comparison is in the influence of two people, so its own noise is there twice.
        trials /= max(spread.influence @ spread.influence / binomial - 1, 1)
    pull = _student(tally) ** 2 / trials
    middle = (rates + pull / 2) / (1 + pull)
    half = np.sqrt(pull * rates * (1 - rates) + pull**2 / 4) / (1 + pull)
    return np.maximum(middle - half, 0), np.minimum(middle + half, 1)


def fmr_interval(tally: Tally, spread: Spread) -> Interval:
    """Return the interval of the false match rate at one threshold."""
    low, high = _fmr_limits(tally, spread, np.array(spread.rate))
    return min(float(low), spread.rate), max(float(high), spread.rate)


def _joined(value: float, first: Interval, second: Interval) -> Interval:
    """Join the intervals that two independent sources of error give one value (Zou's MOVER)."""
    low, high = np.hypot(np.subtract(first, value), np.subtract(second, value))
    return max(value - float(low), 0), min(value + float(high), 1)


def curve_intervals(tally: Tally, rates: list[float]) -> dict[str | float, Interval]:
    """Return intervals for the "eer", and for the false rejection rate at each false match rate.

    Each is read off the curve with one of its two rates at a limit, and the two shifts are joined.
    """
    frr_low, frr_high = _frr_band(tally)

    def around(near: str | float, read: Callable[[Array, Array], float]) -> Interval:
        fmr_low, fmr_high = _fmr_limits(tally, tally.spreads[near], tally.fmr)
        return _joined(
            read(tally.fmr, tally.frr),
            (read(tally.fmr, frr_low), read(tally.fmr, frr_high)),
            (read(fmr_low, tally.frr), read(fmr_high, tally.frr)),
        )

    found: dict[str | float, Interval] = {"eer": around("eer", crossing)}
    for rate in rates:
        found[rate] = around(rate, partial(frr_at, rate=rate))
    return found


def auc_interval(tally: Tally) -> Interval:
    """The area is the share of impostor scores that a genuine one beats, averaged over probes."""
    beaten = np.where(np.isnan(tally.genuine), 0, 1 - (tally.fmr_above + tally.fmr_from) / 2)
    area = float(beaten.mean())
    half = _student(tally) * float(np.linalg.norm(tally.spreads["auc"].influence))
    by_probes = rate_interval(tally.per_person(beaten), tally.per_person(), _UNSEEN_FOR_CURVES)
    return _joined(area, by_probes, (area - half, area + half))
