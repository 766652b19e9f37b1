"""Continuous authentication over a sliding window."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ecgbio._gallery.decisions import Decision
from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.extraction import TemplateMaker
from ecgbio._types.errors import UnusableSignal
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

STEP_S = 2.0
WINDOW_S = 8.0  # the longest that is wholly renewed within 10 s of a change of person
_SILENCE_S = 2.5  # without a beat for this long, the signal counts as lost
_WARM_UP_S = 4.0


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
                yield step * STEP_S, Recording(held[0], chunk.fs, chunk.leads, chunk.unit)
                step += 1


def follow(
    chunks: Iterable[Recording],
    templates: TemplateMaker,
    verify: Callable[[Template], Decision],
    undecided: Decision,
) -> Iterator[Decision]:
    for time_s, window in windows(chunks):
        try:
            decision = verify(templates.make(window, _require_recent_beat))
        except UnusableSignal as error:
            status = "waiting" if time_s <= _WARM_UP_S else "lost"
            decision = replace(undecided, status=status, reason=str(error))
        yield replace(decision, time_s=time_s)


def _require_recent_beat(window: Recording) -> None:
    """Old beats in the window must not vouch for a signal that has gone."""
    if window.peaks_s is None:
        return
    recent = window.peaks_s[window.peaks_s > window.seconds - _SILENCE_S]
    if not window.trusts(np.column_stack([recent, recent])).any():
        raise UnusableSignal(f"no heartbeat in the last {_SILENCE_S:g} s")
