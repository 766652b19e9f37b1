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
    """The rows that a network learns from, and where each comes from.

    Attributes:
        inputs: The standardised inputs, shape (n_rows, n_leads, n_samples).
        people: Each row's person, numbered from 0 without gaps.
        visits: Each row's visit, numbered in the same way.
        recordings: The index of each row's recording among the training recordings.
    """

    inputs: Array
    people: Array
    visits: Array
    recordings: Array

    @classmethod
    def of(cls, training: TrainingRecordings, cut: Cut) -> "Examples":
        """Cut up every training recording. Those that cannot be cut are left out."""
        inputs_of_recording: dict[int, Array] = {}
        refusals: list[str] = []
        for index, result in enumerate(training.map(partial(_inputs_or_reason, cut))):
            if isinstance(result, str):
                refusals.append(result)
            elif result is not None:  # it is None if the recording was refused before being cut
                inputs_of_recording[index] = result
        usable, inputs = list(inputs_of_recording), list(inputs_of_recording.values())
        labels = training.labels
        _require_two_people(labels.people[usable], refusals)
        recordings = np.repeat(usable, [len(rows) for rows in inputs])
        return cls(
            inputs=np.concatenate(inputs),
            people=_numbered(labels.people[recordings]),
            visits=_numbered(labels.visits[recordings]),
            recordings=recordings,
        )

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def n_people(self) -> int:
        return len(self._visits_of_person)

    def split(self, share: float, rng: np.random.Generator) -> tuple["Examples", "Examples | None"]:
        """Return the rows to learn from, and the held-out rows of a share of the people.

        If the share is too few people, none are held out.
        """
        n_held_out = round(share * self.n_people)
        if n_held_out < _FEWEST_HELD_OUT:
            return self, None
        # People with repeat visits are the better judges, but half of them must stay to teach.
        order = rng.permutation(self.n_people)
        has_returned = np.array([len(self._visits_of_person[person]) > 1 for person in order])
        returning, others = order[has_returned], order[~has_returned]
        half = len(returning) // 2
        by_preference = np.concatenate([returning[:half], others, returning[half:]])
        is_held_out = np.isin(self.people, by_preference[:n_held_out])
        return self._only(~is_held_out), self._only(is_held_out)

    def batch(self, size: int, rng: np.random.Generator) -> Array:
        """Return the indices of pairs of rows, each of one person and if possible of two visits."""
        rows = []
        n_pairs = size // 2
        # If there are fewer people than pairs, `resize` goes through them again.
        for person in np.resize(rng.permutation(self.n_people), n_pairs):
            visits = rng.permutation(self._visits_of_person[person])
            for visit in (visits[0], visits[-1]):
                candidates = self._rows_of_visit[visit]
                rows.append(candidates[rng.integers(len(candidates))])
        return np.array(rows)

    def visit_changes(self) -> Array:
        """Return how the mean input of each repeat visit differs from its person's mean."""
        changes = [np.empty((0, *self.inputs.shape[1:]), np.float32)]
        for visits in self._visits_of_person:
            if len(visits) > 1:
                means = np.array([self._mean_input(visit) for visit in visits])
                changes.append(means - means.mean(axis=0))
        return np.concatenate(changes)

    def _mean_input(self, visit: int) -> Array:
        return self.inputs[self._rows_of_visit[visit]].mean(axis=0)

    def _only(self, rows: Array) -> "Examples":
        people, visits = _numbered(self.people[rows]), _numbered(self.visits[rows])
        return Examples(self.inputs[rows], people, visits, self.recordings[rows])

    @cached_property
    def _rows_of_visit(self) -> list[Array]:
        return _grouped(self.visits)

    @cached_property
    def _visits_of_person(self) -> list[Array]:
        first_rows = [rows[0] for rows in self._rows_of_visit]
        person_of_visit = self.people[first_rows]
        return _grouped(person_of_visit)


def _require_two_people(people: Array, refusals: list[str]) -> None:
    """Refuse to train on fewer than two people, and say why any recordings were left out."""
    n_people = len(set(people))
    if n_people >= 2:
        return
    cause = f" ({len(refusals)} recordings are unusable: {refusals[0]})" if refusals else ""
    raise EcgbioError(
        "a network learns to tell people apart, so it needs at least 2 training people, "
        f"and has {n_people}{cause}; train on more people"
    )


def _inputs_or_reason(cut: Cut, recording: Recording) -> Array | str:
    """Return inputs from all over a recording, or the reason that it gives none."""
    try:
        inputs, _ = cut(recording)
    except UnusableSignal as error:
        return str(error)
    if not np.isfinite(inputs).all():
        return "samples are missing"
    kept = np.linspace(0, len(inputs) - 1, min(len(inputs), _MOST_ROWS)).round().astype(int)
    return standardized(inputs[kept])


def _numbered(labels: Array) -> Array:
    """Number the labels from 0 without gaps."""
    _, numbers = np.unique(labels, return_inverse=True)
    return numbers


def _grouped(labels: Array) -> list[Array]:
    """Return the indices that have each label."""
    by_label = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    return np.split(by_label, ends[:-1])
