"""What happened to stamped rows on their way: wrapped clocks, copies, swaps and lost samples.

Rows have shape (n_columns, n_rows), with the signal first and the times last. Times may be exact,
rounded, coarser than the samples, or taken as packets arrived. So a late stamp alone proves no
loss: it must be later than the clock's own jitter, and the clock must stay late.
"""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array

TIME_OF_DAY_WRAPS = (86_400, 43_200, 3600)  # also hours without a.m., and minutes without hours
COUNTER_WRAPS = (2**16, 2**24, 2**32)
MAX_DISPLACEMENT = 5000
"""How many rows from its place a packet may have arrived."""


def unwrap(times: Array, wraps: tuple[int, ...]) -> float:
    """Make a clock that starts again run on, in place, and return what was added to its end."""
    added = 0.0
    for place in np.flatnonzero(times[1:] < times[:-1] - 0.99 * min(wraps)):
        fall = times[place] - times[place + 1]
        for wrap in wraps:
            if 0.99 * wrap < fall <= wrap:
                times[place + 1 :] += wrap
                added += wrap
    return added


def in_order(rows: Array) -> Array:
    """Return the rows in the order of their times, and each only once."""
    if (rows[-1, 1:] > rows[-1, :-1]).all():
        return rows
    rows = _without_copies(rows)
    if (rows[-1, 1:] < rows[-1, :-1]).any():
        order = np.argsort(rows[-1], kind="stable")
        ordered = _without_copied_packets(_without_copies(rows[:, order]))
        if np.abs(order - np.arange(len(order))).max() <= MAX_DISPLACEMENT and _fit_together(
            rows[-1], ordered[-1]
        ):
            return ordered
    return _without_copied_packets(rows)


def _without_copies(rows: Array) -> Array:
    """Drop rows that repeat the one before, unless the clock is merely coarser than the samples."""
    same_time = rows[-1, 1:] == rows[-1, :-1]
    copies = same_time & (rows[0, 1:] == rows[0, :-1])
    if not copies.any() or copies.sum() <= 0.95 * same_time.sum() or np.ptp(rows[0]) == 0:
        return rows
    return rows[:, np.append(True, ~copies)]


def _packet_sizes(times: Array) -> tuple[Array, Array]:
    """Return where each run of equal times starts, and its length."""
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    return starts, np.diff(starts, append=len(times))


def _without_copied_packets(rows: Array) -> Array:
    """Where all rows of a packet share one stamp, drop a packet that came twice."""
    starts, sizes = _packet_sizes(rows[-1])
    size = int(np.median(sizes))
    kept = np.ones(rows.shape[1], bool)
    for start in starts[sizes == 2 * size] if size > 2 else []:
        first, second = rows[0, start : start + 2 * size].reshape(2, size)
        kept[start + size : start + 2 * size] = not (np.ptp(first) and (first == second).all())
    return rows if kept.all() else rows[:, kept]


def _fit_together(arrived: Array, ordered: Array) -> bool:
    """Tell whether sorting put packets in their holes, or only shuffled rows with wrong stamps."""
    steps = np.diff(ordered)
    moves = steps[steps > 0]
    falls_are_rare = np.mean(np.diff(arrived) < 0) < 0.1
    shares_more_stamps = _packet_sizes(ordered)[1].max() > _packet_sizes(arrived)[1].max()
    return bool(falls_are_rare and not shares_more_stamps and moves.min() > 0.45 * np.median(moves))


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
