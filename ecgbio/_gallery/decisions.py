"""What a gallery answers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Decision:
    """The outcome of `verify`, of `identify`, or of one step of `monitor`.

    Attributes:
        status: "accepted" or "rejected"; from `monitor` also "lost", when there is no usable
            signal, and "waiting", before there is enough.
        subject: The claimed person; from `identify`, the one matched, or None for nobody.
        score: That person's score, or the best. None if nothing was scored.
        threshold: The lowest score that is accepted.
        candidates: From `identify`, pairs of subject and score, best first.
        time_s: From `monitor`, the end of the signal judged.
        reason: Why nothing was scored.
    """

    status: str
    subject: str | None
    score: float | None
    threshold: float
    candidates: tuple[tuple[str, float], ...] = ()
    time_s: float | None = None
    reason: str | None = None

    @property
    def accepted(self) -> bool:
        """Whether the status is "accepted". A decision is also true or false by this."""
        return self.status == "accepted"

    def __bool__(self) -> bool:
        return self.accepted
