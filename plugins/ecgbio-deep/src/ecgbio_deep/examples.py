"""The rows that a network is trained on, and the batches drawn from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ecgbio import Array, EcgbioError, Recording, TrainingRecordings, UnusableSignal
from ecgbio_deep.inputs import standardized

Cut = Callable[[Recording], tuple[Array, Array]]

_MOST_ROWS = 64  # of one recording, so that a long one fills neither memory nor an epoch
_FEWEST_HELD_OUT = 3


@dataclass(frozen=True)
class Examples:
    """Standardised inputs, shape (n_rows, n_leads, n_samples), and each row's labels.

    People and visits are numbered from 0 without gaps.
    """

    inputs: Array
    people: Array
    visits: Array
    recordings: Array

    @classmethod
    def of(cls, training: TrainingRecordings, cut: Cut) -> "Examples":
        """Cut up every training recording. Those that cannot be cut are left out."""
        results = training.map(partial(_inputs_or_reason, cut))
        usable = {i: result for i, result in enumerate(results) if isinstance(result, np.ndarray)}
        labels = training.labels
        if (n_people := len(set(labels.people[list(usable)]))) < 2:
            reasons = [result for result in results if isinstance(result, str)]
            why = f" ({len(reasons)} recordings are unusable: {reasons[0]})" if reasons else ""
            raise EcgbioError(
                f"a network learns to tell people apart, so it needs at least 2 training people, "
                f"and has {n_people}{why}; train on more people"
            )
        source = np.repeat(list(usable), [len(rows) for rows in usable.values()])
        inputs = np.concatenate(list(usable.values()))
        return cls(
            inputs, _numbered(labels.people[source]), _numbered(labels.visits[source]), source
        )

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def n_people(self) -> int:
        return len(self._visits_of_person)

    def split(self, share: float, rng: np.random.Generator) -> tuple["Examples", "Examples | None"]:
        """Return the rows to learn from, and those of a share of the people, if that is enough."""
        n_held_out = round(share * self.n_people)
        if n_held_out < _FEWEST_HELD_OUT:
            return self, None
        # People with repeat visits are the better judges, but half of them must stay to teach.
        order = rng.permutation(self.n_people)
        returns = np.array([len(self._visits_of_person[person]) > 1 for person in order])
        returning, others = order[returns], order[~returns]
        half = len(returning) // 2
        chosen = np.concatenate([returning[:half], others, returning[half:]])[:n_held_out]
        aside = np.isin(self.people, chosen)
        return self._only(~aside), self._only(aside)

    def batch(self, size: int, rng: np.random.Generator) -> Array:
        """Return the indices of pairs of rows, each of one person and if possible of two visits."""
        rows = []
        for person in np.resize(rng.permutation(self.n_people), size // 2):
            visits = rng.permutation(self._visits_of_person[person])
            for visit in (visits[0], visits[-1]):
                own = self._rows_of_visit[visit]
                rows.append(own[rng.integers(len(own))])
        return np.array(rows)

    def visit_changes(self) -> Array:
        """Return how the mean input of each repeat visit differs from its person's mean."""
        changes = [np.empty((0, *self.inputs.shape[1:]), np.float32)]
        for visits in self._visits_of_person:
            if len(visits) > 1:
                means = np.array([self.inputs[self._rows_of_visit[v]].mean(axis=0) for v in visits])
                changes.append(means - means.mean(axis=0))
        return np.concatenate(changes)

    def _only(self, rows: Array) -> "Examples":
        people, visits = _numbered(self.people[rows]), _numbered(self.visits[rows])
        return Examples(self.inputs[rows], people, visits, self.recordings[rows])

    @cached_property
    def _rows_of_visit(self) -> list[Array]:
        return _grouped(self.visits)

    @cached_property
    def _visits_of_person(self) -> list[Array]:
        return _grouped(self.people[[rows[0] for rows in self._rows_of_visit]])


def _inputs_or_reason(cut: Cut, recording: Recording) -> Array | str:
    try:
        inputs, _ = cut(recording)
    except UnusableSignal as error:
        return str(error)
    kept = np.linspace(0, len(inputs) - 1, min(len(inputs), _MOST_ROWS)).round().astype(int)
    return standardized(inputs[kept]) if np.isfinite(inputs).all() else "samples are missing"


def _numbered(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


def _grouped(labels: Array) -> list[Array]:
    """Return the indices that have each label."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
