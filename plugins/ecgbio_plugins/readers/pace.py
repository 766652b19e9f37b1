"""How fast a column of times runs, and where it shows that samples were lost.

Times may be exact, rounded, coarser than the samples, or taken as packets arrived. So a late stamp
alone proves no loss: it must be later than the clock's own jitter, and the clock must stay late.
"""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array

_MIN_LOOKAHEAD, _MAX_LOOKAHEAD = 20, 2000  # stamps in which a late clock may catch up
_MAX_BURST = 256  # rows; longer stretches between pauses were recorded so


@dataclass
class Stamps:
    """The moments at which a clock moves on.

    Attributes:
        places: The row of each stamp.
        counts: The rows from each stamp to the next, so one fewer than `places`.
        steps: The time from each stamp to the next.
    """

    places: Array
    counts: Array
    steps: Array


def find_stamps(times: Array, least_step: float, is_start: bool) -> Stamps:
    """Return the stamps. Rows that follow within `least_step` came in the same burst."""
    steps = np.diff(times)
    moves = np.abs(steps) > least_step
    if moves.all():
        return Stamps(np.arange(len(times)), np.ones(len(steps), int), steps)
    places = np.flatnonzero(moves) + 1
    if not is_start:  # the file's first stamp may cover only part of a packet
        places = np.append(0, places)
    return Stamps(places, np.diff(places), np.diff(times[places]))


def least_step(times: Array) -> float:
    """Return the step below which two rows count as one burst: a quarter of the rough period."""
    span = int(np.clip(len(times) // 20, 1, 1000))
    return max(float(np.quantile(np.diff(times[::span]), 0.25)) / span / 4, 0.0)


def usual_period(stamps: Stamps) -> float:
    """Return the time from one sample to the next where none is lost."""
    counts, steps = stamps.counts, stamps.steps
    ratios = steps / counts
    usual = (steps > 0) & (
        (ratios < 2.1 * np.median(ratios[steps > 0])) | (steps < 1.5 * np.median(steps))
    )
    period = steps[usual].sum() / counts[usual].sum()
    excess = steps - counts * period
    on_time = excess <= tolerance(stamps, excess, period)
    return float(steps[on_time].sum() / counts[on_time].sum())


def jitter(excess: Array) -> float:
    """Return how far all but a tenth of the steps are from what their samples should take."""
    about_10_000 = excess[:: len(excess) // 10_000 + 1]
    return float(np.quantile(np.abs(about_10_000), 0.9))


def tolerance(stamps: Stamps, excess: Array, period: float) -> float:
    """Return how late a stamp may be before samples could have been lost."""
    # Where samples share stamps, one may fall on either side of a tick.
    shares_stamps = stamps.counts.sum() > 1.5 * len(stamps.counts)
    return max((1.2 if shares_stamps else 0.6) * period, 2 * jitter(excess))


def lasting(excess: Array, allowed: float, period: float) -> Array:
    """Return the places of the steps that are too long, and whose delay is never made up."""
    late = np.flatnonzero(excess > allowed)
    if not len(late):
        return late
    delay = np.append(np.cumsum(excess), np.inf)
    lookahead = np.minimum(_MIN_LOOKAHEAD + 2 * excess[late] / period, _MAX_LOOKAHEAD).astype(int)
    ends = np.minimum(late + lookahead, len(excess))
    # reduceat takes the minimum from each index to the next, so every other one is a lookahead's.
    least = np.minimum.reduceat(delay, np.column_stack([late, ends]).ravel())[::2]
    made_up = delay[late] - least
    return late[made_up < 0.6 * excess[late]]


def even_delay(stamps: Stamps, late: Array, period: float, is_one_tick: bool) -> float | None:
    """Return the usual delay if late stamps come like clockwork, and so are no losses.

    That happens when a clock's tick is just shorter than a sample (`is_one_tick`), and when
    rows are written in bursts with long pauses between.
    """
    if len(late) < 10 or np.median(np.diff(stamps.places[late])) > _MAX_BURST:
        return None
    delays = stamps.steps[late] - stamps.counts[late] * period
    usual = float(np.median(delays))
    spacings = np.quantile(np.diff(late), [0.1, 0.9])
    is_regular = spacings[1] - spacings[0] <= 1
    is_rounding = is_one_tick and usual < 1.5 * period
    paused = np.minimum(delays, 3 * usual).sum() / stamps.steps.sum()
    return usual if paused > 0.75 or (is_regular and (is_rounding or paused > 1 / 3)) else None
