"""Continuous authentication: a sliding window, and the evidence of its consecutive scores.

Acceptance is as strict as for a single window: the recent mean score must reach the threshold. A
mean that falls a little short is not yet a rejection. Its shortfalls add up, as in a cumulative
sum chart, so the further off somebody is, the sooner they are rejected. A sudden fall is what a
change of wearer looks like, and is rejected at once.

The constants were chosen on Heartprint, for the fewest rejections of wearers that still noticed
swaps nearly as often as judging each window alone does. Distances between scores are in spreads;
see `Thresholds.spread`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ecgbio._gallery.decisions import Decision
from ecgbio._gallery.intake import Intake, TemplateOfRecording
from ecgbio._types.errors import UnusableSignal, log, topic_of
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

STEP_S = 2.0
WINDOW_S = 8.0  # the longest that is wholly renewed within 10 s of a change of person
_SILENCE_S = 2.5  # without a beat for this long, the signal counts as lost
_WARM_UP_S = 4.0  # until then, a signal that cannot be judged is only too short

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
            self.interrupt()  # the old mean stays, so that a newcomer goes on being rejected
            return "rejected", score
        if score > mean + sudden:
            self.interrupt()
        self._n_windows = min(self._n_windows + 1, _MEMORY_WINDOWS)
        if self._n_windows == 1:
            self._mean = score
        else:
            self._mean = mean + (score - mean) / self._n_windows
        if self._mean >= self.threshold:
            self._doubt = 0.0
            return "accepted", self._mean
        self._doubt += (self.threshold - self._mean) / self.spread
        return "rejected" if self._doubt >= _DOUBT_TO_REJECT else "waiting", self._mean

    def interrupt(self) -> None:
        """Start the mean afresh at the next score, since earlier windows may be another's."""
        self._n_windows = 0


def windows(chunks: Iterable[Recording]) -> Iterator[tuple[float, Recording]]:
    """Yield the time and the latest window after each step's worth of samples."""
    held: list[Array] = []  # the last window, and the pieces that have come since
    n_seen, step = 0, 1
    for chunk in chunks:
        rest = chunk.signals
        while rest.shape[1]:
            n_to_next_step = max(round(step * STEP_S * chunk.fs) - n_seen, 1)
            piece, rest = rest[:, :n_to_next_step], rest[:, n_to_next_step:]
            held.append(piece)
            n_seen += piece.shape[1]
            if piece.shape[1] == n_to_next_step:
                n_in_window = max(round(WINDOW_S * chunk.fs), 1)
                window = np.hstack(held)[:, -n_in_window:]
                held = [window]
                yield (
                    step * STEP_S,
                    Recording(window, chunk.fs, chunk.leads, chunk.unit, chunk.name),
                )
                step += 1


def follow(
    chunks: Iterable[Recording],
    subject: str,
    intake: Intake,
    score: Callable[[TemplateOfRecording], float],
    evidence: Evidence,
) -> Iterator[Decision]:
    """Yield a decision after each step. `score` compares a window with the subject."""
    warned = set()

    def warn_once(warning: str) -> None:
        if topic_of(warning) not in warned:
            warned.add(topic_of(warning))
            log.warning("%s", warning)

    for time_s, window in windows(chunks):
        try:
            template = intake.take(window, _require_recent_beat, warn_once)
            status, judged = evidence.weigh(score(template))
        except UnusableSignal as error:
            evidence.interrupt()
            status = "waiting" if time_s <= _WARM_UP_S else "lost"
            yield Decision(
                status, subject, None, evidence.threshold, time_s=time_s, reason=str(error)
            )
        else:
            yield Decision(status, subject, judged, evidence.threshold, time_s=time_s)


def _require_recent_beat(window: Recording) -> None:
    """Old beats in the window must not vouch for a signal that has gone."""
    if window.peaks_s is None:
        return
    recent = window.peaks_s[window.peaks_s > window.seconds - _SILENCE_S]
    if not window.trusts(np.column_stack([recent, recent])).any():
        raise UnusableSignal(f"no heartbeat in the last {_SILENCE_S:g} s")
