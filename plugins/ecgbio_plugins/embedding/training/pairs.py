"""Drawing two views of each of many people, from different visits where they have them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgbio import Array
from ecgbio_plugins.embedding.training.views import TO_TWELVE_LEADS, Group
from ecgbio_plugins.embedding.training.visits import numbered

# How much more often a person is drawn. Twelve leads give many beats, and visits give real changes.
_ALL_LEADS_WEIGHT, _SEVERAL_VISITS_WEIGHT = 3.5, 2.0
_VIEW_CHANCES = (0.5, 0.25, 0.25)  # of each of `BEATS_PER_VIEW`
# How often each of the twelve leads stands for a person. Most users record lead I.
_LEAD_CHANCES = np.array([28, 4, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2]) / 48
# Standard deviations of what each independent lead adds to a view, as when the heart's axis turns.
_TURNED_AXIS = np.array([0.1, 0.1, 0.025, 0.015, 0, 0, 0, 0.025], np.float32)


class Batch(NamedTuple):
    """Two views of each of n people: everybody's first view, and then everybody's second.

    Attributes:
        beats: The averaged beats, shape (2 * n, 288).
        rr_s: Their R-R intervals.
        between_visits: Whether each beat's pair is of two visits.
    """

    beats: Array
    rr_s: Array
    between_visits: Array


class _People:
    """The people of one group who are trained on, with their recordings sorted by visit.

    Attributes:
        group: The views and labels of all the group's recordings.
        recordings: These people's places in the group, in order of person and then of visit.
        visit_starts: Where each visit starts in `recordings`.
        visit_sizes: How many recordings each visit has.
        n_visits: How many visits each person has.
        first_visits: Where each person's visits start in `visit_starts`.
        weights: How often each person is drawn.
    """

    def __init__(self, group: Group, allowed: Array) -> None:
        self.group = group
        labels = group.labels
        order = np.lexsort((labels.visits, labels.people))
        self.recordings = order[allowed[labels.people[order]]]
        self.visit_starts = np.flatnonzero(np.diff(labels.visits[self.recordings], prepend=-1))
        self.visit_sizes = np.diff(self.visit_starts, append=len(self.recordings))
        person_of_visit = numbered(labels.people[self.recordings[self.visit_starts]])
        self.n_visits = np.bincount(person_of_visit)
        self.first_visits = np.cumsum(self.n_visits) - self.n_visits
        self.weights = np.where(self.n_visits > 1, _SEVERAL_VISITS_WEIGHT, 1.0)
        if group.has_all_leads:
            self.weights *= _ALL_LEADS_WEIGHT

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return the arrays of a `Batch` of n people, each with the first axes (2, n)."""
        chances = self.weights / self.weights.sum()
        people = rng.choice(len(chances), n, replace=False, p=chances)
        recordings = self._two_recordings(people, rng)
        # The views are of different halves, so that they share no beat even in one recording.
        first_halves = rng.integers(2, size=n)
        halves = np.stack([first_halves, 1 - first_halves])
        lengths = rng.choice(len(_VIEW_CHANCES), (2, n), p=_VIEW_CHANCES)

        views = self.group.views
        leads = views.parts[recordings, halves, lengths]
        if self.group.has_all_leads:
            leads = _lead_mixes(n, rng)[:, :, None] @ leads
        beats = leads[:, :, 0]  # of the one lead that is left
        between_visits = np.tile(self.n_visits[people] > 1, (2, 1))
        return beats, views.parts_rr_s[recordings, halves, lengths], between_visits

    def _two_recordings(self, people: Array, rng: np.random.Generator) -> Array:
        """Return two recordings of each person, of different visits if they have several."""
        counts = self.n_visits[people]
        first = rng.integers(counts)
        later_by = 1 + rng.integers(np.maximum(counts - 1, 1))
        second = (first + later_by) % counts
        visits = np.stack([first, second]) + self.first_visits[people]
        return self.recordings[self.visit_starts[visits] + rng.integers(self.visit_sizes[visits])]


def _lead_mixes(n: int, rng: np.random.Generator) -> Array:
    """Return for both views of n people the weight of each independent lead, shape (2, n, 8)."""
    leads = rng.choice(len(_LEAD_CHANCES), n, p=_LEAD_CHANCES)
    mixes = TO_TWELVE_LEADS[leads]
    return np.asarray(mixes + _TURNED_AXIS * rng.standard_normal((2, *mixes.shape), np.float32))


class Pairs:
    """Draws batches of up to `size` people, from those in the mask `allowed`."""

    def __init__(self, groups: Sequence[Group], allowed: Array, size: int) -> None:
        self._people = [
            _People(group, allowed) for group in groups if allowed[group.labels.people].any()
        ]
        total = sum(people.weights.sum() for people in self._people)
        self._counts = []
        for people in self._people:
            by_weight = max(round(size * people.weights.sum() / total), 1)
            self._counts.append(min(len(people.weights), by_weight))

    def draw(self, rng: np.random.Generator) -> Batch:
        """Return a batch, in which each group has its share of the people."""
        drawn = [people.draw(n, rng) for people, n in zip(self._people, self._counts, strict=True)]
        beats, rr_s, between_visits = (
            np.concatenate(of_groups, axis=1) for of_groups in zip(*drawn, strict=True)
        )
        return Batch(beats.reshape(-1, beats.shape[2]), rr_s.ravel(), between_visits.ravel())
