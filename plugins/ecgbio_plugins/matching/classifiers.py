"""Classifiers. They keep plain arrays, so a gallery can store what they learned."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy
from scipy.special import log_softmax

from ecgbio import Array, Classifier, RowByRow
from ecgbio_plugins import Count, Positive, Share
from ecgbio_plugins.matching.classes import (
    by_label,
    class_means,
    require_two,
    to_unit_length,
    within_class_whitening,
)
from ecgbio_plugins.matching.neighbours import NeighbourSearch

_DISTANCES_AT_ONCE = 4_000_000  # 32 MB
_PRODUCT_ROWS = 10_000  # from this many enrolled rows, products beat measuring each distance
_SINGLE_PRECISION_ROWS = 50_000  # from this many, the products are most of a study's time
_CACHED_KERNEL_ROWS = 6000  # their kernel matrix takes 290 MB
_USUAL_DOUBT = 0.02  # about the probability that a logistic fit leaves to a row's other subjects


@dataclass
class Nearest(Classifier, RowByRow):
    """Minus the distance to each subject's nearest enrolled row.

    From 50,000 enrolled rows on, Euclidean distances have about six digits. Those of each row's
    nearest subjects keep all their digits, so a row's vote is always exact.

    Args:
        metric: How to measure the distance between two rows. `cosine` ignores their size, and
            `correlation` their offset too.

    Attributes:
        rows_: The enrolled rows in order of subject, shape (n_rows, n_features).
        starts_: Where each subject's rows start, shape (n_subjects,).
    """

    learns = False

    metric: Literal["euclidean", "cityblock", "cosine", "correlation"] = "euclidean"

    def fit(self, values: Array, labels: Array) -> None:
        self.rows_, self.starts_ = by_label(values.astype(float, copy=False), labels)
        vars(self).pop("_search", None)  # which an earlier fit may have cached

    def score(self, values: Array) -> Array:
        if self.metric == "euclidean" and len(self.rows_) >= _PRODUCT_ROWS:
            nearest = self._search.distances(values)
        else:
            step = _DISTANCES_AT_ONCE // len(self.rows_) + 1
            starts = range(0, len(values), step)
            nearest = np.vstack([self._directly(values[i : i + step]) for i in starts])
        return np.negative(nearest, out=nearest)

    def _directly(self, values: Array) -> Array:
        distances = scipy.spatial.distance.cdist(values, self.rows_, self.metric)
        # A constant row has no direction, and counts as unrelated.
        np.nan_to_num(distances, nan=1.0, copy=False)
        return np.minimum.reduceat(distances, self.starts_, axis=1)

    @cached_property
    def _search(self) -> NeighbourSearch:
        precision = np.float32 if len(self.rows_) >= _SINGLE_PRECISION_ROWS else np.float64
        return NeighbourSearch(self.rows_, self.starts_, precision)


@dataclass
class Cosine(Classifier, RowByRow):
    """The cosine with each subject's mean row.

    Attributes:
        templates_: Each subject's mean row at unit length, shape (n_subjects, n_features).
    """

    learns = False

    def fit(self, values: Array, labels: Array) -> None:
        self.templates_ = to_unit_length(class_means(values, labels))

    def score(self, values: Array) -> Array:
        return to_unit_length(values.astype(self.templates_.dtype)) @ self.templates_.T


@dataclass
class Lda(Classifier, RowByRow):
    """Linear discriminants with equal priors: minus the Mahalanobis distance to each mean.

    Args:
        shrinkage: How far the covariance within subjects is drawn towards its diagonal, from just
            above 0 to 1. Raise it when there are few rows for the number of features.

    Attributes:
        whitening_: Turns that covariance into the identity, shape (n_features, n_features).
        means_: Each subject's whitened mean row, shape (n_subjects, n_features).
    """

    evens_scales = True

    shrinkage: Share = 0.01

    def fit(self, values: Array, labels: Array) -> None:
        means, self.whitening_ = within_class_whitening(values, labels, self.shrinkage)
        self.means_ = means @ self.whitening_

    def score(self, values: Array) -> Array:
        return -scipy.spatial.distance.cdist(values @ self.whitening_, self.means_)


@dataclass
class Svm(Classifier, RowByRow):
    """One support vector machine for each subject against the rest.

    Args:
        kernel: The likeness of two rows. Its width is set by the enrolled rows' total variance.
        c: The cost of an enrolled row on the wrong side of the margin. Higher fits more closely.
        degree: The degree of the `poly` kernel. The others ignore it.

    Attributes:
        gamma_: The kernel's scale: one over the enrolled rows' total variance.
        vectors_: The rows that support any machine, shape (n_vectors, n_features).
        weights_: Each vector's weight in each machine, shape (n_vectors, n_subjects).
        offsets_: Each machine's intercept, shape (n_subjects,).
    """

    kernel: Literal["poly", "rbf", "linear"] = "rbf"
    c: Positive = 10.0
    degree: Count = 3

    def fit(self, values: Array, labels: Array) -> None:
        from sklearn.svm import SVC

        require_two(labels, "an SVM")
        values = values.astype(float)
        self.gamma_ = 1 / float(values.var(axis=0).sum() or 1)
        # All the machines share one kernel matrix, if it fits in memory.
        if len(values) <= _CACHED_KERNEL_ROWS:
            kernel, inputs = "precomputed", self._kernel(values, values)
        else:
            kernel, inputs = self.kernel, values
        n_subjects = labels.max() + 1
        weights = np.zeros((len(values), n_subjects))
        self.offsets_ = np.zeros(n_subjects)
        for subject in range(n_subjects):
            machine = SVC(C=self.c, kernel=kernel, degree=self.degree, gamma=self.gamma_, coef0=1)
            machine.fit(inputs, labels == subject)
            weights[machine.support_, subject] = machine.dual_coef_[0]
            self.offsets_[subject] = machine.intercept_[0]
        used = weights.any(axis=1)
        self.vectors_, self.weights_ = values[used], weights[used]

    def score(self, values: Array) -> Array:
        return self._kernel(values, self.vectors_) @ self.weights_ + self.offsets_

    def _kernel(self, a: Array, b: Array) -> Array:
        # Not scikit-learn's `pairwise_kernels`: scoring would then import that library, which adds
        # 0.6 s to the 1.2 s that every `verify` spends importing scipy.
        if self.kernel == "rbf":
            return np.exp(-self.gamma_ * scipy.spatial.distance.cdist(a, b, "sqeuclidean"))
        if self.kernel == "linear":
            return a @ b.T
        return (self.gamma_ * a @ b.T + 1) ** self.degree


@dataclass
class LogisticRegression(Classifier, RowByRow):
    """Multinomial logistic regression; the score is the log-probability.

    Args:
        c: One over the strength of the penalty on large weights. Higher fits more closely.

    Attributes:
        weights_: Each subject's weights and, last, intercept: shape (n_subjects, n_features + 1).
    """

    c: Positive = 1.0

    def fit(self, values: Array, labels: Array) -> None:
        require_two(labels, "logistic regression")
        n_subjects = int(labels.max()) + 1
        mean = values.mean(axis=0, dtype=float)
        # Two subjects share one set of weights in the usual model, which doubles their penalty.
        penalty = (2 if n_subjects == 2 else 1) / self.c
        # scikit-learn has the same model, but on correlated features its search stops far from the
        # optimum, at a place that rounding decides. Along the rows' principal axes, each scaled by
        # its expected curvature, the optimum is reached in a few hundred steps.
        _, sizes, axes = np.linalg.svd(values - mean, full_matrices=False)
        sums_of_squares = np.append(sizes**2, len(values))  # the last is of the intercept's ones
        curvatures = _USUAL_DOUBT * sums_of_squares / n_subjects + penalty
        scales = curvatures**-0.5
        rows = np.column_stack([(values - mean) @ axes.T, np.ones(len(values))]) * scales
        penalties = np.append(penalty * scales[:-1] ** 2, 0)[:, None]  # the intercept has none

        targets = np.eye(n_subjects)[labels]
        along_axes = _softmax_weights(rows, targets, penalties).T * scales
        slopes = along_axes[:, :-1] @ axes
        intercepts = along_axes[:, -1] - slopes @ mean
        self.weights_ = np.column_stack([slopes, intercepts])

    def score(self, values: Array) -> Array:
        slopes, intercepts = self.weights_[:, :-1], self.weights_[:, -1]
        return log_softmax(values @ slopes.T + intercepts, axis=1)


def _softmax_weights(rows: Array, targets: Array, penalties: Array) -> Array:
    """Return the weights of least penalised cross-entropy, shape (n_features, n_subjects).

    Args:
        rows: Shape (n_rows, n_features).
        targets: A 1 at each row's subject and 0 elsewhere, shape (n_rows, n_subjects).
        penalties: The penalty on each feature's squared weights, shape (n_features, 1).
    """
    n_features, n_subjects = rows.shape[1], targets.shape[1]

    def cost_and_gradient(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(n_features, n_subjects)
        log_chances = log_softmax(rows @ weights, axis=1)
        cost = (penalties * weights**2).sum() / 2 - (log_chances * targets).sum()
        gradient = rows.T @ (np.exp(log_chances) - targets) + penalties * weights
        return cost, gradient.ravel()

    start = np.zeros(n_features * n_subjects)
    best = scipy.optimize.minimize(
        cost_and_gradient, start, method="L-BFGS-B", jac=True, options={"ftol": 0, "gtol": 1e-8}
    )
    return best.x.reshape(n_features, n_subjects)
