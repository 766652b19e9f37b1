"""Turning recordings into templates that remember which lead they came from."""

from collections.abc import Callable
from functools import cached_property

from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.extraction import TemplateMaker, TemplateOfPipeline
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import log
from ecgbio._types.leads import usual_lead_name
from ecgbio._types.recording import Recording


class TemplateOfRecording(TemplateOfPipeline):
    """A template with what a gallery needs to know of its recording.

    Attributes:
        lead: The usual name of the lead or leads used, or "" if that is unknown or no concern.
        source: The recording's name, for messages.
    """

    lead = ""
    source = ""


class Intake:
    """Makes the templates of one spec."""

    def __init__(self, spec: Spec) -> None:
        spec.require_trained()
        self.spec = spec
        self._matches_leads = any(
            getattr(step.stage, "matches_leads", False) for step in spec.steps()
        )

    @cached_property
    def _maker(self) -> TemplateMaker:
        return TemplateMaker(self.spec)

    def take(
        self,
        recording: Recording | Template,
        after_gate: Callable[[Recording], None] | None = None,
        warn: Callable[[str], None] = log.warning,
    ) -> TemplateOfRecording:
        """Extract a recording's features, unless that has been done. See `TemplateMaker.make`."""
        extracted = self._maker.make(recording, after_gate, warn)
        if isinstance(extracted, TemplateOfRecording):
            return extracted
        template = TemplateOfRecording(extracted)
        if isinstance(extracted, TemplateOfPipeline):
            template.pipeline, template.recipe = extracted.pipeline, extracted.recipe
        if isinstance(recording, Recording):
            template.lead, template.source = self.lead_of(recording), recording.name
        return template

    def lead_of(self, recording: Recording) -> str:
        """Return what `TemplateOfRecording.lead` holds for a recording."""
        names = [usual_lead_name(name) for name in recording.leads[: self.spec.leads]]
        return "+".join(names) if all(names) and not self._matches_leads else ""


def warn_of_other_lead(lead: str, source: str, enrolled: list[str]) -> None:
    if enrolled and lead not in enrolled:
        log.warning(
            "%s is of lead %s, but the gallery was enrolled from lead %s. A heart looks different "
            "in each lead, so they will rarely match; choose the same lead with --lead",
            source or "this recording",
            lead,
            " and ".join(enrolled),
        )
