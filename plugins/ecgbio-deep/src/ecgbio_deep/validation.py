"""Judging an embedding on people whom it was not trained on."""

import numpy as np

from ecgbio import Array
from ecgbio_deep.examples import Examples

_MOST_ROWS = 2000  # every pair of them is scored
_LEAST_SPREAD = 1e-9


def separation(embeddings: Array, held_out: Examples) -> float:
    """Return d′: how far genuine cosines lie above impostors', in standard deviations.

    On a few people this is steadier than an error rate, which moves only when a pair changes
    sides. Genuine pairs come from two visits; failing that from two recordings, or two rows.
    """
    step = len(embeddings) // _MOST_ROWS + 1
    rows = np.arange(0, len(embeddings), step)
    cosines = embeddings[rows] @ embeddings[rows].T
    same_person = _same(held_out.people[rows])
    impostor = cosines[~same_person]
    for occasions in (held_out.visits[rows], held_out.recordings[rows], rows):
        is_genuine = same_person & ~_same(occasions)
        if is_genuine.any():
            return _d_prime(cosines[is_genuine], impostor)
    # With one row each there is no genuine pair. The best that can be asked is to spread them out.
    return float(1 - impostor.mean())


def _d_prime(genuine: Array, impostor: Array) -> float:
    spread = np.sqrt((genuine.var() + impostor.var()) / 2)
    return float((genuine.mean() - impostor.mean()) / max(spread, _LEAST_SPREAD))


def _same(labels: Array) -> Array:
    """Tell for each pair of rows whether they have the same label."""
    return labels[:, None] == labels
