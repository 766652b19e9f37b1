"""How real people's beats change between visits, and lending those changes to others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgbio import Array, Labels
from ecgbio_plugins.embedding.training.batches import network_inputs
from ecgbio_plugins.embedding.training.views import Group
from ecgbio_plugins.matching.classes import class_means

_KEPT_SHARE = 0.9  # the largest changes are illness or a wrong label, and are dropped
_MIXED_LEADS = 17
_MOST_LENDING = 5000  # recordings of one data set, each of which lends a change in every lead
# How often a twelve-lead set's changes are offered, against 1 for those of a one-lead set.
_FIRST_LEAD_SHARE, _OTHERS_SHARE = 0.25, 2.0
_CANDIDATES = 32
_BEATS_PER_DRAW = 48  # which choose among the same candidates
_OUTLINE = slice(4, None, 4)  # enough of a beat to tell which others it resembles


def numbered(labels: Array) -> Array:
    """Return the labels counted from 0, without gaps."""
    return np.unique(labels, return_inverse=True)[1]


def first_places(labels: Array) -> Array:
    """Return where each label first occurs, in order of label."""
    return np.unique(labels, return_index=True)[1]


class VisitChanges(NamedTuple):
    """The mean row of each visit, and how it differs from that person's mean visit."""

    visits: Array
    changes: Array


def visit_changes(rows: Array, labels: Labels) -> VisitChanges:
    """Return the mean row of each visit, and how it differs from that person's mean visit.

    People with one visit are left out. Differences are scaled up for the part that the visit itself
    has in the mean, so that they are equally large for any number of visits.
    """
    if not len(rows):
        return VisitChanges(rows, rows)
    visits = class_means(rows, numbered(labels.visits))
    people = numbered(labels.people[first_places(labels.visits)])
    counts = np.bincount(people)[people]
    repeated = counts > 1
    changes = (visits - class_means(visits, people)[people])[repeated]
    gains = np.sqrt(counts[repeated] / (counts[repeated] - 1)).astype(rows.dtype)
    return VisitChanges(visits[repeated], changes * gains[:, None])


def with_several_visits(labels: Labels) -> Array:
    """Tell for each recording whether its person has more than one visit."""
    people = numbered(labels.people)
    counts = np.bincount(people[first_places(labels.visits)])
    return np.asarray(counts[people] > 1)


@dataclass(frozen=True)
class RealChanges:
    """Changes between visits, at the networks' input.

    Attributes:
        outlines: A coarse copy of the beat that each change happened to, shape (n, 31).
        changes: What each change adds to a network's input, shape (n, 128).
        chances: How often each is offered.
    """

    outlines: Array
    changes: Array
    chances: Array

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return for each row a change of a similar beat: the nearest of a few random ones.

        A tall T wave changes in other ways than a flat one, so a random change would mislead.
        """
        n_draws = math.ceil(len(rows) / _BEATS_PER_DRAW)
        offered = rng.choice(len(self.changes), (n_draws, _CANDIDATES), p=self.chances)
        chosen = []
        for beats, candidates in zip(np.array_split(rows, n_draws), offered, strict=True):
            outlines = self.outlines[candidates]
            # These squared distances lack the beat's squared length, which changes no order.
            distances = (outlines**2).sum(axis=1) - 2 * beats[:, _OUTLINE] @ outlines.T
            chosen.append(candidates[distances.argmin(axis=1)])
        return np.asarray(self.changes[np.concatenate(chosen)])


def real_changes(
    groups: Sequence[Group], allowed: Array, rng: np.random.Generator
) -> RealChanges | None:
    """Collect the changes of the people in the mask `allowed`, or return None if they have none."""
    parts = []
    for group in groups:
        repeats = with_several_visits(group.labels) & allowed[group.labels.people]
        for data_set in np.unique(group.labels.sets[repeats]):
            lending = repeats & (group.labels.sets == data_set)
            lending &= lending.cumsum() <= _MOST_LENDING
            whole, rr_s = group.views.whole[lending], group.views.whole_rr_s[lending]
            for mix, share in _lead_mixes(group.views.n_leads, rng):
                rows = network_inputs(mix @ whole, rr_s)
                parts.append(_changes_in_lead(rows, group.labels[lending], share))
    if not parts:
        return None
    chances = np.concatenate([part.chances for part in parts])
    return RealChanges(
        outlines=np.vstack([part.outlines for part in parts]),
        changes=np.vstack([part.changes for part in parts]),
        chances=chances / chances.sum(),
    )


def _changes_in_lead(rows: Array, labels: Labels, share: float) -> RealChanges:
    """Return all but the largest changes of one lead, with chances that add up to `share`."""
    visits, changes = visit_changes(rows, labels)
    sizes = (changes**2).sum(axis=1)
    kept = sizes <= np.quantile(sizes, _KEPT_SHARE)
    chances = np.full(kept.sum(), share / kept.sum())
    return RealChanges(visits[kept, _OUTLINE], changes[kept], chances)


def _lead_mixes(n_leads: int, rng: np.random.Generator) -> list[tuple[Array, float]]:
    """Return the leads to take changes from, as sums of the recorded ones, each with its share."""
    first, *others = np.eye(n_leads, dtype=np.float32)
    if not others:
        return [(first, 1.0)]
    others += [_mix_from_the_left(rng) for _ in range(_MIXED_LEADS)]
    share_of_each = _OTHERS_SHARE / len(others)
    return [(first, _FIRST_LEAD_SHARE)] + [(mix, share_of_each) for mix in others]


def _mix_from_the_left(rng: np.random.Generator) -> Array:
    """Draw a lead that looks from about the left, as lead I does in differently built people."""
    lead_i = rng.uniform(0, 1)
    lead_ii = rng.normal(0.2, 0.5)
    v1_to_v4 = rng.normal(0, 0.12, 4)
    v5_and_v6 = rng.uniform(0, 0.5, 2)
    return np.array([lead_i, lead_ii, *v1_to_v4, *v5_and_v6], np.float32)
