"""What a gallery answers."""

from dataclasses import dataclass

import numpy as np

from ecgbio._gallery.thresholds import Threshold
from ecgbio._types.errors import log
from ecgbio._types.features import Array

DEFAULT_FMR = 0.01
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
        warning: Why the threshold may not keep the rate that was asked for, if there is a doubt,
            and whether the probe is a recording that was enrolled.
        false_match_rate: The share of strangers who would score at least this high against one
            person. It stops at the ends of the range that was measured. None if that is not known.
        threshold_source: The people on whom that rate, and a calibrated threshold, were measured.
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


def decided(
    subject: str | None, score: float, limit: Threshold, accepted: bool, was_enrolled: bool = False
) -> Decision:
    """Return a decision with all that its threshold can tell of it."""
    if was_enrolled:
        log.warning("%s", _WAS_ENROLLED)
    warning = "; ".join(filter(None, [limit.warning, _WAS_ENROLLED * was_enrolled])) or None
    return Decision(
        "accepted" if accepted else "rejected",
        subject,
        score,
        limit.score,
        warning=warning,
        false_match_rate=limit.false_match_rate(score),
        threshold_source=limit.source.name if limit.source else None,
        was_enrolled=was_enrolled,
    )


def best_places(scores: Array, count: int) -> Array:
    """Return the places of the best scores, best first, without sorting a million of them."""
    # The best of all scores are at least as high as the best of a sample.
    sample = scores[:: len(scores) // max(_SAMPLE_SIZE, 2 * count) + 1]
    floor = np.sort(sample)[-min(count, len(sample))]
    places = np.flatnonzero(scores >= floor)
    return places[np.argsort(-scores[places], kind="stable")[:count]]
