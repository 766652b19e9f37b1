"""Scoring a person by each of their recordings, and not only by their mean."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ecgbio import Array, Classifier, RowByRow

# More recordings give a stranger more to resemble, so distances grow as this power of their number.
# It keeps the false match rate about level on Heartprint, ECG-ID, MIMIC and simulated people.
_CROWDING = 0.08


class ByHistory(Classifier, RowByRow):
    """A classifier of mean rows whose scores are 1 less a distance, with a parameter `history`.

    With history, the distance is the geometric mean of those to a person's mean and to their
    nearest row. A person with one row scores the same either way.
    """

    learns = False
    same_thresholds: ClassVar[tuple[str, ...]] = ("history",)

    history: bool

    @abstractmethod
    def _fit_means(self, values: Array, labels: Array) -> None:
        """Keep the mean row of each label."""

    @abstractmethod
    def _score_means(self, values: Array) -> Array:
        """Score against each of those means."""

    def fit(self, values: Array, labels: Array) -> None:
        counts = np.bincount(labels)
        self._n_subjects = len(counts)
        self._returning = np.flatnonzero(counts > 1) if self.history else np.empty(0, int)
        if len(self._returning):
            # Each of their rows gets a further label, after those of the subjects.
            rows = np.flatnonzero(counts[labels] > 1)
            rows, sizes = rows[np.argsort(labels[rows], kind="stable")], counts[self._returning]
            self._starts = sizes.cumsum() - sizes
            self._crowding = ((sizes / 2) ** _CROWDING).astype(np.float32)
            values = np.concatenate([values, values[rows]])
            labels = np.concatenate([labels, len(counts) + np.arange(len(rows))])
        self._fit_means(values, labels)

    def score(self, values: Array) -> Array:
        every = self._score_means(values)
        if not len(
            getattr(self, "_returning", ())
        ):  # a fit that an earlier release stored has none
            return every
        scores, of_rows = np.split(every, [self._n_subjects], axis=1)
        mean, best = scores[:, self._returning], np.maximum.reduceat(of_rows, self._starts, axis=1)
        blend = 1 - self._crowding * np.sqrt(np.maximum(1 - mean, 0) * np.maximum(1 - best, 0))
        scores[:, self._returning] = np.maximum(blend, np.minimum(mean, 0))  # keeps their range
        return scores
