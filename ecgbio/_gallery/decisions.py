"""What a gallery answers."""

from dataclasses import dataclass

import numpy as np

from ecgbio._types.features import Array

_SAMPLE_SIZE = 4096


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
        warning: Why the threshold may not keep the rate that was asked for, if there is a doubt.
    """

    status: str
    subject: str | None
    score: float | None
    threshold: float
    candidates: tuple[tuple[str, float], ...] = ()
    time_s: float | None = None
    reason: str | None = None
    warning: str | None = None

    @property
    def accepted(self) -> bool:
        """Whether the status is "accepted". A decision is also true or false by this."""
        return self.status == "accepted"

    def __bool__(self) -> bool:
        return self.accepted


def best_places(scores: Array, count: int) -> Array:
    """Return the places of the best scores, best first, without sorting a million of them."""
    # The best of all scores are at least as high as the best of a sample.
    sample = scores[:: len(scores) // max(_SAMPLE_SIZE, 2 * count) + 1]
    floor = np.sort(sample)[-min(count, len(sample))]
    places = np.flatnonzero(scores >= floor)
    return places[np.argsort(-scores[places], kind="stable")[:count]]
