"""Enrolling, verifying and identifying people."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from ecgbio._data.names import as_known
from ecgbio._gallery import enrolling, monitoring
from ecgbio._gallery.binding import Binding
from ecgbio._gallery.decisions import Decision, best_places, decided, explained, with_warning
from ecgbio._gallery.intake import TemplateOfRecording, warn_of_other_lead
from ecgbio._gallery.mistakes import is_among
from ecgbio._gallery.monitoring import Evidence
from ecgbio._gallery.packing import pack, template_of
from ecgbio._gallery.thresholds import DEFAULT_FMR, DEFAULT_FPIR, Threshold
from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.parser import SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._types.errors import EcgbioError, UnknownSubject, log, unknown
from ecgbio._types.recording import Recording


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
        asked = None if pipeline is None else spec_of(pipeline)
        self._binding = Binding(Path(path), key, asked)
        self._warnings: set[str] = set()
        if isinstance(pipeline, Pipeline) and self._binding.keeps_earlier_pipeline:
            log.warning(
                "%s keeps the earlier %s that it was made with; extract features for it with "
                "`gallery.pipeline`, not with the Pipeline that you gave",
                path,
                pipeline.name,
            )

    def __repr__(self) -> str:
        return f"Gallery({str(self._binding.path)!r})"

    @cached_property
    def pipeline(self) -> Pipeline:
        """The pipeline whose features are stored."""
        return Pipeline(self._binding.intake.spec)

    def subjects(self) -> dict[str, int]:
        """Return how many recordings each enrolled person has."""
        return self._binding.store.counts().enrolled

    def check(self) -> None:
        """Read every stored recording, and raise `UnusableGallery` if any is missing or damaged."""
        self._binding.store.check()

    def recordings(self, subject: str) -> list[dict[str, int | str | bool]]:
        """List a person's recordings, oldest first, each with its `number`, `is_update` and `name`.

        Args:
            subject: The name of an enrolled person.
        """
        subjects = self.subjects()
        subject = as_known(subject, subjects)
        if subject not in subjects:
            raise UnknownSubject(unknown("subject", subject, subjects))
        rows = enumerate(self._binding.store.rows_of(subject), 1)
        return [{"number": number, **row.note._asdict()} for number, row in rows]

    def enroll(
        self, subject: str, *recordings: Recording, strict: bool = False, keep_names: bool = False
    ) -> None:
        """Add recordings of a new or known person. On return they are all on disk; else none is.

        Args:
            subject: The person's name.
            recordings: One or more of their recordings, best from several days.
            strict: Refuse what is probably a mistake, and not only warn of it.
            keep_names: Store each recording's file name, which `recordings` then lists.
        """
        pairs = ((subject, recording) for recording in recordings)
        self.enroll_many(pairs, strict=strict, keep_names=keep_names)

    def enroll_many(
        self,
        pairs: Iterable[tuple[str, Recording | Template]],
        *,
        background: bool = False,
        strict: bool = False,
        keep_names: bool = False,
        skip_repeats: bool = False,
    ) -> None:
        """Add recordings of any number of people, all or none.

        Args:
            pairs: Each is a subject, and a recording or its features from `pipeline.extract`.
            background: Add them as background people, who are never matched. They set thresholds,
                and serve as the population for classifiers that use one.
            strict: As for `enroll`. Several people at once are checked only for repeated recordings
                and look-alike names; `audit` finds the rest.
            keep_names: As for `enroll`.
            skip_repeats: Leave out, with a warning, a recording that its person was already
                enrolled with. A call whose outcome is unknown can then safely be repeated.
        """
        enrolling.enroll(
            self._binding,
            pairs,
            background=background,
            strict=strict,
            keep_names=keep_names,
            skip_repeats=skip_repeats,
        )

    def remove(self, subject: str, *, recording: int | None = None) -> None:
        """Erase a person, and everything that was fitted on them, from the file.

        Args:
            subject: The name of an enrolled or a background person.
            recording: Erase only their recording of this number, as `recordings` lists them.
        """
        self._binding.forget_fit()
        if not self._binding.store.remove(subject, recording):
            raise UnknownSubject(unknown("subject", subject, self.subjects()))

    def verify(
        self,
        subject: str,
        recording: Recording | Template,
        *,
        fmr: float = DEFAULT_FMR,
        personal: bool = False,
        threshold: float | None = None,
        update: bool = False,
    ) -> Decision:
        """Decide whether a recording is this person's.

        Args:
            subject: Who the recording is claimed to be of.
            recording: The probe, or its features from `pipeline.extract`.
            fmr: The false match rate: the share of impostors that may be accepted.
            personal: Set the threshold from strangers' scores against this person alone.
            threshold: A score to use instead of a calibrated one.
            update: Add an accepted probe to the person, if the default rate would accept it too,
                and it resembles the recordings that they were enrolled with. The last ten such
                probes are kept.
        """
        matcher, thresholds = self._binding.fitted()
        column, probe = matcher.column_of(subject), self._probe(recording)
        subject = matcher.subjects[column]
        whose = column if personal else None
        limit = self._warned(thresholds.for_verifying(fmr, whose, threshold))
        score = matcher.score(probe, column)
        was_enrolled = is_among(probe, matcher.templates(column))
        accepted = score >= limit.score
        decision = decided(subject, score, limit, accepted=accepted, was_enrolled=was_enrolled)
        if not (update and accepted) or was_enrolled:
            return decision
        rows = self._binding.store.rows_of(subject)
        by_hand = [template_of(row.packed) for row in rows if not row.note.is_update]
        doubt = enrolling.doubt_about_update(
            probe, column, by_hand, matcher, thresholds.for_updating(limit, whose)
        )
        if doubt:
            return with_warning(decision, f"the recording was not added to {subject!r}: {doubt}")
        updated = self._binding.store.update(subject, pack(probe), keeps_fit=matcher.is_personal)
        return replace(decision, updated=updated)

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
        matcher, thresholds = self._binding.fitted()
        probe, subjects = self._probe(recording), matcher.subjects
        if threshold is not None:
            limit = thresholds.given(threshold, beside=None if fpir is None else "fpir")
        elif fpir is None:
            limit = thresholds.for_identifying(DEFAULT_FPIR, most_fmr=DEFAULT_FMR)
        else:
            limit = thresholds.for_identifying(fpir, most_fmr=1.0)
        self._warned(limit)
        scores = matcher.scores(probe)
        places = best_places(scores, max(top, 2))
        best = [(subjects[place], float(scores[place])) for place in places]
        subject, score = best[0]
        is_tied = len(places) > 1 and scores[places[1]] == score
        matched = score >= limit.score and not is_tied
        was_enrolled = is_among(probe, matcher.templates(int(places[0])))
        decision = decided(
            subject if matched else None, score, limit, accepted=matched, was_enrolled=was_enrolled
        )
        return replace(decision, candidates=tuple(best[:top]))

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
        matcher, thresholds = self._binding.fitted()
        column = matcher.column_of(subject)
        whose = column if personal else None
        limit = self._warned(thresholds.for_verifying(fmr, whose, threshold))
        spread = thresholds.spread(fmr, whose) if rule == "evidence" and threshold is None else 0.0

        def score(window: TemplateOfRecording) -> float:
            now, _ = self._binding.fitted()  # the person may have been removed meanwhile
            return now.score(window, now.column_of(subject))

        chunks = self._with_lead_checked([signal] if isinstance(signal, Recording) else signal)
        evidence = Evidence(limit.score, spread)
        decisions = monitoring.follow(chunks, subject, self._binding.intake, score, evidence)
        return (explained(decision, limit) for decision in decisions)

    def _warned(self, threshold: Threshold) -> Threshold:
        """Log a threshold's warning, the first time that it is used."""
        if threshold.warning and threshold.warning not in self._warnings:
            self._warnings.add(threshold.warning)
            log.warning("%s", threshold.warning)
        return threshold

    def _probe(self, recording: Recording | Template) -> TemplateOfRecording:
        template = self._binding.intake.take(recording)
        self._check_lead(template.lead, template.source)
        return template

    def _with_lead_checked(self, chunks: Iterable[Recording]) -> Iterator[Recording]:
        for place, chunk in enumerate(chunks):
            if not isinstance(chunk, Recording):
                raise EcgbioError(
                    f"a signal is a Recording or its chunks, not a {type(chunk).__name__}; "
                    "give samples as `ecgbio.Recording(samples, fs)`"
                )
            if place == 0:
                self._check_lead(self._binding.intake.lead_of(chunk), chunk.name)
            yield chunk

    def _check_lead(self, lead: str, source: str) -> None:
        """Warn if a probe's lead is known, and nobody was enrolled from it."""
        if lead:
            warn_of_other_lead(lead, source, self._binding.store.ledger().leads)
