"""Counting over all impostor scores of a run, a few probes at a time.

Sums over several probes are of whole numbers, so no result depends on the size of the blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._evaluation.metrics import errors_allowed
from ecgbio._evaluation.summaries import Fold, own_columns
from ecgbio._types.features import Array

_SAMPLE_SIZE = 20_000


@dataclass(frozen=True)
class Spread:
    """How a rate over impostor comparisons varies with the people in them.

    Attributes:
        rate: The rate over all comparisons.
        influence: How far each person, as a probe and as a reference, moves the rate.
    """

    rate: float
    influence: Array


@dataclass(frozen=True)
class _Part:
    """Some impostor scores, and the people on either side. `references` is None if not kept."""

    scores: Array
    weights: Array
    probers: Array
    references: Array | None
    fold: int


class Impostors:
    """The impostor scores of some probes.

    Args:
        folds: The galleries and their probes.
        people: Everybody in them.
        owners: The place in `people` of each probe's owner, over all folds.
        counted: A mask of the probes to count.

    Attributes:
        total, mean, variance: Of the scores.
        sample: Some of them, evenly chosen.
    """

    def __init__(
        self, folds: Sequence[Fold], people: Sequence[str], owners: Array, counted: Array
    ) -> None:
        self._folds, self._owners, self._counted = folds, owners, counted
        self._references = [own_columns(people, fold.subjects) for fold in folds]
        sizes = np.concatenate([s.n_impostors for fold in folds for s in fold.summaries])[counted]
        self.total = int(sizes.sum())
        self._trials = np.zeros(len(people))

        # One score from each of many equal stretches; a fixed stride could keep hitting one column.
        n = min(self.total, _SAMPLE_SIZE)
        wanted = (np.arange(n) + np.random.default_rng(0).random(n)) * self.total // max(n, 1)
        samples, moments, passed = [], [], 0
        for part in self._parts():
            self._trials += self._by_person(part, part.weights)
            moments.append(_moments(part))
            running = passed + part.weights.cumsum()
            own = wanted[slice(*wanted.searchsorted([passed, running[-1]]))]
            samples.append(part.scores.ravel()[running.searchsorted(own, "right")])
            passed = running[-1]
        self.sample = np.concatenate(samples)
        means, variances = np.hstack(moments)
        with np.errstate(invalid="ignore", over="ignore"):
            self.mean = (sizes * means).sum() / max(self.total, 1)
            scatter = variances + (means - self.mean) ** 2
            self.variance = (sizes * scatter).sum() / max(self.total, 1)

    def against(self, thresholds: Array, accepted: Array, n_genuine: int) -> tuple[Array, Spread]:
        """Place the scores among the genuine ones.

        Args:
            thresholds: The distinct genuine scores, sorted.
            accepted: The `corner_counts` of the genuine scores.
            n_genuine: Their number, with those that are NaN.

        Returns:
            The `corner_counts` of the impostor scores, and the spread of the area under the curve.
        """
        # Bin 2i + 1 holds scores equal to threshold i, and the even bins those in between.
        bins = np.zeros(2 * len(thresholds) + 1)
        ends = np.concatenate([[0], accepted, [accepted.max(initial=0)]])
        higher = ((ends[:-1] + ends[1:]) / 2)[::-1]  # genuine scores above a bin; ties count half
        padded = np.append(thresholds, np.nan)
        beaten = np.zeros(len(self._trials))
        for part in self._parts():
            below = thresholds.searchsorted(part.scores)
            places = 2 * below + (padded[below] == part.scores)
            bins += np.bincount(places.ravel(), part.weights.ravel(), len(bins))
            beaten += self._by_person(part, part.weights * higher[places])
        return bins[::-1].cumsum()[:-1], self._spread(beaten / n_genuine)

    def spreads_near(self, rates: Sequence[float]) -> list[Spread]:
        """Return the spread of the false match rate at a threshold that gives about each rate."""
        sample = np.append(np.sort(self.sample)[::-1], -np.inf)
        levels = [sample[int(rate * len(self.sample))] for rate in rates]
        matches = np.zeros((len(rates), len(self._trials)))
        for part in self._parts():
            matches += [self._by_person(part, part.weights * (part.scores >= t)) for t in levels]
        return [self._spread(own) for own in matches]

    def threshold_for(self, rate: float) -> float:
        """Return the lowest threshold, just above a sampled score, that keeps a false match rate.

        Counting against the sample takes no memory, and misses the rate by about one sampled score.
        """
        levels = np.sort(self.sample)[-int(2 * rate * len(self.sample)) - 1 :]
        bins = np.zeros(len(levels) + 1)
        for part in self._parts():
            high = part.scores > levels[0]
            bins += np.bincount(
                levels.searchsorted(part.scores[high]), part.weights[high], len(bins)
            )
        above = bins.sum() - bins.cumsum()[:-1]
        kept = levels[above <= errors_allowed(self.total, rate)]
        return float(np.nextafter(kept.min(initial=np.inf), np.inf))

    def matches(self, thresholds: Sequence[float]) -> tuple[Spread, Array | None]:
        """Count the false matches, given a threshold for each fold.

        Returns:
            The spread of their rate; and for each enrolled person, the matches and the comparisons
            with other people's probes, shape (2, n_people). A large study does not know those.
        """
        n_people, is_known = len(self._trials), True
        matches, as_reference = np.zeros(n_people), np.zeros((2, n_people))
        for part in self._parts():
            matched = part.weights * (part.scores >= thresholds[part.fold])
            matches += self._by_person(part, matched)
            if part.references is None:
                is_known = False
            else:
                as_reference[:, part.references] += [matched.sum(axis=0), part.weights.sum(axis=0)]
        return self._spread(matches), as_reference if is_known else None

    def _spread(self, sums: Array) -> Spread:
        total = max(self.total, 1)
        rate = sums.sum() / 2 / total  # every comparison is summed for two people
        return Spread(rate, (sums - rate * self._trials) / total)

    def _parts(self) -> Iterator[_Part]:
        start = 0
        for number, (fold, references) in enumerate(
            zip(self._folds, self._references, strict=True)
        ):
            for summary in fold.summaries:
                rows = np.flatnonzero(self._counted[start : start + len(summary.genuine)])
                for part, scores, weights in summary.weighted(rows):
                    known = references if summary.exact else None
                    yield _Part(scores, weights, self._owners[start + part], known, number)
                start += len(summary.genuine)

    def _by_person(self, part: _Part, values: Array) -> Array:
        """Sum values for the people on both sides of their comparisons."""
        as_probe = np.bincount(part.probers, values.sum(axis=1), len(self._trials))
        if part.references is None:  # take each person to be as confusable in either role
            return 2 * as_probe
        return as_probe + np.bincount(part.references, values.sum(axis=0), len(self._trials))


def _moments(part: _Part) -> Array:
    """Return the mean and the variance of each probe's scores. An infinite score gives NaN."""
    scores = np.where(part.weights > 0, part.scores, 0)
    sizes = np.maximum(part.weights.sum(axis=1), 1)
    with np.errstate(invalid="ignore", over="ignore"):
        means = (part.weights * scores).sum(axis=1) / sizes
        return np.array(
            [means, (part.weights * (scores - means[:, None]) ** 2).sum(axis=1) / sizes]
        )
