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
    rows = np.arange(0, len(embeddings), len(embeddings) // _MOST_ROWS + 1)
    cosines = embeddings[rows] @ embeddings[rows].T
    one_person = _same(held_out.people[rows])
    for occasions in (held_out.visits[rows], held_out.recordings[rows], rows):
        if (pairs := one_person & ~_same(occasions)).any():
            genuine, impostor = cosines[pairs], cosines[~one_person]
            spread = np.sqrt((genuine.var() + impostor.var()) / 2)
            return float((genuine.mean() - impostor.mean()) / max(spread, _LEAST_SPREAD))
    # With one row each there is no genuine pair. The best that can be asked is to spread them out.
    return float(1 - cosines[~one_person].mean())


def _same(labels: Array) -> Array:
    return labels[:, None] == labels
