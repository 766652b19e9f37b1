"""From the ensemble's joined outputs to the 62 numbers that describe a beat's shape."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array
from ecgbio_plugins.embedding.network import unit_length

_NEIGHBOURS = 20
_SKIPPED_NEAREST = 3  # the very nearest may be the same person's recordings
# An unusual beat may only come from an unfamiliar device, so it gets little credit for that.
_CROWDING_RANGE = (0.9, 1.5)


@dataclass(frozen=True)
class PlainHead:
    """Model 1's head: a projection on the principal components.

    Attributes:
        projection: The components, shape (n_joined, 62).
    """

    projection: Array

    def shapes(self, joined: Array) -> Array:
        """Return a unit vector for each row."""
        return unit_length(joined @ self.projection)


@dataclass(frozen=True)
class Head:
    """Model 2's head. A shape is a direction of 61 numbers, and a last number that all share.

    The cosine of two shapes is about 1 - `spread` * (1 - the cosine of their directions). So
    `spread` sets the scale of the scores, and any classifier that takes cosines gets that scale.

    Attributes:
        centre: The average person's joined outputs, shape (n_joined,).
        projection: Shrinks the directions in which people change between visits, shape
            (n_joined, 61).
        spread: The share of a shape's squared length that its direction takes.
        cohort: The directions of training people, shape (n, 61). Where they crowd, the spread is
            widened, so that a common kind of beat has to match more closely. It may be empty.
        usual_distance: The `neighbour_distance` at which the spread is not changed.
    """

    centre: Array
    projection: Array
    spread: float
    cohort: Array
    usual_distance: float

    def directions(self, joined: Array) -> Array:
        """Return a unit vector for each row, shape (n, 61)."""
        return unit_length((joined - self.centre) @ self.projection)

    def neighbour_distance(self, directions: Array) -> Array:
        """Return the mean cosine distance from each direction to its neighbours in the cohort."""
        cosines = np.sort(directions @ self.cohort.T, axis=1)
        of_others = cosines[:, :-_SKIPPED_NEAREST]
        return np.asarray(1 - of_others[:, -_NEIGHBOURS:].mean(axis=1))

    def shapes(self, joined: Array) -> Array:
        """Return a unit vector for each row, shape (n, 62)."""
        directions = self.directions(joined)
        spread = np.full((len(joined), 1), self.spread, np.float32)
        if len(self.cohort):
            distance = np.maximum(self.neighbour_distance(directions), 1e-6)
            spread *= np.clip(self.usual_distance / distance, *_CROWDING_RANGE)[:, None]
        return np.hstack([directions * np.sqrt(spread), np.sqrt(1 - spread)])
