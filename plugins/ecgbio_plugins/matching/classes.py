"""Statistics of labelled rows."""

import numpy as np

from ecgbio import Array, EcgbioError

# Where a feature does not vary within classes, this share of its overall variance stands in.
_LEAST_WITHIN = 1e-6
# Where it does not vary at all, this share of the features' mean variance stands in.
_LEAST_VARIANCE = 1e-12
_LEAST_EIGENVALUE = 1e-9  # of a correlation matrix; anything smaller is rounding
_LEAST_LENGTH = 1e-30  # keeps a row of zeros from being divided by zero


def by_label(values: Array, labels: Array) -> tuple[Array, Array]:
    """Return the rows in order of label, and the index at which each label's rows start."""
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


def to_unit_length(rows: Array) -> Array:
    """Scale each row to length 1, in place, and return the rows. A row of zeros stays as it is."""
    rows /= np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), _LEAST_LENGTH)[:, None]
    return rows


def whitening(within: Array, variances: Array, shrinkage: float) -> Array:
    """Return the matrix that turns a within-class covariance into the identity.

    The covariance is shrunk towards its diagonal. Where classes do not vary at all, as with one row
    each, a small share of the features' overall `variances` stands in.
    """
    # scikit-learn's LDA does another job: it shrinks towards equal variances, which mixes features
    # of different units, and it refuses a gallery of one person or of one row each.
    least = _LEAST_WITHIN * variances + _LEAST_VARIANCE * (variances.mean() or 1)
    scale = np.sqrt(np.diag(within) + least)
    correlation = (1 - shrinkage) * within / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    spreads, axes = np.linalg.eigh(correlation)
    return axes / np.sqrt(np.maximum(spreads, _LEAST_EIGENVALUE)) / scale[:, None]


def within_class_whitening(values: Array, labels: Array, shrinkage: float) -> tuple[Array, Array]:
    """Return the class means, and `whitening` for the pooled covariance around them."""
    values = values.astype(float, copy=False)
    means = class_means(values, labels)
    residuals = values - means[labels]
    within = residuals.T @ residuals / max(len(values) - len(means), 1)
    return means, whitening(within, values.var(axis=0), shrinkage)


def require_two(labels: Array, method: str) -> None:
    """Refuse to fit the named method on a single subject."""
    if labels.max() < 1:
        raise EcgbioError(f"{method} tells people apart, so it needs at least two; enrol another")
