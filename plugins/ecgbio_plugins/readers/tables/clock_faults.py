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

_NEARLY_A_WRAP = 0.99  # a clock that starts again falls by at least this share of its range
_MIN_LOOKAHEAD, _MAX_LOOKAHEAD = 20, 2000  # stamps in which a late clock may catch up
_MAX_BURST = 256  # rows; longer stretches between pauses were recorded so
_MIN_LATE_STAMPS = 10  # fewer show no pattern


def unwrap(times: Array, wraps: tuple[int, ...]) -> float:
    """Make a clock that starts again run on, in place, and return what was added to its end."""
    added = 0.0
    for place in np.flatnonzero(times[1:] < times[:-1] - _NEARLY_A_WRAP * min(wraps)):
        fall = times[place] - times[place + 1]
        for wrap in wraps:
            if _NEARLY_A_WRAP * wrap < fall <= wrap:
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
        displacement = np.abs(order - np.arange(len(order))).max()
        if displacement <= MAX_DISPLACEMENT and _fit_together(rows[-1], ordered[-1]):
            return ordered
    return _without_copied_packets(rows)


def _without_copies(rows: Array) -> Array:
    """Drop rows that repeat the one before, unless the clock is merely coarser than the samples."""
    signal, times = rows[0], rows[-1]
    same_time = times[1:] == times[:-1]
    copies = same_time & (signal[1:] == signal[:-1])
    is_coarse_clock = copies.sum() <= 0.95 * same_time.sum()
    if not copies.any() or is_coarse_clock or np.ptp(signal) == 0:
        return rows
    return rows[:, np.append([True], ~copies)]


def _packet_sizes(times: Array) -> tuple[Array, Array]:
    """Return where each run of equal times starts, and its length."""
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    return starts, np.diff(starts, append=len(times))


def _without_copied_packets(rows: Array) -> Array:
    """Where all rows of a packet share one stamp, drop a packet that came twice."""
    starts, sizes = _packet_sizes(rows[-1])
    size = int(np.median(sizes))
    if size <= 2:
        return rows
    kept = np.ones(rows.shape[1], bool)
    for start in starts[sizes == 2 * size]:
        middle, end = start + size, start + 2 * size
        first, second = rows[0, start:middle], rows[0, middle:end]
        if np.ptp(first) and (first == second).all():  # two flat packets are alike, but no copies
            kept[middle:end] = False
    return rows if kept.all() else rows[:, kept]


def _fit_together(arrived: Array, ordered: Array) -> bool:
    """Tell whether sorting put packets in their holes, or only shuffled rows with wrong stamps."""
    steps = np.diff(ordered)
    moves = steps[steps > 0]
    falls_are_rare = np.mean(np.diff(arrived) < 0) < 0.1
    _, ordered_sizes = _packet_sizes(ordered)
    _, arrived_sizes = _packet_sizes(arrived)
    shares_more_stamps = ordered_sizes.max() > arrived_sizes.max()
    return bool(falls_are_rare and not shares_more_stamps and moves.min() > 0.45 * np.median(moves))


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

    def excess(self, period: float) -> Array:
        """Return by how much each step is longer than its rows should take."""
        return self.steps - self.counts * period

    def mean_period(self, is_counted: Array) -> float:
        """Return the time for each row, over the steps that a mask selects."""
        return self.steps[is_counted].sum() / self.counts[is_counted].sum()


def find_stamps(times: Array, least_step: float, *, is_start: bool) -> Stamps:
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
    rough_period = float(np.quantile(np.diff(times[::span]), 0.25)) / span
    return max(rough_period / 4, 0.0)


def usual_period(stamps: Stamps) -> float:
    """Return the time from one sample to the next where none is lost."""
    steps = stamps.steps
    is_forward = steps > 0
    periods = steps / stamps.counts
    has_usual_period = periods < 2.1 * np.median(periods[is_forward])
    has_usual_length = steps < 1.5 * np.median(steps)
    rough_period = stamps.mean_period(is_forward & (has_usual_period | has_usual_length))
    excess = stamps.excess(rough_period)
    is_on_time = excess <= tolerance(stamps, excess, rough_period)
    return float(stamps.mean_period(is_on_time))


def jitter(excess: Array) -> float:
    """Return how far all but a tenth of the steps are from what their samples should take."""
    about_10_000 = excess[:: len(excess) // 10_000 + 1]
    return float(np.quantile(np.abs(about_10_000), 0.9))


def tolerance(stamps: Stamps, excess: Array, period: float) -> float:
    """Return how late a stamp may be before samples could have been lost."""
    # Where samples share stamps, one may fall on either side of a tick.
    shares_stamps = stamps.counts.sum() > 1.5 * len(stamps.counts)
    n_periods = 1.2 if shares_stamps else 0.6
    return max(n_periods * period, 2 * jitter(excess))


def lasting(excess: Array, allowed: float, period: float) -> Array:
    """Return the places of the steps that are too long, and whose delay is never made up."""
    late = np.flatnonzero(excess > allowed)
    if not len(late):
        return late
    delay = np.append(np.cumsum(excess), np.inf)
    lookahead = np.minimum(_MIN_LOOKAHEAD + 2 * excess[late] / period, _MAX_LOOKAHEAD).astype(int)
    ends = np.minimum(late + lookahead, len(excess))
    # reduceat takes the minimum from each index to the next, so every other one is a lookahead's.
    starts_and_ends = np.column_stack([late, ends]).ravel()
    least_delay = np.minimum.reduceat(delay, starts_and_ends)[::2]
    made_up = delay[late] - least_delay
    return late[made_up < 0.6 * excess[late]]


def even_delay(stamps: Stamps, late: Array, period: float, *, is_one_tick: bool) -> float | None:
    """Return the usual delay if late stamps come like clockwork, and so are no losses.

    That happens when a clock's tick is just shorter than a sample (`is_one_tick`), and when
    rows are written in bursts with long pauses between.
    """
    if len(late) < _MIN_LATE_STAMPS or np.median(np.diff(stamps.places[late])) > _MAX_BURST:
        return None
    delays = stamps.steps[late] - stamps.counts[late] * period
    usual_delay = float(np.median(delays))
    paused_share = np.minimum(delays, 3 * usual_delay).sum() / stamps.steps.sum()
    if paused_share > 0.75:
        return usual_delay
    short_spacing, long_spacing = np.quantile(np.diff(late), [0.1, 0.9])
    is_regular = long_spacing - short_spacing <= 1
    is_rounding = is_one_tick and usual_delay < 1.5 * period
    if is_regular and (is_rounding or paused_share > 1 / 3):
        return usual_delay
    return None
