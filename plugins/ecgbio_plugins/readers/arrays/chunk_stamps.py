"""Steadying the times of samples that were stamped a chunk at a time, as LSL's `push_chunk` does.

The last sample of a chunk gets the time at which it was sent, and the others are counted back from
it at the nominal rate. So the clock steps evenly within a chunk, and early or late between two.
"""

import numpy as np

from ecgbio import Array

_EXACT = 1e-3  # of a period: how far a step within a chunk may be off by rounding
_FEWEST_CHUNKS = 6  # fewer uneven steps are no jitter, but losses
_MOST_CHUNKS = 0.6  # as a share of the samples; more uneven steps mean that each has its own stamp
_FEWEST_EARLY = 0.15  # the share of the uneven steps that must be early for them to be jitter
_CHUNKS_AROUND = 15  # on each side of a late stamp, to see whether the clock stays late


def steadied(times: Array, nominal_fs: float) -> Array:
    """Return evenly spaced times that keep every true gap. Other clocks are returned as they are.

    A gap is a step that is late by more than the jitter, and after which the clock stays late.
    """
    period = 1 / nominal_fs
    lateness = np.diff(times) - period
    chunk_ends = np.flatnonzero(np.abs(lateness) > _EXACT * period)
    lateness = lateness[chunk_ends]
    if not _FEWEST_CHUNKS <= len(chunk_ends) <= _MOST_CHUNKS * len(times):
        return times
    # Losses only ever make a clock late. Jitter makes it early about as often.
    if np.mean(lateness < 0) < _FEWEST_EARLY:
        return times
    jitter = np.quantile(-lateness[lateness < 0], 0.9)
    allowed = max(0.6 * period, 2 * jitter)
    if -lateness.min() > max(1.0, 10 * allowed):  # the clock was set back
        return times

    gaps = np.zeros(len(times))
    gaps[chunk_ends + 1] = _gaps(lateness, allowed)
    places = np.arange(len(times))
    lost_time = np.cumsum(gaps)
    true_period = np.polyfit(places, times - times[0] - lost_time, deg=1)[0]
    return times[0] + places * true_period + lost_time


def _gaps(lateness: Array, allowed: float) -> Array:
    """Return the time that was lost at each step between two chunks, mostly none."""
    gaps = np.zeros(len(lateness))
    delays = np.concatenate([[0], np.cumsum(lateness)])  # of each chunk, against the first
    suspects = np.flatnonzero(lateness > allowed)
    # Each gap is taken out before smaller suspects are judged, or it would confirm those near it.
    for step in sorted(suspects, key=lambda step: -lateness[step]):
        before, after = delays[: step + 1], delays[step + 1 :]
        lasting = np.median(after[:_CHUNKS_AROUND]) - np.median(before[-_CHUNKS_AROUND:])
        if lasting > allowed:
            # More than this step's own lateness can only come from another gap nearby.
            gaps[step] = lasting if lasting < lateness[step] + allowed else lateness[step]
            after -= gaps[step]  # a view, so this changes `delays`
    return gaps
