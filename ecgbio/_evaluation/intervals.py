"""95% intervals. People are the unit, because one person's probes are alike.

A small study can easily hold none of the few people on whom a method fails, and then its own
scatter says nothing. So each limit is computed as if a part of one more person had been tested,
who fails on every probe for the upper limit of an error rate, and on none for the lower. With a
whole person and one probe each, that is Clopper and Pearson's interval.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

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
# These keep the parameters of a beta distribution positive and finite.
_LEAST_VARIANCE, _LEAST_RATE, _MOST_TRIALS = 1e-300, 1e-12, 1e12

Interval = tuple[float, float]


class _ErrorSums(NamedTuple):
    """Sums over people, for one rate or for each of several.

    Attributes:
        errors: The sum of their errors.
        squares: The sum of their squared errors.
        products: The sum of their errors times their probes.
    """

    errors: Array
    squares: Array
    products: Array


def _limits(sums: _ErrorSums, sizes: Array, unseen: Array | float) -> tuple[Array, Array]:
    """Return limits from beta distributions with the mean and variance of a rate over people.

    Args:
        sums: The people's errors, summed.
        sizes: Each person's number of probes.
        unseen: The weight of the extra person.
    """
    n_probes, size_squares = sizes.sum(), sizes @ sizes
    typical_size = size_squares / n_probes  # how many probes the owner of a typical probe has
    n_people = n_probes / typical_size + unseen
    total = n_probes + unseen * typical_size

    def limit(unseen_rate: int, level: float) -> Array:
        rate = (sums.errors + unseen * typical_size * unseen_rate) / total
        scatter = sums.squares - 2 * rate * sums.products + rate**2 * size_squares
        scatter += unseen * (typical_size * (unseen_rate - rate)) ** 2
        variance = scatter / total**2 * n_people / (n_people + 1)
        return _beta_quantile(rate, variance, level)

    low = limit(unseen_rate=0, level=ALPHA / 2)
    high = limit(unseen_rate=1, level=1 - ALPHA / 2)
    observed = sums.errors / n_probes
    return np.minimum(low, observed), np.maximum(high, observed)


def _beta_quantile(mean: Array, variance: Array, level: float) -> Array:
    """Return a quantile of the beta distribution with these moments. A mean of 0 or 1 is kept."""
    from scipy.special import betaincinv

    variance = np.maximum(variance, _LEAST_VARIANCE)
    trials = np.clip(mean * (1 - mean) / variance - 1, 1, _MOST_TRIALS)
    inside = np.clip(mean, _LEAST_RATE, 1 - _LEAST_RATE)
    quantile = betaincinv(trials * inside, trials * (1 - inside), level)
    return np.where(inside == mean, quantile, np.round(mean))


def rate_interval(counts: Array, sizes: Array, unseen: float = _UNSEEN_FOR_RANKS) -> Interval:
    """Return the interval of sum(counts) / sum(sizes), given both for each person."""
    sums = _ErrorSums(errors=counts.sum(), squares=counts @ counts, products=counts @ sizes)
    low, high = _limits(sums, sizes, unseen)
    return float(low), float(high)


def rank_intervals(tally: Tally, ranks: Sequence[int], *, by_person: bool) -> list[Interval]:
    """Return the intervals of identification rates, with the luck of the gallery in them.

    Args:
        tally: The run.
        ranks: The ranks whose rates are wanted.
        by_person: Whether every person counts once, rather than every probe.
    """
    weights = 1 / tally.per_person()[tally.owners] if by_person else np.ones(len(tally.owners))
    sizes, total = tally.per_person(weights), weights.sum()
    hits = tally.per_person(weights * (tally.ranks == 1))
    rank1 = hits.sum() / total
    as_probe = hits - sizes * hits.sum() / total
    in_both_roles = as_probe + tally.gallery_influence(weights)
    gallery_variance = max(in_both_roles @ in_both_roles - as_probe @ as_probe, 0) / total**2

    def scatter(rate: float) -> float:
        return max(rate * (1 - rate), 1 / total)

    intervals = []
    for rank in ranks:
        counts = tally.per_person(weights * (tally.ranks <= rank))
        rate = counts.sum() / total
        # Only the winners are known, so at other ranks the gallery is taken to have the same part.
        half_width = _NORMAL_95 * np.sqrt(gallery_variance * scatter(rate) / scatter(rank1))
        by_gallery = rate - half_width, rate + half_width
        intervals.append(_joined(rate, rate_interval(counts, sizes), by_gallery))
    return intervals


def _frr_band(tally: Tally) -> tuple[Array, Array]:
    """Return the limits of the false rejection rate at each corner of the curve."""
    sizes = tally.per_person()
    # A rising threshold rejects the probes in this order: those without a score, then the lowest.
    owners = tally.owners[np.lexsort((tally.genuine, ~np.isnan(tally.genuine)))]
    # A rejection raises its owner's count from k to k + 1, and so its square by 2k + 1.
    squares = np.append(0, np.cumsum(2 * _earlier_probes(owners, sizes) + 1))
    products = np.append(0, np.cumsum(sizes[owners]))

    # The limits change smoothly, and fastest where errors are few.
    sampled_rates = np.linspace(0, 1, _BAND_POINTS) ** 2
    errors = np.unique(np.round(sampled_rates * len(owners)).astype(int))
    failed_people = errors * sizes.sum() / (sizes @ sizes)
    unseen = np.interp(failed_people, [0, _WHOLE_PERSON_FROM], [_UNSEEN_FOR_CURVES, 1])
    low, high = _limits(_ErrorSums(errors, squares[errors], products[errors]), sizes, unseen)
    rates = errors / len(owners)
    return np.interp(tally.frr, rates, low), np.interp(tally.frr, rates, high)


def _earlier_probes(owners: Array, sizes: Array) -> Array:
    """Return, for each probe, how many probes of the same owner come before it."""
    by_owner = np.argsort(owners, kind="stable")
    first_place_of_owner = sizes.cumsum() - sizes
    earlier = np.empty(len(owners))
    earlier[by_owner] = np.arange(len(owners)) - first_place_of_owner[owners[by_owner]]
    return earlier


def _t_quantile(tally: Tally) -> float:
    """Return how many standard errors an interval reaches to either side, by Student's t."""
    from scipy.special import stdtrit

    degrees_of_freedom = max(tally.n_probed - 1, 1)
    return float(stdtrit(degrees_of_freedom, 1 - ALPHA / 2))


