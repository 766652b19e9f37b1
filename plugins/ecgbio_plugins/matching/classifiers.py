"""Classifiers. They keep plain arrays, so a gallery can store what they learned."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy
from scipy.special import log_softmax

from ecgbio import Array, Classifier
from ecgbio_plugins import Count, Positive, Share
from ecgbio_plugins.matching.classes import (
    by_label,
    class_means,
    require_two,
    within_class_whitening,
)

_DISTANCES_AT_ONCE = 4_000_000
_PRODUCT_ROWS = 10_000
_UNSURE = 1e-6  # of a row's squared length; the product's error is about 1e-15 of it
_CACHED_KERNEL_ROWS = 6000


@dataclass
class Nearest(Classifier):
    """Minus the distance to each subject's nearest enrolled row."""

    learns = False

    metric: Literal["euclidean", "cityblock", "cosine", "correlation"] = "euclidean"

    def fit(self, values: Array, labels: Array) -> None:
        self.rows_, self.starts_ = by_label(values.astype(float, copy=False), labels)
        vars(self).pop("_squares", None)

    def score(self, values: Array) -> Array:
        step = _DISTANCES_AT_ONCE // len(self.rows_) + 1
        large = self.metric == "euclidean" and len(self.rows_) >= _PRODUCT_ROWS
        nearest = self._by_product if large else self._directly
        return -np.vstack([nearest(values[i : i + step]) for i in range(0, len(values), step)])

    def _directly(self, values: Array) -> Array:
        return np.minimum.reduceat(self.distances(values), self.starts_, axis=1)

    def distances(self, values: Array) -> Array:
        # A constant row has no direction, and counts as unrelated.
        return np.nan_to_num(
            scipy.spatial.distance.cdist(values, self.rows_, self.metric), nan=1.0, copy=False
        )

    @cached_property
    def _squares(self) -> Array:
        return np.einsum("ij,ij->i", self.rows_, self.rows_)

    def _by_product(self, values: Array) -> Array:
        """Expand the squares, so that one matrix product does the work.

        That loses digits of small distances and can split a tie, so the subjects at or near a
        row's best are measured again directly.
        """
        values = values.astype(float, copy=False)
        own = np.einsum("ij,ij->i", values, values)[:, None]
        squares = (-2 * values) @ self.rows_.T
        squares += self._squares
        squares = np.minimum.reduceat(squares, self.starts_, axis=1) + own
        unsure = squares <= squares.min(axis=1, keepdims=True) + _UNSURE * own
        nearest = np.sqrt(np.maximum(squares, 0))
        stops = np.append(self.starts_[1:], len(self.rows_))
        for subject in np.flatnonzero(unsure.any(axis=0)):
            rows = self.rows_[self.starts_[subject] : stops[subject]]
            nearest[:, subject] = scipy.spatial.distance.cdist(values, rows).min(axis=1)
        return nearest


def _normalize(rows: Array) -> Array:
    rows /= np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1e-30)[:, None]
    return rows


@dataclass
class Cosine(Classifier):
    """The cosine with each subject's mean row."""

    learns = False

    def fit(self, values: Array, labels: Array) -> None:
        self.templates_ = _normalize(class_means(values, labels))

    def score(self, values: Array) -> Array:
        return _normalize(values.astype(self.templates_.dtype)) @ self.templates_.T


@dataclass
class Lda(Classifier):
    """Linear discriminants with equal priors: minus the Mahalanobis distance to each mean."""

    shrinkage: Share = 0.01

    def fit(self, values: Array, labels: Array) -> None:
        means, self.whitening_ = within_class_whitening(values, labels, self.shrinkage)
        self.means_ = means @ self.whitening_

    def score(self, values: Array) -> Array:
        return -scipy.spatial.distance.cdist(values @ self.whitening_, self.means_)


@dataclass
class Svm(Classifier):
    """One support vector machine for each subject against the rest."""

    kernel: Literal["poly", "rbf", "linear"] = "rbf"
    c: Positive = 10.0
    degree: Count = 3

    def fit(self, values: Array, labels: Array) -> None:
        from sklearn.svm import SVC

        require_two(labels, "an SVM")
        values = values.astype(float)
        self.gamma_ = 1 / float(values.var(axis=0).sum() or 1)
        # All the machines share one kernel matrix, if it fits in memory.
        shared = len(values) <= _CACHED_KERNEL_ROWS
        inputs = self._kernel(values, values) if shared else values
        weights, self.offsets_ = (
            np.zeros((len(values), labels.max() + 1)),
            np.zeros(labels.max() + 1),
        )
        for subject in range(labels.max() + 1):
            kernel = "precomputed" if shared else self.kernel
            machine = SVC(C=self.c, kernel=kernel, degree=self.degree, gamma=self.gamma_, coef0=1)
            machine.fit(inputs, labels == subject)
            weights[machine.support_, subject] = machine.dual_coef_[0]
            self.offsets_[subject] = machine.intercept_[0]
        used = weights.any(axis=1)
        self.vectors_, self.weights_ = values[used], weights[used]

    def score(self, values: Array) -> Array:
        return self._kernel(values, self.vectors_) @ self.weights_ + self.offsets_

    def _kernel(self, a: Array, b: Array) -> Array:
        if self.kernel == "rbf":
            return np.exp(-self.gamma_ * scipy.spatial.distance.cdist(a, b, "sqeuclidean"))
        return a @ b.T if self.kernel == "linear" else (self.gamma_ * a @ b.T + 1) ** self.degree


@dataclass
class LogisticRegression(Classifier):
    """Multinomial logistic regression; the score is the log-probability."""

    c: Positive = 1.0

    def fit(self, values: Array, labels: Array) -> None:
        from sklearn import exceptions, linear_model

        require_two(labels, "logistic regression")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", exceptions.ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            model = linear_model.LogisticRegression(C=self.c, max_iter=300).fit(values, labels)
        self.weights_ = np.column_stack([model.coef_, model.intercept_])
        if len(self.weights_) == 1:
            self.weights_ = np.vstack([np.zeros_like(self.weights_), self.weights_])

    def score(self, values: Array) -> Array:
        return log_softmax(values @ self.weights_[:, :-1].T + self.weights_[:, -1], axis=1)
