"""Drawing two views of each of many people, from different visits where they have them."""

from collections.abc import Sequence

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


class _People:
    """The people of one group who are trained on, with their recordings sorted by visit."""

    def __init__(self, group: Group, allowed: Array) -> None:
        self.group = group
        labels = group.labels
        order = np.lexsort((labels.visits, labels.people))
        self.recordings = order[allowed[labels.people[order]]]
        self.visit_starts = np.flatnonzero(np.diff(labels.visits[self.recordings], prepend=-1))
        self.visit_sizes = np.diff(self.visit_starts, append=len(self.recordings))
        self.n_visits = np.bincount(numbered(labels.people[self.recordings[self.visit_starts]]))
        self.first_visits = np.cumsum(self.n_visits) - self.n_visits
        self.weights = np.where(self.n_visits > 1, _SEVERAL_VISITS_WEIGHT, 1.0)
        self.weights *= _ALL_LEADS_WEIGHT if group.has_all_leads else 1.0

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        who = rng.choice(len(self.weights), n, replace=False, p=self.weights / self.weights.sum())
        counts = self.n_visits[who]
        first = rng.integers(counts)
        second = (first + 1 + rng.integers(np.maximum(counts - 1, 1))) % counts
        visits = np.stack([first, second]) + self.first_visits[who]
        recordings = self.visit_starts[visits] + rng.integers(self.visit_sizes[visits])
        half = rng.integers(2, size=n)
        lengths = rng.choice(len(_VIEW_CHANCES), (2, n), p=_VIEW_CHANCES)
        chosen = self.recordings[recordings], np.stack([half, 1 - half]), lengths
        leads = self.group.views.parts[chosen]
        if self.group.has_all_leads:
            leads = _lead_mixes(n, rng)[:, :, None] @ leads
        return leads[:, :, 0], self.group.views.parts_rr_s[chosen], np.tile(counts > 1, (2, 1))


def _lead_mixes(n: int, rng: np.random.Generator) -> Array:
    """Return for both views of n people the weight of each independent lead, shape (2, n, 8)."""
    leads = rng.choice(len(_LEAD_CHANCES), n, p=_LEAD_CHANCES)
    mixes = TO_TWELVE_LEADS[leads]
    return np.asarray(mixes + _TURNED_AXIS * rng.standard_normal((2, *mixes.shape), np.float32))


class Pairs:
    """Draws batches of up to `size` of the `allowed` people, a mask."""

    def __init__(self, groups: Sequence[Group], allowed: Array, size: int) -> None:
        self._people = [_People(g, allowed) for g in groups if allowed[g.labels.people].any()]
        total = sum(people.weights.sum() for people in self._people)
        self._counts = [
            min(len(people.weights), max(round(size * people.weights.sum() / total), 1))
            for people in self._people
        ]

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return beats, their R-R intervals, and whether their pair is of two visits.

        The first half holds everybody's first view, and the second half their second.
        """
        drawn = [people.draw(n, rng) for people, n in zip(self._people, self._counts, strict=True)]
        beats, rr_s, apart = (np.concatenate(part, axis=1) for part in zip(*drawn, strict=True))
        return beats.reshape(-1, beats.shape[2]), rr_s.ravel(), apart.ravel()