def _fmr_limits(tally: Tally, spread: Spread, rates: Array) -> tuple[Array, Array]:
    """Return Wilson's limits of false match rates, for as many trials as ours are worth."""
    trials = float(tally.n_impostor)
    if 0 < spread.rate < 1:
        binomial_variance = spread.rate * (1 - spread.rate) / trials
        # Every comparison is in the influence of two people, so its own noise is there twice.
        trials /= max(spread.influence @ spread.influence / binomial_variance - 1, 1)
    pull = _t_quantile(tally) ** 2 / trials
    middle = (rates + pull / 2) / (1 + pull)
    half_width = np.sqrt(pull * rates * (1 - rates) + pull**2 / 4) / (1 + pull)
    return np.maximum(middle - half_width, 0), np.minimum(middle + half_width, 1)


def fmr_interval(tally: Tally, spread: Spread) -> Interval:
    """Return the interval of the false match rate at one threshold."""
    low, high = _fmr_limits(tally, spread, np.array(spread.rate))
    return min(float(low), spread.rate), max(float(high), spread.rate)


def _joined(value: float, first: Interval, second: Interval) -> Interval:
    """Join the intervals that two independent sources of error give one value (Zou's MOVER)."""
    below, above = np.hypot(np.subtract(first, value), np.subtract(second, value))
    return max(value - float(below), 0), min(value + float(above), 1)


def curve_intervals(tally: Tally, rates: list[float]) -> dict[str | float, Interval]:
    """Return intervals for the "eer", and for the false rejection rate at each false match rate.

    Each is read off the curve with one of its two rates at a limit, and the two shifts are joined.
    """
    frr_low, frr_high = _frr_band(tally)

    def interval(spread: Spread, read: Callable[[Array, Array], float]) -> Interval:
        fmr_low, fmr_high = _fmr_limits(tally, spread, tally.fmr)
        by_rejections = read(tally.fmr, frr_low), read(tally.fmr, frr_high)
        by_matches = read(fmr_low, tally.frr), read(fmr_high, tally.frr)
        return _joined(read(tally.fmr, tally.frr), by_rejections, by_matches)

    intervals: dict[str | float, Interval] = {"eer": interval(tally.spreads["eer"], crossing)}
    for rate in rates:
        intervals[rate] = interval(tally.spreads[rate], partial(frr_at, rate=rate))
    return intervals


def auc_interval(tally: Tally) -> Interval:
    """Return the interval of the area under the ROC curve.

    The area is the share of impostor scores that a genuine one beats, averaged over probes.
    """
    beaten = np.where(np.isnan(tally.genuine), 0, 1 - (tally.fmr_above + tally.fmr_from) / 2)
    area = float(beaten.mean())
    by_probes = rate_interval(tally.per_person(beaten), tally.per_person(), _UNSEEN_FOR_CURVES)
    half_width = _t_quantile(tally) * float(np.linalg.norm(tally.spreads["auc"].influence))
    by_impostors = area - half_width, area + half_width
    return _joined(area, by_probes, by_impostors)
