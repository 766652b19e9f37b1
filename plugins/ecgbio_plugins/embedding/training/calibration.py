"""Thresholds from people who were kept out of training."""

import numpy as np
from scipy.special import ndtri

from ecgbio import Array

_MEASURED = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_MIN_FALSE_MATCHES = 10


def typical_half(strangers: Array) -> Array:
    """Keep the people with the most look-alikes.

    The training sets hold many unusual hearts, which match nobody and would make a threshold too
    lenient for a group of healthy people.
    """
    likeness = np.quantile(strangers @ strangers.T, 0.9, axis=1)
    return strangers[likeness >= np.median(likeness)]


def thresholds(strangers: Array) -> list[tuple[float, float]]:
    """Return pairs of false match rate and cosine.

    Below 0.1%, pairs of records by one unnamed person outnumber false matches. Those rates are
    extrapolated, taking Fisher's transform of the cosine to have a normal tail.
    """
    scores = (strangers @ strangers.T)[np.triu_indices(len(strangers), 1)]
    rates = [rate for rate in _MEASURED if rate * len(scores) >= _MIN_FALSE_MATCHES]
    table = {rate: float(np.quantile(scores, 1 - rate)) for rate in rates}
    if 0.001 in table:
        line = np.polyfit(ndtri([0.01, 0.001]), np.arctanh([table[0.01], table[0.001]]), 1)
        table |= {10.0**-k: float(np.tanh(np.polyval(line, ndtri(10.0**-k)))) for k in range(4, 13)}
    return sorted(table.items())
