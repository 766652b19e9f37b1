"""Weighing the scores of consecutive windows, so that one weak window rejects nobody.

Acceptance is as strict as for a single window: the recent mean score must reach the threshold. A
mean that falls a little short is not yet a rejection. Its shortfalls add up, as in a cumulative
sum chart, so the further off somebody is, the sooner they are rejected. A sudden fall is what a
change of wearer looks like, and is rejected at once.

The constants were chosen on Heartprint, for the fewest rejections of wearers that still noticed
swaps nearly as often as judging each window alone does. Distances between scores are in spreads;
see `Thresholds.spread`.
"""

from dataclasses import dataclass, field

_MEMORY_WINDOWS = 5  # a new score's weight in the mean is at least one part in this many
_SUDDEN_SPREADS = 0.3
_DOUBT_TO_REJECT = 4.0  # one spread short of the threshold is rejected at the fourth window


@dataclass
class Evidence:
    """What the windows so far say about one wearer.

    Attributes:
        threshold: The lowest score that is accepted.
        spread: The unit of distance between scores. With 0, each window is judged alone.
    """

    threshold: float
    spread: float
    _mean: float | None = field(default=None, init=False)
    _n_windows: int = field(default=0, init=False)
    _doubt: float = field(default=0.0, init=False)

    def weigh(self, score: float) -> tuple[str, float]:
        """Take the next window's score, and return the status and the score behind it."""
        if not self.spread:
            return "accepted" if score >= self.threshold else "rejected", score
        mean = score if self._mean is None else self._mean
        sudden = _SUDDEN_SPREADS * self.spread
        if score < min(self.threshold, mean - sudden):
            self.interrupt()  # the old mean stays, so a newcomer is rejected for as long as they do
            return "rejected", score
        if score > mean + sudden:
            self.interrupt()
        self._n_windows = min(self._n_windows + 1, _MEMORY_WINDOWS)
        self._mean = mean + (score - mean) / self._n_windows if self._n_windows > 1 else score
        if self._mean >= self.threshold:
            self._doubt = 0.0
            return "accepted", self._mean
        self._doubt += (self.threshold - self._mean) / self.spread
        return "rejected" if self._doubt >= _DOUBT_TO_REJECT else "waiting", self._mean

    def interrupt(self) -> None:
        """Start the mean afresh at the next score, since earlier windows may be another's."""
        self._n_windows = 0
