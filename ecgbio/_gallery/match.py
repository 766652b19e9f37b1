"""Comparing two recordings without a gallery."""

from ecgbio._gallery.decisions import Decision, decided
from ecgbio._gallery.intake import Intake, warn_of_other_lead
from ecgbio._gallery.matcher import Matcher
from ecgbio._gallery.mistakes import is_among
from ecgbio._gallery.packing import StoredPeople
from ecgbio._gallery.thresholds import DEFAULT_FMR, Thresholds
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.parser import DEFAULT_PIPELINE, SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._types.errors import log
from ecgbio._types.recording import Recording


def match(
    first: Recording | Template,
    second: Recording | Template,
    *,
    pipeline: SpecLike | Pipeline = DEFAULT_PIPELINE,
    fmr: float = DEFAULT_FMR,
    personal: bool = False,
    threshold: float | None = None,
) -> Decision:
    """Decide whether two recordings are of one person. Nothing is stored.

    Args:
        first: The recording that stands for the person, as if it were enrolled.
        second: The probe. Either may be its features from `pipeline.extract`.
        pipeline: As for `Pipeline`. Unless it brings thresholds, give `threshold`.
        fmr: The false match rate: the share of pairs of strangers that may be accepted.
        personal: Set the threshold from strangers' scores against the first recording alone.
        threshold: A score to use instead of a calibrated one.

    Example:
        assert ecgbio.match(ecgbio.read("monday.csv"), ecgbio.read("friday.csv")).accepted
    """
    intake = Intake(spec_of(pipeline))
    enrolled, probe = intake.take(first), intake.take(second)
    if enrolled.lead and probe.lead:
        warn_of_other_lead(probe.lead, probe.source, [enrolled.lead])
    matcher = Matcher(intake.spec, StoredPeople(Enrolment.of([enrolled], [""])))
    score = matcher.score(probe, 0)
    limit = Thresholds(matcher).for_verifying(fmr, 0 if personal else None, threshold)
    if limit.warning:
        log.warning("%s", limit.warning)
    was_enrolled = is_among(probe, [enrolled])
    return decided(None, score, limit, accepted=score >= limit.score, was_enrolled=was_enrolled)
