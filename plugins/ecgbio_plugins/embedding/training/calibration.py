"""Thresholds from people who were kept out of training."""

from collections.abc import Sequence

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


def _measured(people: Array) -> dict[float, float]:
    """Return Fisher's transform of the cosine at each false match rate that the pairs resolve."""
    scores = np.arctanh(np.minimum((people @ people.T)[np.triu_indices(len(people), 1)], 0.9999))
    rates = [rate for rate in _MEASURED if rate * len(scores) >= _MIN_FALSE_MATCHES]
    return {rate: float(np.quantile(scores, 1 - rate)) for rate in rates}


def thresholds(strangers: Array, groups: Sequence[Array] = ()) -> list[tuple[float, float]]:
    """Return pairs of false match rate and cosine.

    Below 0.1%, pairs of records by one unnamed person outnumber false matches, so those rates are
    extrapolated along a normal tail. If one of the small `groups`, from other devices, is more
    alike than the strangers are, the whole table is raised by that much.
    """
    table = _measured(strangers)
    if 0.001 in table:
        line = np.polyfit(ndtri([0.01, 0.001]), [table[0.01], table[0.001]], 1)
        table |= {10.0**-k: float(np.polyval(line, ndtri(10.0**-k))) for k in range(4, 13)}
    gaps = [
        [z - table[r] for r, z in _measured(g).items() if r in table and r <= 0.1] for g in groups
    ]
    raised = max([0.0, *(float(np.mean(own)) for own in gaps if own)])
    return [(rate, float(np.tanh(z + raised))) for rate, z in sorted(table.items())]
