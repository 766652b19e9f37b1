"""A gallery's pipeline, fitted on one revision of its people."""

import bisect
from collections.abc import Callable
from functools import cached_property
from importlib.metadata import version
from typing import TypeVar

import ecgbio
from ecgbio._gallery.provenance import portable_identity, stage_versions
from ecgbio._gallery.store import Store
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, fitted, learned_state, restored
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, unknown

T = TypeVar("T")


class Matcher:
    """Loads the people of a store, and fits on them or takes up the stored fit.

    Attributes:
        spec: The pipeline.
        revision: The revision of the store that was loaded.
        enrolment: The enrolled people.
        subjects: Their names, in the order of the scores.
        background: The background people, if any.
        tree: The fitted pipeline.
    """

    def __init__(self, spec: Spec, store: Store) -> None:
        self.spec, self._store = spec, store
        self.revision, enrolment, self.background = store.load()
        if enrolment is None:
            raise EcgbioError(f"{store.path}: nobody is enrolled; use `ecgbio enroll`")
        self.enrolment, self.subjects = enrolment, enrolment.subjects
        self.tree = self._fit()

    def column_of(self, subject: str) -> int:
        """Return a person's place among the scores."""
        column = bisect.bisect_left(self.subjects, subject)
        if list(self.subjects[column : column + 1]) != [subject]:
            raise EcgbioError(unknown("subject", subject, self.subjects))
        return column

    def derived(self, what: str, compute: Callable[[], T]) -> T:
        """Return something that follows from the people, computing and storing it if need be."""
        value = self._store.recall(f"{what} {self._code}", self.revision)
        if value is None:
            value = compute()
            self._store.remember(f"{what} {self._code}", self.revision, value)
        return value

    def _fit(self) -> Node:
        if not self.spec.root.learns_from_enrolment():
            return fitted(self.spec, self.enrolment, self.background)
        name = f"fit {self._code}"
        if (state := self._store.recall(name, self.revision)) is not None:
            return restored(self.spec, self.enrolment, self.background, state)
        tree = fitted(self.spec, self.enrolment, self.background)
        self._store.remember(name, self.revision, learned_state(tree))
        return tree

    @cached_property
    def _code(self) -> str:
        """Names the code that learns. What another version learned is never used, but refitted."""
        versions = ecgbio.__version__, version("scikit-learn"), stage_versions(self.spec)
        return digest(portable_identity(self.spec), versions)
