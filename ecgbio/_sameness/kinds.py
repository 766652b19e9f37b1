"""Putting comparisons of different kinds of recording on one scale.

Two strangers look more alike on one lead than on eight. Left like that, the few people with one
lead would be everybody's nearest rivals. So each pair of kinds gets an offset, which is the usual
likeness of its strangers, and which is subtracted before rivals are chosen.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from ecgbio._types.features import Array

_MOST_KINDS = 32  # any further ones count as one more
_PEOPLE_SAMPLED = 50  # of each kind
_FEWEST_PAIRS = 20  # of strangers, to measure an offset on


def numbered_kinds(labels: Sequence[Hashable]) -> Array:
    """Return a number for each recording's label. The commonest kind gets 0."""
    commonest = Counter(labels).most_common(_MOST_KINDS)
    numbers = {label: number for number, (label, _) in enumerate(commonest)}
    return np.array([numbers.get(label, _MOST_KINDS) for label in labels])


def sample_of_each(kinds: Array, people: Array) -> Array:
    """Choose some recordings of each kind, of different people. One kind alone needs none."""
    if not kinds.any():
        return np.empty(0, int)
    chosen = []
    for kind in np.unique(kinds):
        of_kind = np.flatnonzero(kinds == kind)
        _, first_of_each_person = np.unique(people[of_kind], return_index=True)
        step = len(first_of_each_person) // _PEOPLE_SAMPLED + 1
        chosen.append(of_kind[first_of_each_person[::step]])
    return np.concatenate(chosen)


def offsets_between(likeness: Array, kinds: Array, people: Array) -> Array:
    """Return the usual likeness of strangers for each pair of kinds, shape (n_kinds, n_kinds).

    Args:
        likeness: How alike every two sampled recordings are, shape (n_sampled, n_sampled).
        kinds: The kind of each of them.
        people: The person of each of them.
    """
    n_kinds = kinds.max(initial=0) + 1
    offsets = np.full((n_kinds, n_kinds), np.nan, np.float32)
    are_strangers = people[:, None] != people
    for first, second in np.ndindex(n_kinds, n_kinds):
        block = np.ix_(kinds == first, kinds == second)
        of_strangers = likeness[block][are_strangers[block]]
        if len(of_strangers) >= _FEWEST_PAIRS:
            offsets[first, second] = np.median(of_strangers)
    if np.isnan(offsets).all():
        return np.zeros_like(offsets)
    # Two rare kinds take the highest offset that either has with the commonest kind, or that the
    # commonest has with itself. An offset that is too high can only hide a match.
    with_commonest = np.nan_to_num(offsets[0], nan=np.nanmax(offsets))
    with_commonest = np.maximum(with_commonest, with_commonest[0])
    cautious = np.maximum.outer(with_commonest, with_commonest)
    return np.where(np.isnan(offsets), cautious, offsets)
