"""Enrolling, verifying and identifying people."""

import bisect
import math
import os
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ecgbio._gallery import monitoring, provenance
from ecgbio._gallery.decisions import Decision
from ecgbio._gallery.matcher import Matcher
from ecgbio._gallery.packing import pack
from ecgbio._gallery.store import Store, create
from ecgbio._pipeline.enrolment import Template, check_widths
from ecgbio._pipeline.extraction import TemplateMaker
from ecgbio._pipeline.parser import SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._types.errors import EcgbioError, unknown
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

DEFAULT_FMR = 0.01
DEFAULT_FPIR = 0.05


class Gallery:
    """Enrolled people in one SQLite file, which the first enrolment creates.

    Args:
        path: The file.
        pipeline: As for `Pipeline`; by default "embedding". An existing gallery keeps its own.
        key: A secret that encrypts the stored features.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        pipeline: SpecLike | Pipeline | None = None,
        *,
        key: str | bytes | None = None,
    ) -> None:
        if key is not None and not key:
            raise EcgbioError("the key is empty; give a secret, or no key at all")
        self._path = Path(path)
        self._key = key.encode() if isinstance(key, str) else key
        self._asked = pipeline if isinstance(pipeline, Pipeline | None) else Pipeline(pipeline)
        self._matcher: Matcher | None = None
        if self._path.exists():
            self._store  # noqa: B018 - a bad file or key is reported at once

    def __repr__(self) -> str:
        return f"Gallery({str(self._path)!r})"

    @cached_property
    def _store(self) -> Store:
        store = Store(self._path, self._key)
        own = store.about["spec"]
        # Compared as resolved now, since a later release may add parameters with defaults.
        if (
            self._asked
            and self._asked.spec != provenance.reopen_pipeline(store.about, self._path).spec
        ):
            raise EcgbioError(
                f"{self._path} was made with the pipeline {own['name']}, and {self._asked.name} as "
                "given differs from it; leave out --pipeline, or use a new gallery"
            )
        return store

    @cached_property
    def pipeline(self) -> Pipeline:
        """The pipeline whose features are stored."""
        if self._path.exists():
            return provenance.reopen_pipeline(self._store.about, self._path)
        self._asked = self._asked or Pipeline()
        return self._asked

    @cached_property
    def _templates(self) -> TemplateMaker:
        return TemplateMaker(spec_of(self.pipeline))

    def subjects(self) -> dict[str, int]:
        """Return how many recordings each enrolled person has."""
        return self._store.counts()

    def enroll(self, subject: str, *recordings: Recording) -> None:
        """Add recordings of a new or known person. On return they are all on disk; else none is."""
        self.enroll_many((subject, recording) for recording in recordings)

    def enroll_many(
        self, pairs: Iterable[tuple[str, Recording | Template]], *, background: bool = False
    ) -> None:
        """Add pairs of subject and recording, or features from `pipeline.extract`, all or none.

        Background people are never matched. They set thresholds, and serve as the population for
        classifiers that use one.
        """
        records, widths = [], set()
        for subject, recording in pairs:
            if not isinstance(subject, str) or not subject.strip() or not subject.isprintable():
                raise EcgbioError(f"a subject's name must be printable text, not {subject!r}")
            template = self._templates.make(recording)
            widths.add(tuple(features.values.shape[1] for features in template))
            records.append((subject, pack(template)))
        if not records:
            raise EcgbioError("there is nothing to enrol; give at least one recording")
        for column in zip(*widths, strict=True):
            check_widths(set(column))
        if not self._path.exists():
            create(self._path, provenance.describe_pipeline(self._templates.spec), self._key)
        self._store.add(records, list(widths.pop()), background)

    def remove(self, subject: str) -> None:
        """Erase a person, and everything that was fitted on them, from the file."""
        self._matcher = None
        if not self._store.remove(subject):
            raise EcgbioError(unknown("subject", subject, self.subjects()))

    def verify(
        self,
        subject: str,
        recording: Recording | Template,
        *,
        fmr: float = DEFAULT_FMR,
        personal: bool = False,
        threshold: float | None = None,
    ) -> Decision:
        """Decide whether a recording, or its features from `pipeline.extract`, is this person's.

        Args:
            fmr: The share of impostors that may be accepted.
            personal: Set the threshold from strangers' scores against this person alone.
            threshold: A score to use instead of a calibrated one.
        """
        matcher = self._fitted()
        column = self._column(matcher, subject)
        score = float(matcher.tree.score(self._templates.make(recording)).total[column])
        if threshold is None:
            threshold = matcher.threshold(fmr, column if personal else None)
        return Decision(_status(score >= _finite(threshold)), subject, score, threshold)

    def identify(
        self,
        recording: Recording | Template,
        *,
        top: int = 5,
        fpir: float | None = None,
        threshold: float | None = None,
    ) -> Decision:
        """Find whose a recording is. A best score that two people share matches nobody.

        Args:
            top: How many candidates to list.
            fpir: The share of strangers that may match anybody, whatever the gallery's size. By
                default 5%, or less if that would let any one person be matched by over 1%.
            threshold: A score to use instead of a calibrated one.
        """
        if top < 1:
            raise EcgbioError(f"top must be 1 or more, not {top}")
        if fpir is not None and not 0 < fpir < 1:
            raise EcgbioError(f"fpir is a fraction between 0 and 1, such as 0.05, not {fpir}")
        matcher = self._fitted()
        scores = matcher.tree.score(self._templates.make(recording)).total
        if threshold is None:
            fmr = -math.expm1(math.log1p(-(fpir or DEFAULT_FPIR)) / len(scores))
            threshold = matcher.threshold(fmr if fpir else min(fmr, DEFAULT_FMR))
        best = [(matcher.subjects[i], float(scores[i])) for i in _highest(scores, max(top, 2))]
        (subject, score), tied = best[0], len(best) > 1 and best[1][1] == best[0][1]
        matched = score >= _finite(threshold) and not tied
        return Decision(
            _status(matched), subject if matched else None, score, threshold, tuple(best[:top])
        )

    def monitor(
        self,
        subject: str,
        signal: Recording | Iterable[Recording],
        *,
        fmr: float = DEFAULT_FMR,
        personal: bool = False,
        threshold: float | None = None,
    ) -> Iterator[Decision]:
        """Verify every two seconds, on the last eight, as consecutive chunks of a signal arrive."""
        matcher = self._fitted()
        column = self._column(matcher, subject)
        if threshold is None:
            threshold = matcher.threshold(fmr, column if personal else None)
        return monitoring.follow(
            [signal] if isinstance(signal, Recording) else signal,
            self._templates,
            partial(self.verify, subject, threshold=threshold),
            Decision("waiting", subject, None, _finite(threshold)),
        )

    def _fitted(self) -> Matcher:
        revision = self._store.revision()
        if self._matcher is None or self._matcher.revision != revision:
            self._matcher = None  # free a large gallery before loading it again
            self._matcher = Matcher(self._templates.spec, self._store)
        return self._matcher

    @staticmethod
    def _column(matcher: Matcher, subject: str) -> int:
        column = bisect.bisect_left(matcher.subjects, subject)
        if list(matcher.subjects[column : column + 1]) != [subject]:
            raise EcgbioError(unknown("subject", subject, matcher.subjects))
        return column


def _status(accepted: bool) -> str:
    return "accepted" if accepted else "rejected"


def _finite(threshold: float) -> float:
    if not math.isfinite(threshold):
        raise EcgbioError(f"a threshold must be a finite number, not {threshold}")
    return threshold


def _highest(scores: Array, count: int) -> Array:
    """Return the places of the best scores, best first, without sorting a million of them."""
    sample = scores[:: len(scores) // max(4096, 2 * count) + 1]
    floor = np.sort(sample)[-min(count, len(sample))]
    places = np.flatnonzero(scores >= floor)
    return places[np.argsort(-scores[places], kind="stable")[:count]]
