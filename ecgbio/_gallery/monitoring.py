"""Continuous authentication over a sliding window."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ecgbio._gallery.decisions import Decision
from ecgbio._gallery.evidence import Evidence
from ecgbio._gallery.intake import Intake, Taken
from ecgbio._types.errors import UnusableSignal, log, topic_of
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

STEP_S = 2.0
WINDOW_S = 8.0  # the longest that is wholly renewed within 10 s of a change of person
_SILENCE_S = 2.5  # without a beat for this long, the signal counts as lost
_WARM_UP_S = 4.0  # until then, a signal that cannot be judged is only too short


def windows(chunks: Iterable[Recording]) -> Iterator[tuple[float, Recording]]:
    """Yield the time and the latest window after each step's worth of samples."""
    held: list[Array] = []
    seen, step = 0, 1
    for chunk in chunks:
        at = 0
        while at < len(chunk.signal):
            wanted = max(round(step * STEP_S * chunk.fs) - seen, 1)
            held.append(chunk.signals[:, at : at + wanted])
            at, seen = at + held[-1].shape[1], seen + held[-1].shape[1]
            if held[-1].shape[1] == wanted:
                held = [np.hstack(held)[:, -max(round(WINDOW_S * chunk.fs), 1) :]]
                yield (
                    step * STEP_S,
                    Recording(held[0], chunk.fs, chunk.leads, chunk.unit, chunk.name),
                )
                step += 1


def follow(
    chunks: Iterable[Recording],
    subject: str,
    intake: Intake,
    score: Callable[[Taken], float],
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
            taken = intake.take(window, _require_recent_beat, warn_once)
            status, judged = evidence.weigh(score(taken))
        except UnusableSignal as error:
            evidence.interrupt()
            status = "waiting" if time_s <= _WARM_UP_S else "lost"
            yield Decision(status, subject, None, evidence.threshold, (), time_s, str(error))
        else:
            yield Decision(status, subject, judged, evidence.threshold, (), time_s)


def _require_recent_beat(window: Recording) -> None:
    """Old beats in the window must not vouch for a signal that has gone."""
    if window.peaks_s is None:
        return
    recent = window.peaks_s[window.peaks_s > window.seconds - _SILENCE_S]
    if not window.trusts(np.column_stack([recent, recent])).any():
        raise UnusableSignal(f"no heartbeat in the last {_SILENCE_S:g} s")
