"""Enrolling, verifying and identifying people."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from ecgbio._evaluation.metrics import strangers_needed
from ecgbio._gallery import monitoring, provenance
from ecgbio._gallery.decisions import Decision, best_places
from ecgbio._gallery.intake import Intake, Taken
from ecgbio._gallery.ledger import Ledger
from ecgbio._gallery.matcher import Matcher
from ecgbio._gallery.monitoring import Evidence
from ecgbio._gallery.named_files import NamedFile, named_files, require_unchanged
from ecgbio._gallery.packing import pack
from ecgbio._gallery.provenance import is_published, was_published
from ecgbio._gallery.store import Store
from ecgbio._gallery.thresholds import Threshold, Thresholds, learns_from_background
from ecgbio._pipeline.enrolment import Template, check_widths
from ecgbio._pipeline.parser import DEFAULT_PIPELINE, SpecLike, load_spec
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import EcgbioError, log, unknown
from ecgbio._types.recording import Recording

DEFAULT_FMR = 0.01
DEFAULT_FPIR = 0.05


class Gallery:
    """Enrolled people in one SQLite file, which the first enrolment creates.

    Args:
        path: The file.
        pipeline: As for `Pipeline`; by default "embedding". An existing gallery keeps its own, even
            if the published pipeline of that name has changed since. Any other is an error.
        key: A secret that encrypts and authenticates what is stored.

    Example:
        gallery = ecgbio.Gallery("people.db")
        gallery.enroll("Ann", ecgbio.read("monday.csv"))
        assert gallery.verify("Ann", ecgbio.read("friday.csv")).accepted
        assert gallery.identify(ecgbio.read("friday.csv")).subject == "Ann"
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
        self._path, self._key = Path(path), key
        self._asked = None if pipeline is None else spec_of(pipeline)
        self._keeps_earlier_pipeline = False  # whether the one that was asked for has changed since
        self._files_at_start: list[NamedFile] = []
        self._fit: tuple[Matcher, Thresholds] | None = None
        self._opened: Store | None = None
        self._stored_spec: Spec | None = None
        if self._path.exists():
            self._open()  # a bad file or key is reported at once
        self._warnings: set[str] = set()
        if isinstance(pipeline, Pipeline) and self._keeps_earlier_pipeline:
            log.warning(
                "%s keeps the earlier %s that it was made with; extract features for it with "
                "`gallery.pipeline`, not with the Pipeline that you gave",
                path,
                pipeline.name,
            )

    def __repr__(self) -> str:
        return f"Gallery({str(self._path)!r})"

    @cached_property
    def pipeline(self) -> Pipeline:
        """The pipeline whose features are stored."""
        return Pipeline(self._intake.spec)

    def subjects(self) -> dict[str, int]:
        """Return how many recordings each enrolled person has."""
        return self._store.counts()[0]

    def enroll(self, subject: str, *recordings: Recording) -> None:
        """Add recordings of a new or known person. On return they are all on disk; else none is.

        Args:
            subject: The person's name.
            recordings: One or more of their recordings, best from several days.
        """
        self.enroll_many((subject, recording) for recording in recordings)

    def enroll_many(
        self, pairs: Iterable[tuple[str, Recording | Template]], *, background: bool = False
    ) -> None:
        """Add recordings of any number of people, all or none.

        Args:
            pairs: Each is a subject, and a recording or its features from `pipeline.extract`.
            background: Add them as background people, who are never matched. They set thresholds,
                and serve as the population for classifiers that use one.
        """
        intake = self._intake
        self._add(((_checked(name), intake.take(own)) for name, own in pairs), background)

    def remove(self, subject: str) -> None:
        """Erase a person, and everything that was fitted on them, from the file.

        Args:
            subject: The name of an enrolled or a background person.
        """
        self._fit = None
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
        """Decide whether a recording is this person's.

        Args:
            subject: Who the recording is claimed to be of.
            recording: The probe, or its features from `pipeline.extract`.
            fmr: The false match rate: the share of impostors that may be accepted.
            personal: Set the threshold from strangers' scores against this person alone.
            threshold: A score to use instead of a calibrated one.
        """
        matcher, thresholds = self._fitted()
        column = matcher.column_of(subject)
        score = float(matcher.tree.score(self._probe(recording)).total[column])
        warning = None
        if threshold is None:
            threshold, warning = self._warned(thresholds.at(fmr, column if personal else None))
        status = _status(score >= _finite(threshold))
        return Decision(status, subject, score, threshold, warning=warning)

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
            recording: The probe, or its features from `pipeline.extract`.
            top: How many candidates to list.
            fpir: The false positive identification rate: the share of strangers that may match
                anybody, whatever the gallery's size. By default 5%, or less if that would let any
                one person be matched by over 1%.
            threshold: A score to use instead of a calibrated one.
        """
        if top < 1:
            raise EcgbioError(f"top must be 1 or more, not {top}")
        if fpir is not None and not 0 < fpir < 1:
            raise EcgbioError(f"fpir is a fraction between 0 and 1, such as 0.05, not {fpir}")
        matcher, thresholds = self._fitted()
        scores, subjects = matcher.tree.score(self._probe(recording)).total, matcher.subjects
        warning = None
        if threshold is None:
            found = thresholds.for_identifying(fpir or DEFAULT_FPIR, 1.0 if fpir else DEFAULT_FMR)
            threshold, warning = self._warned(found)
        best = [(subjects[i], float(scores[i])) for i in best_places(scores, max(top, 2))]
        (subject, score), tied = best[0], len(best) > 1 and best[1][1] == best[0][1]
        matched = score >= _finite(threshold) and not tied
        who, candidates = subject if matched else None, tuple(best[:top])
        return Decision(_status(matched), who, score, threshold, candidates, warning=warning)

    def monitor(
        self,
        subject: str,
        signal: Recording | Iterable[Recording],
        *,
        fmr: float = DEFAULT_FMR,
        personal: bool = False,
        threshold: float | None = None,
        rule: Literal["evidence", "window"] = "evidence",
    ) -> Iterator[Decision]:
        """Verify every two seconds, on the last eight, as a signal arrives.

        Args:
            subject: Who is claimed to wear the sensor.
            signal: A recording, or its consecutive chunks. Only the last eight seconds are kept.
            fmr: The false match rate: the share of an impostor's decisions that may accept.
            personal: Set the threshold from strangers' scores against this person alone.
            threshold: A score to use instead of a calibrated one. It says nothing of how near a
                miss is, so each window is then judged alone.
            rule: "evidence" judges the recent windows together, and answers "waiting" while they
                fall only a little short. "window" judges each alone.
        """
        if rule not in ("evidence", "window"):
            raise EcgbioError(unknown("rule", rule, ["evidence", "window"]))
        matcher, thresholds = self._fitted()
        column, spread, warning = matcher.column_of(subject), 0.0, None
        if threshold is None:
            own = column if personal else None
            threshold, warning = self._warned(thresholds.at(fmr, own))
            spread = thresholds.spread(fmr, own) if rule == "evidence" else 0.0

        def score(window: Taken) -> float:
            now, _ = self._fitted()  # the person may have been removed meanwhile
            return float(now.tree.score(window).total[now.column_of(subject)])

        chunks = self._with_lead_checked([signal] if isinstance(signal, Recording) else signal)
        evidence = Evidence(_finite(threshold), spread)
        decisions = monitoring.follow(chunks, subject, self._intake, score, evidence)
        return (replace(decision, warning=warning) for decision in decisions)

    def _warned(self, threshold: Threshold) -> Threshold:
        """Log a threshold's warning, the first time that it is used."""
        if threshold.warning and threshold.warning not in self._warnings:
            self._warnings.add(threshold.warning)
            log.warning("%s", threshold.warning)
        return threshold

    def _probe(self, recording: Recording | Template) -> Taken:
        taken = self._intake.take(recording)
        self._check_lead(taken.lead, taken.source)
        return taken

    def _with_lead_checked(self, chunks: Iterable[Recording]) -> Iterator[Recording]:
        for place, chunk in enumerate(chunks):
            if place == 0:
                self._check_lead(self._intake.lead_of(chunk), chunk.name)
            yield chunk

    @property
    def _store(self) -> Store:
        """The file, which must exist by now."""
        return self._opened or self._open()

    def _open(self) -> Store:
        store = Store(self._path, self._key)
        store.warn_if_unprotected()
        if self._asked:
            self._stored_spec = provenance.reopen_spec(store)
            self._require_same_pipeline(self._asked, self._stored_spec, store)
        self._opened = store
        return store

    def _require_same_pipeline(self, asked: Spec, own: Spec, store: Store) -> None:
        as_then = provenance.as_when_made(asked, store.about)
        if provenance.portable_identity(as_then) == provenance.portable_identity(own):
            return
        if asked.name != own.name or not (was_published(store.about) and is_published(asked)):
            raise EcgbioError(
                f"{self._path} was made with the pipeline {own.name}, and {asked.name} as "
                "given differs from it; leave out --pipeline, or use a new gallery"
            )
        self._keeps_earlier_pipeline = True

    @cached_property
    def _intake(self) -> Intake:
        """What makes templates: by the gallery's pipeline, or by the one that it will have."""
        if self._path.exists():
            store = self._store
            spec = self._stored_spec or provenance.reopen_spec(store)
        else:
            spec = self._asked = self._asked or load_spec(DEFAULT_PIPELINE)
            provenance.require_storable(spec)
        self._files_at_start = named_files(spec)
        return Intake(spec)

    def _add(self, recordings: Iterable[tuple[str, Taken]], background: bool) -> None:
        """Store pairs of subject and template in one transaction, making the file if need be."""
        spec, records, widths = self._intake.spec, [], set()
        leads: dict[str, str] = {}
        for subject, taken in recordings:
            widths.add(tuple(features.values.shape[1] for features in taken))
            leads.setdefault(taken.lead, taken.source)
            records.append((subject, pack(taken)))
        if not records:
            raise EcgbioError("there is nothing to enrol; give at least one recording")
        for column in zip(*widths, strict=True):
            check_widths(set(column))
        leads.pop("", None)

        # A file that changed while features were extracted is a stage's output, not its weights.
        files = [file for file in named_files(spec) if file in self._files_at_start]
        if self._opened is None and not self._path.exists():
            provenance.create_gallery(self._path, self._key, spec, files)
        self._require_same_files(self._store.ledger())
        if self._stored_spec and spec is not self._stored_spec:  # the file is new
            if self._keeps_earlier_pipeline:
                raise EcgbioError(f"{self._path} was created meanwhile; open it again")
            if spec.training:  # from now on, its folder may be moved
                self._intake = Intake(self._stored_spec)
        known = self._store.ledger().leads or list(leads)[:1]
        for lead, source in leads.items():
            _warn_of_other_lead(lead, source, known)
        recorded = [] if background else list(leads), [vars(file) for file in files]
        for warning in self._store.add(records, background, list(widths.pop()), *recorded):
            log.warning("%s: %s", self._path, warning)
        if background:
            self._warn_of_idle_background(spec)

    def _fitted(self) -> tuple[Matcher, Thresholds]:
        """Return the fit and the thresholds of the people as they are now."""
        ledger, spec = self._store.ledger(), self._intake.spec
        self._require_same_files(ledger)
        if self._fit is None or self._fit[0].revision != ledger.revision:
            self._fit = None  # free a large gallery before loading it again
            matcher = Matcher(spec, self._store)
            self._fit = matcher, Thresholds(matcher)
        return self._fit

    def _require_same_files(self, ledger: Ledger) -> None:
        for file in provenance.recorded_files(ledger):
            if not file.held:
                require_unchanged(file, self._path)

    def _check_lead(self, lead: str, source: str) -> None:
        """Warn if a probe's lead is known, and nobody was enrolled from it."""
        if lead:
            _warn_of_other_lead(lead, source, self._store.ledger().leads)

    def _warn_of_idle_background(self, spec: Spec) -> None:
        fuses_scores = any(step.kind == "fuser" for step in spec.steps())
        if learns_from_background(spec) or (fuses_scores and not spec.root.joins_features):
            return
        enrolled, others = self._store.count_people(strangers_needed(DEFAULT_FMR, 1))
        if others < (needed := strangers_needed(DEFAULT_FMR, max(enrolled, 1))):
            log.warning(
                "%s: the background has no effect yet. %s does not learn from it, and a threshold "
                "for a false match rate of 1%% takes %d people, where it has %d; add more to it",
                self._path,
                spec.name,
                needed,
                others,
            )


def _checked(subject: str) -> str:
    if not isinstance(subject, str) or not subject.strip() or not subject.isprintable():
        raise EcgbioError(f"a subject's name must be printable text, not {subject!r}")
    return subject


def _status(accepted: bool) -> str:
    return "accepted" if accepted else "rejected"


def _finite(threshold: float) -> float:
    if not math.isfinite(threshold):
        raise EcgbioError(f"a threshold must be a finite number, not {threshold}")
    return threshold


def _warn_of_other_lead(lead: str, source: str, enrolled: list[str]) -> None:
    if enrolled and lead not in enrolled:
        log.warning(
            "%s is of lead %s, but the gallery was enrolled from lead %s. A heart looks different "
            "in each lead, so they will rarely match; choose the same lead with --lead",
            source or "this recording",
            lead,
            " and ".join(enrolled),
        )
