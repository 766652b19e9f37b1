"""Enrolling, verifying and identifying people."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from ecgbio._gallery import monitoring
from ecgbio._gallery.decisions import Decision, best_places
from ecgbio._gallery.evidence import Evidence
from ecgbio._gallery.holding import Holding
from ecgbio._gallery.intake import Taken
from ecgbio._gallery.thresholds import Threshold
from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.parser import SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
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
        self._holding = Holding(Path(path), key, None if pipeline is None else spec_of(pipeline))
        self._warnings: set[str] = set()
        if isinstance(pipeline, Pipeline) and self._holding.keeps_earlier_pipeline:
            log.warning(
                "%s keeps the earlier %s that it was made with; extract features for it with "
                "`gallery.pipeline`, not with the Pipeline that you gave",
                path,
                pipeline.name,
            )

    def __repr__(self) -> str:
        return f"Gallery({str(self._holding.path)!r})"

    @cached_property
    def pipeline(self) -> Pipeline:
        """The pipeline whose features are stored."""
        return Pipeline(self._holding.intake.spec)

    def subjects(self) -> dict[str, int]:
        """Return how many recordings each enrolled person has."""
        return self._holding.store.counts()[0]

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
        intake = self._holding.intake
        self._holding.add(((_checked(name), intake.take(own)) for name, own in pairs), background)

    def remove(self, subject: str) -> None:
        """Erase a person, and everything that was fitted on them, from the file.

        Args:
            subject: The name of an enrolled or a background person.
        """
        if not self._holding.remove(subject):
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
        matcher, thresholds = self._holding.fitted()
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
        matcher, thresholds = self._holding.fitted()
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
        matcher, thresholds = self._holding.fitted()
        column, spread, warning = matcher.column_of(subject), 0.0, None
        if threshold is None:
            own = column if personal else None
            threshold, warning = self._warned(thresholds.at(fmr, own))
            spread = thresholds.spread(fmr, own) if rule == "evidence" else 0.0

        def score(window: Taken) -> float:
            now, _ = self._holding.fitted()  # the person may have been removed meanwhile
            return float(now.tree.score(window).total[now.column_of(subject)])

        chunks = self._with_lead_checked([signal] if isinstance(signal, Recording) else signal)
        evidence = Evidence(_finite(threshold), spread)
        decisions = monitoring.follow(chunks, subject, self._holding.intake, score, evidence)
        return (replace(decision, warning=warning) for decision in decisions)

    def _warned(self, threshold: Threshold) -> Threshold:
        """Log a threshold's warning, the first time that it is used."""
        if threshold.warning and threshold.warning not in self._warnings:
            self._warnings.add(threshold.warning)
            log.warning("%s", threshold.warning)
        return threshold

    def _probe(self, recording: Recording | Template) -> Taken:
        taken = self._holding.intake.take(recording)
        self._holding.warn_of_other_lead(taken.lead, taken.source)
        return taken

    def _with_lead_checked(self, chunks: Iterable[Recording]) -> Iterator[Recording]:
        for place, chunk in enumerate(chunks):
            if place == 0:
                self._holding.warn_of_other_lead(self._holding.intake.lead_of(chunk), chunk.name)
            yield chunk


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
