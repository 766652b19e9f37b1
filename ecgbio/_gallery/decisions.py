"""What a gallery answers."""

from dataclasses import dataclass, replace

import numpy as np

from ecgbio._gallery.thresholds import Threshold
from ecgbio._types.errors import log
from ecgbio._types.features import Array

_SAMPLE_SIZE = 4096
_WAS_ENROLLED = (
    "this is the very recording that was enrolled, so its score proves nothing; use a new one"
)


@dataclass(frozen=True)
class Decision:
    """The outcome of `verify`, of `identify`, or of one step of `monitor`.

    Attributes:
        status: "accepted" or "rejected"; from `monitor` also "lost", when there is no usable
            signal, and "waiting", while there is too little signal or evidence to decide.
        subject: The claimed person; from `identify`, the one matched, or None for nobody.
        score: That person's score, or the best. From `monitor`, the score that was judged, which
            may be the mean of several windows. None if nothing was scored.
        threshold: The lowest score that is accepted.
        candidates: From `identify`, pairs of subject and score, best first.
        time_s: From `monitor`, the end of the signal judged.
        reason: Why nothing was scored.
        warning: Anything that qualifies the decision, for people to read: that the threshold may
            not keep its rate, that the probe was enrolled, or why an update was not made.
        false_match_rate: The share of strangers who would score at least this high against one
            person, which is the rarest rate at which it would be accepted. It stops at the rarest
            rate that was measured. None if that is not known.
        threshold_source: The people on whom the threshold's rate was measured.
        updated: Whether the probe was added to the person.
        was_enrolled: Whether the probe is a recording that the person already has, in any unit.
            Its score then proves nothing. `monitor` does not check this.
    """

    status: str
    subject: str | None
    score: float | None
    threshold: float
    candidates: tuple[tuple[str, float], ...] = ()
    time_s: float | None = None
    reason: str | None = None
    warning: str | None = None
    false_match_rate: float | None = None
    threshold_source: str | None = None
    updated: bool = False
    was_enrolled: bool = False

    @property
    def accepted(self) -> bool:
        """Whether the status is "accepted". A decision is also true or false by this."""
        return self.status == "accepted"

    def __bool__(self) -> bool:
        return self.accepted


def explained(decision: Decision, threshold: Threshold) -> Decision:
    """Return a decision with all that its threshold can tell of it."""
    rate = None if decision.score is None else threshold.false_match_rate(decision.score)
    return replace(
        decision,
        warning=threshold.warning,
        false_match_rate=rate,
        threshold_source=threshold.source,
    )


def decided(
    subject: str | None, score: float, threshold: Threshold, *, accepted: bool, was_enrolled: bool
) -> Decision:
    """Return the decision on one whole recording."""
    status = "accepted" if accepted else "rejected"
    bare = Decision(status, subject, score, threshold.score, was_enrolled=was_enrolled)
    decision = explained(bare, threshold)
    return with_warning(decision, _WAS_ENROLLED) if was_enrolled else decision


def with_warning(decision: Decision, warning: str) -> Decision:
    """Log a warning, and add it to those of a decision."""
    log.warning("%s", warning)
    joined = f"{decision.warning}; {warning}" if decision.warning else warning
    return replace(decision, warning=joined)


def best_places(scores: Array, count: int) -> Array:
    """Return the places of the best scores, best first, without sorting a million of them."""
    # The best of all scores are at least as high as the best of a sample.
    sample = scores[:: len(scores) // max(_SAMPLE_SIZE, 2 * count) + 1]
    floor = np.sort(sample)[-min(count, len(sample))]
    places = np.flatnonzero(scores >= floor)
    return places[np.argsort(-scores[places], kind="stable")[:count]]
