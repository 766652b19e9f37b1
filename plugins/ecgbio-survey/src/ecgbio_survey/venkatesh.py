"""Venkatesh and Jayaraman 2010: dynamic time warping."""

from dataclasses import dataclass

import numpy as np

import ecgbio
from ecgbio import Array
from ecgbio_survey.ranges import Share


@dataclass
class WarpedTemplate(ecgbio.Classifier):
    """Minus the distance to each subject's mean row, after dynamic time warping.

    Args:
        band: How far a sample may be moved, as a share of the row's length.

    Attributes:
        templates_: Each subject's mean row.
    """

    learns = False

    band: Share = 0.04

    def fit(self, values: Array, labels: Array) -> None:
        people = [values[labels == label] for label in np.unique(labels)]
        self.templates_ = np.array([rows.mean(axis=0) for rows in people])

    def score(self, values: Array) -> Array:
        length = values.shape[1]
        reach = round(self.band * length)
        # `current[j]` is the cost of the cheapest path that pairs a row's sample i with a
        # template's sample j, for all rows and subjects at once. `previous` is that for i - 1.
        # Every path starts at no cost, one step before the first samples.
        previous = {-1: np.zeros((len(values), len(self.templates_)))}
        for i in range(length):
            current: dict[int, Array] = {}
            for j in range(max(i - reach, 0), min(i + reach + 1, length)):
                ways_here = [previous.get(j - 1), previous.get(j), current.get(j - 1)]
                cheapest = np.minimum.reduce([cost for cost in ways_here if cost is not None])
                current[j] = cheapest + (values[:, i, None] - self.templates_[:, j]) ** 2
            previous = current
        return -np.sqrt(previous[length - 1])
