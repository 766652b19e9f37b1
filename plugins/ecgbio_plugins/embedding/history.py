"""Scoring a person by each of their recordings, and not only by their mean."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ecgbio import Array, Classifier, RowByRow

# More recordings give a stranger more to resemble, so distances grow as this power of their number.
# It keeps the false match rate about level on Heartprint, ECG-ID, MIMIC and simulated people.
_CROWDING = 0.08


class ByHistory(Classifier, RowByRow):
    """A classifier of mean rows, with a parameter `history`. Its scores are 1 minus a distance.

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
            rows = rows[np.argsort(labels[rows], kind="stable")]
            sizes = counts[self._returning]
            self._starts = sizes.cumsum() - sizes
            self._crowding = ((sizes / 2) ** _CROWDING).astype(np.float32)
            values = np.concatenate([values, values[rows]])
            labels = np.concatenate([labels, self._n_subjects + np.arange(len(rows))])
        self._fit_means(values, labels)

    def score(self, values: Array) -> Array:
        of_all_labels = self._score_means(values)
        # A fit that an earlier release stored lacks this attribute.
        returning = getattr(self, "_returning", ())
        if not len(returning):
            return of_all_labels
        scores, of_rows = np.split(of_all_labels, [self._n_subjects], axis=1)
        of_mean = scores[:, returning]
        of_nearest = np.maximum.reduceat(of_rows, self._starts, axis=1)
        distance = np.sqrt(np.maximum(1 - of_mean, 0) * np.maximum(1 - of_nearest, 0))
        lowest = np.minimum(of_mean, 0)  # keeps the scores in their range
        scores[:, returning] = np.maximum(1 - self._crowding * distance, lowest)
        return scores
