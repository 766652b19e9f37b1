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
        splits, gate = [own.split for own in trial.rounds], trial.variant.spec.gate
        probes = [item for split in splits for item in split.probes]
        enrolled = [item for split in splits for item in split.reference]
        for side, holders, items, seconds, beats in [
            ("probe", "probes", probes, conditions.probe_seconds, conditions.probe_beats),
            ("enroll", "recordings", enrolled, conditions.enroll_seconds, conditions.enroll_beats),
        ]:
            if seconds:
                held = session.seconds_in(items)
                yield from _warning(f"{side}-seconds={seconds:g}", _ENOUGH * seconds, held, holders)
            if beats:
                held = session.beats_in(items, gate)
                yield from _warning(f"{side}-beats={beats}", beats, held, holders)
        if wanted := conditions.enroll_recordings:
            counts = Counter((split, item.subject) for split in splits for item in split.reference)
            yield from _warning(f"enroll-recordings={wanted}", wanted, [*counts.values()], "people")


def _warning(setting: str, needed: float, held: Sequence[float], holders: str) -> Iterator[str]:
    if short := [amount for amount in held if amount < needed]:
        yield (
            f"{setting} asks for more than there is: {len(short)} of the {len(held)} {holders} "
            f"have less (a median of {median(short):.3g}), so all that they have is used"
        )
