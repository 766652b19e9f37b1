"""Linear projections. They keep plain arrays, so a gallery can store what they learned."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Projection
from ecgbio_plugins import Count, Share
from ecgbio_plugins.matching.classes import within_class_whitening


@dataclass
class Scale(Projection):
    """Gives each feature mean 0 and variance 1."""

    def fit(self, values: Array, labels: Array) -> None:
        self.mean_, spread = values.mean(axis=0), values.std(axis=0)
        self.spread_ = np.where(spread > 1e-9 * np.abs(self.mean_), spread, 1)

    def transform(self, values: Array) -> Array:
        return (values - self.mean_) / self.spread_


def _principal_axes(centred: Array) -> tuple[Array, Array]:
    """Return variances and axes, largest first, from the smaller of the two possible problems."""
    if len(centred) < centred.shape[1]:
        _, singular, axes = np.linalg.svd(centred, full_matrices=False)
        return singular**2, axes.T
    variances, axes = np.linalg.eigh(centred.T @ centred)
    return np.maximum(variances[::-1], 0), axes[:, ::-1]


@dataclass
class Pca(Projection):
    """Keeps `components` principal components, or else enough to explain `variance`."""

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
    """Fisher's discriminants: up to `components`, and fewer than there are subjects."""

    components: Count | None = None
    shrinkage: Share = 0.3

    def fit(self, values: Array, labels: Array) -> None:
        means, self.axes_ = within_class_whitening(values, labels, self.shrinkage)
        self.mean_ = values.mean(axis=0, dtype=float)
        if len(means) > 1:
            weighted = np.sqrt(np.bincount(labels))[:, None] * (means - self.mean_) @ self.axes_
            kept = min(self.components or len(means), len(means) - 1)
            self.axes_ = self.axes_ @ _principal_axes(weighted)[1][:, :kept]

    def transform(self, values: Array) -> Array:
        return (values - self.mean_) @ self.axes_
