"""Fitting a head: finding the directions that tell people apart and survive a change of day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgbio import Array, Labels
from ecgbio_plugins.embedding.heads import Head
from ecgbio_plugins.embedding.network import unit_length
from ecgbio_plugins.embedding.training.visits import visit_changes

_DIMENSIONS = 61
_SHRINKAGE = 2.0  # mean eigenvalues added to the diagonal of the changes' covariance
_FLATTENING = 0.15  # 0.5 would give all directions about the same variance among people
_COHORT_PER_SET = 400
_SMALLEST_COHORT = 100
_FULL_SET = 30  # people; a smaller data set has less than a full share


def fit_head(joined: Array, labels: Labels, spread: float, for_one_lead: bool = True) -> Head:
    """Fit a head to the ensemble's outputs for training recordings.

    Every data set counts the same, so that a small one of a new device is not drowned.

    Args:
        joined: A row for each recording.
        labels: Their labels.
        spread: See `Head`.
        for_one_lead: Whether the head must decide alone. If not, it gets no cohort.
    """
    sets = [np.flatnonzero(labels.sets == number) for number in np.unique(labels.sets)]
    shares = [min(len(np.unique(labels.people[own])), _FULL_SET) for own in sets]
    centre = np.average([joined[own].mean(axis=0) for own in sets], axis=0, weights=shares)
    whitening = _whitening([visit_changes(joined[own], labels[own])[1] for own in sets])

    whitened = unit_length((joined - centre) @ whitening)
    scatters = [whitened[own].T @ whitened[own] / len(own) for own in sets]
    variances, axes = np.linalg.eigh(np.average(scatters, axis=0, weights=shares))
    variances, axes = variances[-_DIMENSIONS:], axes[:, -_DIMENSIONS:]
    projection = whitening @ axes / (variances / variances.mean() + 1) ** _FLATTENING
    nobody = np.empty((0, _DIMENSIONS), np.float32)
    head = Head(centre.astype(np.float32), projection.astype(np.float32), spread, nobody, 1.0)

    # One recording of each visit, so that few of anybody's neighbours are their own.
    visits = [own[np.unique(labels.visits[own], return_index=True)[1]] for own in sets]
    chosen = np.concatenate([own[:: len(own) // _COHORT_PER_SET + 1] for own in visits])
    if not for_one_lead or len(chosen) < _SMALLEST_COHORT:
        return head
    head = replace(head, cohort=head.directions(joined[chosen]))
    distances = head.neighbour_distance(head.cohort)
    return replace(head, usual_distance=float(np.median(distances)))


def _whitening(changes_by_set: Sequence[Array]) -> Array:
    """Return the matrix that shrinks the directions of these changes."""
    width = changes_by_set[0].shape[1]
    covariance = np.zeros((width, width))
    for changes in filter(len, changes_by_set):
        # Large changes are scaled down, so that a few ill people do not set the directions.
        sizes = (changes**2).sum(axis=1)
        changes = changes / np.sqrt(sizes + np.median(sizes) + 1e-12)[:, None]
        covariance += changes.T @ changes / max(len(changes), 2 * _FULL_SET)
    if not covariance.any():
        return np.eye(width)
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes / np.sqrt(np.maximum(variances / variances.mean(), 0) + _SHRINKAGE))
