"""Counting over all impostor scores of a run, a few probes at a time.

Sums over several probes are of whole numbers, so no result depends on the size of the blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._evaluation.metrics import errors_allowed
from ecgbio._evaluation.summaries import Fold, columns_of_owners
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
class _Batch:
    """The impostor scores of a few probes, and the people on either side.

    Attributes:
        scores: Shape (n_probes, n_kept).
        weights: How many scores each stands for.
        probers: The person of each row.
        references: The person of each column, or None if only some scores were kept.
        fold: The place of their fold among all.
    """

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
        total: The number of scores.
        mean: Their mean.
        variance: Their variance.
        sample: Some of them, evenly chosen.
    """

    def __init__(
        self, folds: Sequence[Fold], people: Sequence[str], owners: Array, counted: Array
    ) -> None:
        self._folds, self._owners, self._counted = folds, owners, counted
        self._n_people = len(people)
        self._references = [columns_of_owners(people, fold.subjects) for fold in folds]
        summaries = [summary for fold in folds for summary in fold.summaries]
        sizes = np.concatenate([summary.n_impostors for summary in summaries])[counted]
        self.total = int(sizes.sum())

        # One pass gives each person's trials, each probe's moments and the sample.
        self._trials = np.zeros(self._n_people)
        sample_places = _sample_places(self.total)
        samples, moments, n_passed = [], [], 0
        for batch in self._batches():
            self._trials += self._by_person(batch, batch.weights)
            moments.append(_moments(batch))
            running_count = n_passed + batch.weights.cumsum()
            first, last = sample_places.searchsorted([n_passed, running_count[-1]])
            in_batch = running_count.searchsorted(sample_places[first:last], "right")
            samples.append(batch.scores.ravel()[in_batch])
            n_passed = running_count[-1]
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
            n_genuine: The number of genuine scores, including those that are NaN.

        Returns:
            The `corner_counts` of the impostor scores, and the spread of the area under the curve.
        """
        # Bin 2i + 1 holds scores equal to threshold i, and the even bins those in between.
        bins = np.zeros(2 * len(thresholds) + 1)
        # Count the genuine scores above each bin, where a tie counts as a half.
        accepted_at_edges = np.concatenate([[0], accepted, [accepted.max(initial=0)]])
        n_higher = ((accepted_at_edges[:-1] + accepted_at_edges[1:]) / 2)[::-1]
        padded = np.append(thresholds, np.nan)  # a score above them all equals none
        beaten = np.zeros(self._n_people)
        for batch in self._batches():
            n_below = thresholds.searchsorted(batch.scores)
            is_tied = padded[n_below] == batch.scores
            bin_of_score = 2 * n_below + is_tied
            bins += np.bincount(bin_of_score.ravel(), batch.weights.ravel(), len(bins))
            beaten += self._by_person(batch, batch.weights * n_higher[bin_of_score])
        from_highest_down = bins[::-1].cumsum()
        return from_highest_down[:-1], self._spread(beaten / n_genuine)

    def spreads_near(self, rates: Sequence[float]) -> list[Spread]:
        """Return the spread of the false match rate at a threshold that gives about each rate."""
        descending = np.append(np.sort(self.sample)[::-1], -np.inf)
        thresholds = [descending[int(rate * len(self.sample))] for rate in rates]
        matches = np.zeros((len(rates), self._n_people))
        for batch in self._batches():
            for row, threshold in enumerate(thresholds):
                matches[row] += self._by_person(batch, batch.weights * (batch.scores >= threshold))
        return [self._spread(by_person) for by_person in matches]

    def threshold_for(self, rate: float) -> float:
        """Return the lowest threshold, just above a sampled score, that keeps a false match rate.

        Counting against the sample takes no memory, and misses the rate by about one sampled score.
        """
        n_candidates = int(2 * rate * len(self.sample)) + 1  # they reach down to twice the rate
        candidates = np.sort(self.sample)[-n_candidates:]
        bins = np.zeros(len(candidates) + 1)
        for batch in self._batches():
            is_high = batch.scores > candidates[0]
            bin_of_score = candidates.searchsorted(batch.scores[is_high])
            bins += np.bincount(bin_of_score, batch.weights[is_high], len(bins))
        n_above = bins.sum() - bins.cumsum()[:-1]
        keeping_rate = candidates[n_above <= errors_allowed(self.total, rate)]
        return float(np.nextafter(keeping_rate.min(initial=np.inf), np.inf))

    def matches(self, thresholds: Sequence[float]) -> tuple[Spread, Array | None]:
        """Count the false matches, given a threshold for each fold.

        Returns:
            The spread of their rate; and for each enrolled person, the matches and the comparisons
            with other people's probes, shape (2, n_people). A large study does not know those.
        """
        matches = np.zeros(self._n_people)
        as_reference = np.zeros((2, self._n_people))
        knows_references = True
        for batch in self._batches():
            matched = batch.weights * (batch.scores >= thresholds[batch.fold])
            matches += self._by_person(batch, matched)
            if batch.references is None:
                knows_references = False
            else:
                n_matches, n_comparisons = matched.sum(axis=0), batch.weights.sum(axis=0)
                as_reference[:, batch.references] += [n_matches, n_comparisons]
        return self._spread(matches), as_reference if knows_references else None

    def _spread(self, sums: Array) -> Spread:
        total = max(self.total, 1)
        rate = sums.sum() / 2 / total  # every comparison is summed for two people
        return Spread(rate, (sums - rate * self._trials) / total)

    def _batches(self) -> Iterator[_Batch]:
        """Yield the scores of all counted probes, in order."""
        start = 0  # the place of a summary's first probe, over all folds
        for number, fold in enumerate(self._folds):
            for summary in fold.summaries:
                end = start + len(summary.genuine)
                counted_rows = np.flatnonzero(self._counted[start:end])
                references = self._references[number] if summary.exact else None
                for rows, scores, weights in summary.weighted(counted_rows):
                    yield _Batch(scores, weights, self._owners[start + rows], references, number)
                start = end

    def _by_person(self, batch: _Batch, values: Array) -> Array:
        """Sum values for the people on both sides of their comparisons."""
        as_probe = np.bincount(batch.probers, values.sum(axis=1), self._n_people)
        if batch.references is None:  # take each person to be as confusable in either role
            return 2 * as_probe
        return as_probe + np.bincount(batch.references, values.sum(axis=0), self._n_people)


def _sample_places(n_scores: int) -> Array:
    """Choose one place in each of many equal stretches of the scores.

    A fixed stride could keep hitting one column.
    """
    size = min(n_scores, _SAMPLE_SIZE)
    offsets = np.random.default_rng(0).random(size)
    return (np.arange(size) + offsets) * n_scores // max(size, 1)


def _moments(batch: _Batch) -> Array:
    """Return the mean and the variance of each probe's scores. An infinite score gives NaN."""
    scores = np.where(batch.weights > 0, batch.scores, 0)
    sizes = np.maximum(batch.weights.sum(axis=1), 1)
    with np.errstate(invalid="ignore", over="ignore"):
        means = (batch.weights * scores).sum(axis=1) / sizes
        variances = (batch.weights * (scores - means[:, None]) ** 2).sum(axis=1) / sizes
    return np.array([means, variances])
