"""Fitting a head: finding the directions that tell people apart and survive a change of day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgbio import Array, Labels
from ecgbio_plugins.embedding.heads import Head
from ecgbio_plugins.embedding.network import unit_length
from ecgbio_plugins.embedding.training.visits import first_places, visit_changes

_DIMENSIONS = 61
_SHRINKAGE = 2.0  # mean eigenvalues added to the diagonal of the changes' covariance
_FLATTENING = 0.15  # 0.5 would give all directions about the same variance among people
_COHORT_PER_SET = 400
_SMALLEST_COHORT = 100
_FULL_SET = 30  # people; a smaller data set has less than a full share


def fit_head(joined: Array, labels: Labels, spread: float, *, for_one_lead: bool = True) -> Head:
    """Fit a head to the ensemble's outputs for training recordings.

    Every data set counts the same, so that a small one of a new device is not drowned.

    Args:
        joined: The ensemble's outputs, with a row for each recording.
        labels: The labels of those recordings.
        spread: The scale of the scores, as `Head` explains.
        for_one_lead: Whether the head must decide alone. If not, it gets no cohort.
    """
    rows_by_set = [np.flatnonzero(labels.sets == number) for number in np.unique(labels.sets)]
    shares = [min(len(np.unique(labels.people[rows])), _FULL_SET) for rows in rows_by_set]
    set_means = [joined[rows].mean(axis=0) for rows in rows_by_set]
    centre = np.average(set_means, axis=0, weights=shares)
    changes = [visit_changes(joined[rows], labels[rows]).changes for rows in rows_by_set]
    whitening = _whitening(changes)

    whitened = unit_length((joined - centre) @ whitening)
    scatters = [whitened[rows].T @ whitened[rows] / len(rows) for rows in rows_by_set]
    variances, axes = np.linalg.eigh(np.average(scatters, axis=0, weights=shares))
    variances, axes = variances[-_DIMENSIONS:], axes[:, -_DIMENSIONS:]  # the largest come last
    projection = whitening @ axes / (variances / variances.mean() + 1) ** _FLATTENING
    head = Head(
        centre=centre.astype(np.float32),
        projection=projection.astype(np.float32),
        spread=spread,
        cohort=np.empty((0, _DIMENSIONS), np.float32),
        usual_distance=1.0,
    )

    cohort_rows = np.concatenate([_cohort_rows(rows, labels) for rows in rows_by_set])
    if not for_one_lead or len(cohort_rows) < _SMALLEST_COHORT:
        return head
    head = replace(head, cohort=head.directions(joined[cohort_rows]))
    distances = head.neighbour_distance(head.cohort)
    return replace(head, usual_distance=float(np.median(distances)))


def _cohort_rows(rows: Array, labels: Labels) -> Array:
    """Choose the cohort's recordings among the `rows` of one data set."""
    # One recording of each visit, so that few of anybody's neighbours are their own.
    one_per_visit = rows[first_places(labels.visits[rows])]
    stride = len(one_per_visit) // _COHORT_PER_SET + 1
    return one_per_visit[::stride]


def _whitening(changes_by_set: Sequence[Array]) -> Array:
    """Return the matrix that shrinks the directions of these changes."""
    width = changes_by_set[0].shape[1]
    covariance = np.zeros((width, width))
    for changes in filter(len, changes_by_set):
        # Large changes are scaled down, so that a few ill people do not set the directions.
        sizes = (changes**2).sum(axis=1)
        scaled = changes / np.sqrt(sizes + np.median(sizes) + 1e-12)[:, None]
        covariance += scaled.T @ scaled / max(len(scaled), 2 * _FULL_SET)
    if not covariance.any():
        return np.eye(width)
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes / np.sqrt(np.maximum(variances / variances.mean(), 0) + _SHRINKAGE))
