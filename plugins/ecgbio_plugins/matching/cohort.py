"""Score normalisation against a cohort of training people."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import scipy
from annotated_types import Ge

from ecgbio import Array, Classifier, EcgbioError, RowByRow, Trainable, TrainingRows
from ecgbio_plugins.matching.classes import class_means, to_unit_length

_FEWEST_PEOPLE = 3  # the spread of fewer scores means nothing
_MOST_PEOPLE = 2000  # every probe row is scored against them all
_ROWS_AT_ONCE = 2000
_LEAST_SPREAD = 1e-9


@dataclass
class ScoreNorm(Classifier, Trainable, RowByRow):
    """The likeness to each subject's mean row, in standard deviations above that of strangers.

    Some probes, and some subjects, are like everybody. Measuring each against a cohort of training
    people takes that out, so that one threshold suits all. It works after any extractor.

    Args:
        metric: The likeness that is normalised: the `cosine`, or minus the `euclidean` distance.
        side: Whose scores against the cohort set the scale: the `subject`'s (Z-norm), the
            `probe`'s (T-norm), or `both` in equal parts (S-norm).
        top: How many of the most alike cohort people count (adaptive normalisation). By default
            all do.

    Attributes:
        cohort_: The mean rows of up to 2,000 training people, shape (n_people, n_features).
        templates_: Each enrolled subject's mean row, shape (n_subjects, n_features).
        means_: The mean of each subject's scores against the cohort, shape (n_subjects,).
        spreads_: Their standard deviation, shape (n_subjects,).
    """

    learns = False

    metric: Literal["cosine", "euclidean"] = "cosine"
    side: Literal["both", "subject", "probe"] = "both"
    top: Annotated[int, Ge(_FEWEST_PEOPLE)] | None = None

    def train(self, training: TrainingRows) -> None:
        people, labels = np.unique(training.labels.people, return_inverse=True)
        if len(people) < _FEWEST_PEOPLE:
            raise EcgbioError(
                f"score-norm needs a cohort of at least {_FEWEST_PEOPLE} training people, and has "
                f"{len(people)}; train on more people"
            )
        n_kept = min(len(people), _MOST_PEOPLE)
        kept = np.linspace(0, len(people) - 1, n_kept).round().astype(int)
        self.cohort_ = self._comparable(class_means(training.values, labels)[kept])

    def fit(self, values: Array, labels: Array) -> None:
        self.templates_ = self._comparable(class_means(values, labels))
        self.means_, self.spreads_ = self._against_cohort(self.templates_)

    def score(self, values: Array) -> Array:
        rows = self._comparable(values)
        scores = self._likeness(rows, self.templates_)
        if self.side == "subject":
            return self._by_subject(scores)
        if self.side == "probe":
            return self._by_probe(scores, rows)
        return (self._by_probe(scores, rows) + self._by_subject(scores)) / 2

    def _by_subject(self, scores: Array) -> Array:
        return (scores - self.means_) / self.spreads_

    def _by_probe(self, scores: Array, rows: Array) -> Array:
        means, spreads = self._against_cohort(rows)
        return (scores - means[:, None]) / spreads[:, None]

    def _comparable(self, values: Array) -> Array:
        rows = values.astype(float)
        return to_unit_length(rows) if self.metric == "cosine" else rows

    def _likeness(self, a: Array, b: Array) -> Array:
        return a @ b.T if self.metric == "cosine" else -scipy.spatial.distance.cdist(a, b)

    def _against_cohort(self, rows: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of each row's scores against the cohort."""
        means, spreads = [], []
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            scores = self._likeness(rows[start : start + _ROWS_AT_ONCE], self.cohort_)
            if self.top is not None:
                scores = np.sort(scores, axis=1)[:, -self.top :]
            means.append(scores.mean(axis=1))
            spreads.append(scores.std(axis=1))
        return np.concatenate(means), np.maximum(np.concatenate(spreads), _LEAST_SPREAD)
