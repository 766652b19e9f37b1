"""What the server answers. A field with a default is left out while it has that value."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from ecgbio import Decision
from ecgbio_server.messages import Warnings


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _WithWarnings(_Model):
    warnings: list[str] = Field(description="Everything that was doubtful or had no effect.")


class Error(_WithWarnings):
    """Why a request was refused."""

    error: str = Field(description="The cause, for people to read. Programs go by the status.")


class Enrolled(_WithWarnings):
    """Recordings that are now on disk."""

    file: str = Field(description="The first of `files`, or empty for JSON.")
    files: list[str] = Field(description="The name of each uploaded recording.")
    subject: str
    enrolled: Literal[True]


class BareVerdict(_WithWarnings):
    """A decision without its scores, for the token that may only verify."""

    file: str = Field(description="The uploaded recording's name, or empty for JSON.")
    subject: str | None = Field(description="The claimed or matched person, or null for nobody.")
    accepted: bool
    warning: str = Field("", description="Any doubt about the threshold or an update.")


class Verdict(BareVerdict):
    """A decision."""

    score: float | None = Field(description="The likeness. It is null only in a stream.")
    threshold: float = Field(description="The lowest score that is accepted.")
    false_match_rate: float | None = Field(description="The share of strangers as alike as this.")
    threshold_source: str | None = Field(description="The people on whom that was measured.")
    updated: bool = Field(
        default=False, description="Whether the recording was added to the person."
    )

    @classmethod
    def of(cls, decision: Decision, file: str, warnings: Warnings, **further: object) -> Self:
        """Return a gallery's decision about a file. `further` holds the fields of a subclass."""
        return cls(
            file=file,
            subject=decision.subject,
            accepted=decision.accepted,
            score=decision.score,
            threshold=decision.threshold,
            false_match_rate=decision.false_match_rate,
            threshold_source=decision.threshold_source,
            updated=decision.updated,
            warning=decision.warning or "",
            warnings=warnings.listed(decision.warning),
            **further,
        )

    def without_scores(self) -> BareVerdict:
        return BareVerdict(**self.model_dump(include=set(BareVerdict.model_fields)))


class Candidate(_Model):
    """An enrolled person, and how like them a recording is."""

    subject: str
    score: float


class Identification(Verdict):
    """The decision of a search, with the likeliest people first."""

    candidates: list[Candidate]


class StreamVerdict(Verdict):
    """One decision of a stream."""

    time_s: float
    status: Literal["accepted", "rejected", "waiting", "lost"]
    reason: str | None = Field(description="Why nothing was scored.")


class StreamError(Error):
    """The last message of a stream that was refused."""

    code: int = Field(description="The HTTP status of this cause.")


class Inspection(_WithWarnings):
    """A recording's first lead, as it was read."""

    fs: float
    unit: str | None
    samples: list[float | None] = Field(description="A null is a missing sample.")
    beats: list[float] = Field(description="The time of each R peak, in seconds.")
    dropped: list[tuple[float, float, str]] = Field(
        description="The start, end and reason of each stretch that is not used."
    )


class Person(_Model):
    """An enrolled person."""

    subject: str
    recordings: int


class Erased(_Model):
    """A person who is no longer in the file."""

    removed: str
    warnings: list[str] = []


class Health(_Model):
    """The server runs, and its gallery is whole."""

    status: Literal["ok"]
