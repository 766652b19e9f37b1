"""A gallery's pipeline, fitted on one revision of its people."""

import bisect
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from importlib.metadata import version
from typing import NamedTuple, TypeVar

import numpy as np

import ecgbio
from ecgbio._data.names import as_known
from ecgbio._gallery.ledger import Ledger
from ecgbio._gallery.packing import StoredPeople, template_of
from ecgbio._gallery.provenance import portable_identity, stage_versions
from ecgbio._gallery.store import Store
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, fitted, learned_state, restored
from ecgbio._system.hashing import digest
from ecgbio._types.errors import UnknownSubject, UnusableSignal, unknown
from ecgbio._types.features import Array

T = TypeVar("T")


def is_personal(spec: Spec) -> bool:
    """Tell whether a person's score depends on their own recordings alone."""
    return not spec.root.learns_from_enrolment() and spec.root.decide == "mean"


class _UpdatedPerson(NamedTuple):
    """Somebody who was updated since the people were loaded, with a fit on them alone."""

    templates: list[Template]
    tree: Node
    n_updates: int


class Matcher:
    """Fits on a gallery's people, or takes up the stored fit, and follows their updates.

    Args:
        spec: The pipeline.
        people: A store to load, or people who are kept in memory alone.

    Attributes:
        revision: The revision of the store that was loaded.
        enrolment: The enrolled people, as they were loaded.
        subjects: Their names, in the order of the scores.
        background: The background people, if any.
        tree: The pipeline, fitted on `enrolment`.
        calibrates_itself: Whether enough enrolled people go before the pipeline's own thresholds.
        is_personal: Whether a person's score depends on nobody else; an update then needs no fit.
    """

    def __init__(self, spec: Spec, people: Store | StoredPeople) -> None:
        self.spec = spec
        self._store: Store | None = None
        if isinstance(people, Store):
            self._store = people
            ledger, loaded = people.load()
        else:
            ledger, loaded = Ledger(), people
        if loaded.enrolled is None:
            raise UnknownSubject(
                f"{self._store and self._store.path}: nobody is enrolled; use `ecgbio enroll`"
            )
        self.revision, self._n_updates = ledger.revision, ledger.n_updates
        self.enrolment, self.background = loaded.enrolled, loaded.background
        self.subjects = self.enrolment.subjects
        self.calibrates_itself = not self._store or bool(self._store.about.get("calibrates_itself"))
        self.is_personal = is_personal(spec)
        self._loaded_updates = list(loaded.updates)
        self._updated: dict[int, _UpdatedPerson] = {}
        self.tree = self._fit()

    @cached_property
    def settled_enrolment(self) -> Enrolment:
        """The recordings that stay the same throughout a revision, and so may set thresholds.

        Where an update needs no new fit it brings no new revision, so updates are left out there.
        """
        if not (self.is_personal and self._loaded_updates):
            return self.enrolment
        is_kept = np.ones(len(self.enrolment), bool)
        is_kept[self._loaded_updates] = False
        return self.enrolment.keeping(is_kept)

    def is_unsettled(self, column: int) -> bool:
        """Tell whether a person has recordings that `settled_enrolment` leaves out."""
        was_loaded_updated = column in self.enrolment.labels[self._loaded_updates]
        return self.is_personal and (was_loaded_updated or column in self._updated)

    def n_updates_of(self, column: int) -> int:
        """Return how many of a person's updates were taken in since the people were loaded."""
        return self._updated[column].n_updates if column in self._updated else 0

    def fit_of(self, column: int) -> Node:
        """Return the pipeline fitted on one person alone, as they are now."""
        if column in self._updated:
            return self._updated[column].tree
        return self._alone(self.templates(column))

    def catch_up(self, ledger: Ledger) -> bool:
        """Take in the updates since the last call. Return False if that takes a new `Matcher`."""
        n_missed = ledger.n_updates - self._n_updates
        if ledger.revision != self.revision or n_missed > len(ledger.updates):
            return False
        first_missed = len(ledger.updates) - n_missed
        for update in ledger.updates[first_missed:]:
            assert self._store is not None
            rows = self._store.rows_of(update.subject)
            new = [row for row in rows if (row.number, row.mark) == (update.number, update.mark)]
            if not new:  # a later update has replaced it already
                return False
            column = self.column_of(update.subject)
            earlier = enumerate(self.templates(column))
            kept = [template for place, template in earlier if place != update.dropped]
            templates = [*kept, template_of(new[0].packed)]
            n_updates = self.n_updates_of(column) + 1
            self._updated[column] = _UpdatedPerson(templates, self._alone(templates), n_updates)
            self._n_updates += 1
        return True

    def templates(self, column: int) -> list[Template]:
        """Return a person's recordings, oldest first."""
        if column in self._updated:
            return self._updated[column].templates
        # The labels are sorted, so a person's recordings end where the next person's start.
        start, end = self.enrolment.labels.searchsorted([column, column + 1])
        return [self.enrolment.template(place) for place in range(start, end)]

    def score(self, probe: Template, column: int) -> float:
        """Score a probe against one person."""
        if column in self._updated:
            return float(self._updated[column].tree.score(probe).total[0])
        return float(self.tree.score(probe).total[column])

    def scores(self, probe: Template) -> Array:
        """Score a probe against everybody."""
        total = self.tree.score(probe).total
        for column in self._updated:
            with suppress(UnusableSignal):  # this person shares no lead with it, and stays last
                total[column] = self.score(probe, column)
        return total

    def score_if_enrolled_with(
        self, templates: list[Template], probe: Template, column: int
    ) -> float:
        """Score a probe against one person, as if they had only these recordings."""
        if self.is_personal:
            return float(self._alone(templates).score(probe).total[0])
        everybody = self.enrolment_with(self.subjects[column], templates)
        return float(fitted(self.spec, everybody, self.background).score(probe).total[column])

    def enrolment_with(self, subject: str, templates: list[Template]) -> Enrolment:
        """Return the people as loaded, but with just these recordings under one name."""
        names = [self.subjects[label] for label in self.enrolment.labels]
        others = [place for place, name in enumerate(names) if name != subject]
        return Enrolment.of(
            [*map(self.enrolment.template, others), *templates],
            [names[place] for place in others] + [subject] * len(templates),
        )

    def _alone(self, templates: list[Template]) -> Node:
        return fitted(self.spec, Enrolment.of(templates, [""] * len(templates)), self.background)

    def find(self, subject: str) -> int | None:
        """Return a person's place among the scores, or None if they are not enrolled."""
        column = bisect.bisect_left(self.subjects, subject)
        if column < len(self.subjects) and self.subjects[column] == subject:
            return column
        known = as_known(subject, self.subjects)
        return None if known == subject else self.find(known)

    def column_of(self, subject: str) -> int:
        """Return an enrolled person's place among the scores."""
        column = self.find(subject)
        if column is None:
            raise UnknownSubject(unknown("subject", subject, self.subjects))
        return column

    def derived(self, what: str, compute: Callable[[], T]) -> T:
        """Return something that follows from the people, computing and storing it if need be."""
        if self._store is None:
            return compute()
        value = self._store.recall(f"{what} {self._code}", self.revision)
        if value is None:
            value = compute()
            self._store.remember(f"{what} {self._code}", self.revision, value)
        return value

    def _fit(self) -> Node:
        if self._store is None or not self.spec.root.learns_from_enrolment():
            return fitted(self.spec, self.enrolment, self.background)
        name = f"fit {self._code}"
        if (state := self._store.recall(name, self.revision)) is not None:
            return restored(self.spec, self.enrolment, self.background, state)
        tree = fitted(self.spec, self.enrolment, self.background)
        self._store.remember(name, self.revision, learned_state(tree))
        return tree

    @cached_property
    def _code(self) -> str:
        """A hash of the code that learns. What another version learned is fitted again."""
        versions = ecgbio.__version__, version("scikit-learn"), stage_versions(self.spec)
        return digest(portable_identity(self.spec), versions)
