"""Undoing what happened to stamped rows on their way: wrapped clocks, copies and swapped packets.

Rows have shape (n_columns, n_rows), with the signal first and the times last.
"""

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
