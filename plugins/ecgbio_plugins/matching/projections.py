"""Linear projections. They keep plain arrays, so a gallery can store what they learned."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Projection
from ecgbio_plugins import Count, Share
from ecgbio_plugins.matching.classes import within_class_whitening


@dataclass
class Scale(Projection):
    """Gives each feature mean 0 and variance 1.

    Attributes:
        mean_: Each feature's mean, shape (n_features,).
        spread_: Each feature's standard deviation, or 1 if it is constant.
    """

    evens_scales = True

    def fit(self, values: Array, labels: Array) -> None:
        from sklearn.preprocessing import StandardScaler

        scaler = StandardScaler().fit(values)
        self.mean_, self.spread_ = scaler.mean_, scaler.scale_

    def transform(self, values: Array) -> Array:
        return (values - self.mean_) / self.spread_


def _principal_axes(centred: Array) -> tuple[Array, Array]:
    """Return variances and axes, largest first, from the smaller of the two possible problems.

    scikit-learn's PCA gives the same axes. But `hierarchical` fits a PCA for every probe, so each
    `verify` would import that library: 0.6 s on top of scipy's 1.2 s.
    """
    if len(centred) < centred.shape[1]:
        _, singular, axes = np.linalg.svd(centred, full_matrices=False)
        return singular**2, axes.T
    variances, axes = np.linalg.eigh(centred.T @ centred)
    return np.maximum(variances[::-1], 0), axes[:, ::-1]


@dataclass
class Pca(Projection):
    """Keeps the principal components: the directions in which the enrolled rows vary most.

    Args:
        variance: The share of the variance, up to 1, that the kept components must explain.
        components: How many to keep, whatever they explain. It overrides `variance`.

    Attributes:
        mean_: The mean row, shape (n_features,).
        axes_: The kept directions, shape (n_features, n_components).
    """

    variance: Share = 0.99
    components: Count | None = None

    def fit(self, values: Array, labels: Array) -> None:
        self.mean_ = values.mean(axis=0, dtype=float)
        variances, axes = _principal_axes(values - self.mean_)
        enough = np.searchsorted(np.cumsum(variances), self.variance * variances.sum()) + 1
        self.axes_ = np.ascontiguousarray(axes[:, : self.components or enough])

    def transform(self, values: Array) -> Array:
        return (values - self.mean_) @ self.axes_


@dataclass
class Lda(Projection):
    """Fisher's discriminants: the directions that best tell the enrolled subjects apart.

    Args:
        components: The most to keep. There are always fewer than there are subjects.
        shrinkage: How far the covariance within subjects is drawn towards its diagonal, from just
            above 0 to 1. Raise it when there are few rows for the number of features.

    Attributes:
        mean_: The mean row, shape (n_features,).
        axes_: The kept directions, shape (n_features, n_components). With one subject, rows are
            only whitened.
    """

    evens_scales = True

    components: Count | None = None
    shrinkage: Share = 0.3

    def fit(self, values: Array, labels: Array) -> None:
        means, self.axes_ = within_class_whitening(values, labels, self.shrinkage)
        self.mean_ = values.mean(axis=0, dtype=float)
        if len(means) > 1:
            weighted = np.sqrt(np.bincount(labels))[:, None] * (means - self.mean_) @ self.axes_
            kept = min(self.components or len(means), len(means) - 1)
            _, between_subjects = _principal_axes(weighted)
            self.axes_ = self.axes_ @ between_subjects[:, :kept]

    def transform(self, values: Array) -> Array:
        return (values - self.mean_) @ self.axes_
