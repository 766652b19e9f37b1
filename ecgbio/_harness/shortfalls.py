"""Warnings about conditions that ask for more than the recordings hold.

Such a row uses all that there is, so its label promises a test that was not made.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from ecgbio._harness.planning.trials import Trial
from ecgbio._harness.running.session import Session

_ENOUGH = 0.99  # of the seconds that are asked for: a "15 s" recording may lack a few samples


def shortfalls(trials: Sequence[Trial], session: Session) -> Iterator[str]:
    """Yield a warning for each value of a condition that some recordings or people cannot meet."""
    finished = {trial.variant.conditions: trial for trial in trials if not trial.error}
    for conditions, trial in finished.items():
        gate = trial.variant.spec.gate
        splits = [round_.split for round_ in trial.rounds]
        probes = [item for split in splits for item in split.probes]
        enrolled = [item for split in splits for item in split.reference]
        if seconds := conditions.probe_seconds:
            held = session.seconds_in(probes)
            yield from _warning(f"probe-seconds={seconds:g}", _ENOUGH * seconds, held, "probes")
        if beats := conditions.probe_beats:
            held = session.beats_in(probes, gate)
            yield from _warning(f"probe-beats={beats}", beats, held, "probes")
        if seconds := conditions.enroll_seconds:
            held = session.seconds_in(enrolled)
            setting = f"enroll-seconds={seconds:g}"
            yield from _warning(setting, _ENOUGH * seconds, held, "recordings")
        if beats := conditions.enroll_beats:
            held = session.beats_in(enrolled, gate)
            yield from _warning(f"enroll-beats={beats}", beats, held, "recordings")
        if wanted := conditions.enroll_recordings:
            counts = Counter((split, item.subject) for split in splits for item in split.reference)
            held = list(counts.values())
            yield from _warning(f"enroll-recordings={wanted}", wanted, held, "people")


def _warning(setting: str, needed: float, held: Sequence[float], holders: str) -> Iterator[str]:
    """Yield a warning if any amount in `held` is too small. `holders` says what has them."""
    if short := [amount for amount in held if amount < needed]:
        yield (
            f"{setting} asks for more than there is: {len(short)} of the {len(held)} {holders} "
            f"have less (a median of {median(short):.3g}), so all that they have is used"
        )
