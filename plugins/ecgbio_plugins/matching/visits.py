"""Stages that learn, from training people, how a person changes between visits."""

from dataclasses import dataclass

import numpy as np
import scipy

from ecgbio import Array, Classifier, EcgbioError, Projection, RowByRow, Trainable, TrainingRows
from ecgbio_plugins import Count, Positive
from ecgbio_plugins.matching.classes import class_means, to_unit_length

_FEWEST_PEOPLE = 3  # with repeat visits; fewer would give one or two people's habits
_ROUNDING = 1e-20  # a variance under this share of the rows' squared size is no variance


@dataclass(frozen=True)
class Variation:
    """How training rows vary. Each visit counts once, however many rows it has.

    Attributes:
        people: Each person's mean row, shape (n_people, n_features).
        mean: The mean of the visits, shape (n_features,).
        within: The covariance of one person's rows across visits, shape (n_features, n_features).
    """

    people: Array
    mean: Array
    within: Array

    @classmethod
    def of(cls, training: TrainingRows, shrinkage: float, stage: str) -> "Variation":
        """Measure how training rows vary.

        Args:
            training: The rows and their labels.
            shrinkage: The share of the mean variance that is added to the diagonal of `within`.
            stage: The name of the stage that asks, for an error's message.
        """
        values = training.values.astype(float, copy=False)
        _, first_rows, visit_of_row = np.unique(
            training.labels.visits, return_index=True, return_inverse=True
        )
        _, person_of_visit = np.unique(training.labels.people[first_rows], return_inverse=True)
        _require_repeat_visits(np.bincount(person_of_visit), stage)

        visits = class_means(values, visit_of_row)
        people = class_means(visits, person_of_visit)
        changes = visits - people[person_of_visit]
        within = changes.T @ changes / (len(visits) - len(people))
        # What is scored is a single row, which also strays from the mean of its own visit.
        strays = values - visits[visit_of_row]
        strays /= np.sqrt(np.bincount(visit_of_row))[visit_of_row, None]
        within += strays.T @ strays / len(visits)

        usual_variance = np.trace(within) / len(within)
        if usual_variance <= _ROUNDING * np.mean(visits**2):
            raise EcgbioError(
                f"{stage} learns how people change between visits, but every training person's "
                "visits gave the same features; check that the recordings are not copies"
            )
        within += shrinkage * usual_variance * np.eye(len(within))
        return cls(people, visits.mean(axis=0), within)


def _require_repeat_visits(visits_per_person: Array, stage: str) -> None:
    n_people = len(visits_per_person)
    n_returning = int((visits_per_person > 1).sum())
    if n_people < _FEWEST_PEOPLE:
        raise EcgbioError(
            f"{stage} needs at least {_FEWEST_PEOPLE} training people, and has {n_people}; "
            "train on more people"
        )
    if n_returning < _FEWEST_PEOPLE:
        raise EcgbioError(
            f"{stage} needs repeat visits of at least {_FEWEST_PEOPLE} training people, but "
            f"{n_returning or 'none'} of the {n_people} came on a second day or in a second "
            "condition; train on a set with repeat visits, such as heartprint:part=train, or "
            "give your manifest a `date` or `condition` column"
        )


@dataclass
class Wccn(Projection, Trainable):
    """Plays down the directions in which training people change between visits.

    This is within-class covariance normalisation. Rows are centred, whitened by that change and
    scaled to unit length. It works after any extractor; put `scale` first if the features have
    different units. It needs three or more training people with repeat visits, and dozens are
    better.

    Args:
        shrinkage: What is added to the variance in every direction, as a share of the mean
            variance. Higher whitens less, which is safer with few training people.

    Attributes:
        mean_: The training visits' mean row, shape (n_features,).
        whitening_: The matrix that whitens centred rows, shape (n_features, n_features).
    """

    shrinkage: Positive = 0.1

    def train(self, training: TrainingRows) -> None:
        variation = Variation.of(training, self.shrinkage, "wccn")
        variances, axes = np.linalg.eigh(variation.within)
        self.mean_ = variation.mean
        # Turning back from the axes makes the result independent of their arbitrary signs.
        self.whitening_ = axes / np.sqrt(variances) @ axes.T

    def fit(self, values: Array, labels: Array) -> None:
        """Learn nothing from the enrolled people."""

    def transform(self, values: Array) -> Array:
        return to_unit_length((values - self.mean_) @ self.whitening_)


@dataclass
class Plda(Classifier, Trainable, RowByRow):
    """The log-likelihood ratio that a row and a subject's mean row are two visits of one person.

    This is probabilistic linear discriminant analysis with two covariances: between training
    people, and between one person's visits. It works after any extractor, and best after `wccn`.
    It needs three or more training people with repeat visits, and dozens are better.

    Args:
        shrinkage: What is added to the variance between visits in every direction, as a share of
            its mean. Higher is safer with few training people.
        components: The most directions to keep, those that best tell people apart first.

    Attributes:
        mean_: The training visits' mean row, shape (n_features,).
        axes_: Directions in which a person's visits have variance 1, shape (n_features, n_kept).
        between_: The variance between people in each of those directions, shape (n_kept,).
        templates_: Each enrolled subject's mean row in them, shape (n_subjects, n_kept).
    """

    learns = False

    shrinkage: Positive = 0.1
    components: Count | None = None

    def train(self, training: TrainingRows) -> None:
        variation = Variation.of(training, self.shrinkage, "plda")
        between = np.atleast_2d(np.cov(variation.people, rowvar=False))
        variances, axes = scipy.linalg.eigh(between, variation.within)
        kept = min(self.components or len(axes), len(variation.people) - 1)
        self.mean_ = variation.mean
        self.axes_ = np.ascontiguousarray(axes[:, ::-1][:, :kept])
        self.between_ = np.maximum(variances[::-1][:kept], 0)

    def fit(self, values: Array, labels: Array) -> None:
        self.templates_ = (class_means(values, labels) - self.mean_) @ self.axes_

    def score(self, values: Array) -> Array:
        # Along each axis, a row and a template are normal with variance b + 1. Their covariance
        # is b for one person and 0 for two. The log of the ratio of the two densities is quadratic.
        b, rows = self.between_, (values - self.mean_) @ self.axes_
        of_product = b / (2 * b + 1)
        of_square = -of_product * b / (2 * (b + 1))
        constant = np.sum(np.log1p(b) - np.log1p(2 * b) / 2)
        scores = (rows * of_product) @ self.templates_.T
        scores += (rows**2 @ of_square + constant)[:, None]
        scores += np.einsum("ij,ij,j->i", self.templates_, self.templates_, of_square)
        return scores
