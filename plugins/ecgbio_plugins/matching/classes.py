"""Statistics of labelled rows."""

import numpy as np

from ecgbio import Array, EcgbioError


def by_label(values: Array, labels: Array) -> tuple[Array, Array]:
    """Return the rows in order of label, and where each label's start."""
    if (labels[1:] < labels[:-1]).any():
        order = np.argsort(labels, kind="stable")
        values, labels = values[order], labels[order]
    return values, np.flatnonzero(np.diff(labels, prepend=-1))


def class_means(values: Array, labels: Array) -> Array:
    """Return each label's mean row, shape (n_labels, n_features), in the rows' precision."""
    rows, starts = by_label(values, labels)
    sums = np.add.reduceat(rows, starts)
    sums /= np.diff(starts, append=len(rows))[:, None]
    return sums


def whitening(within: Array, variances: Array, shrinkage: float) -> Array:
    """Return the matrix that turns a within-class covariance into the identity.

    The covariance is shrunk towards its diagonal. Where classes do not vary at all, as with one row
    each, a small share of the features' overall `variances` stands in.
    """
    diagonal = np.diag(within) + 1e-6 * variances + 1e-12 * (variances.mean() or 1)
    scale = np.sqrt(diagonal)
    correlation = (1 - shrinkage) * within / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    spreads, axes = np.linalg.eigh(correlation)
    return axes / np.sqrt(np.maximum(spreads, 1e-9)) / scale[:, None]


def within_class_whitening(values: Array, labels: Array, shrinkage: float) -> tuple[Array, Array]:
    """Return the class means, and `whitening` for the pooled covariance around them."""
    values = values.astype(float, copy=False)
    means = class_means(values, labels)
    residuals = values - means[labels]
    within = residuals.T @ residuals / max(len(values) - len(means), 1)
    return means, whitening(within, values.var(axis=0), shrinkage)


def require_two(labels: Array, what: str) -> None:
    if labels.max() < 1:
        raise EcgbioError(f"{what} tells people apart, so it needs at least two; enrol another")
