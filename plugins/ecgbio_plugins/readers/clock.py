"""The sampling rate from a column of times, which may be rounded, repeat or have gaps."""

import re

import numpy as np

from ecgbio import Array, EcgbioError
from ecgbio_plugins.readers.channels import MAX_SAMPLES

_UNITS = {
    r"s|secs?|seconds?|sekunden?|secondes?|segundos?": 1.0,
    r"ms|msecs?|millis(ec\w*|ek\w*)?": 1e-3,
    r"[uµμ]s|usecs?|micros(ec\w*)?": 1e-6,
    r"ns|nsecs?|nanos(ec\w*)?": 1e-9,
    r"min|minutes?": 60.0,
}
_PLAUSIBLE_HZ = (50, 20_000)  # narrower than a factor of 1000, so only one unit can fit
_BLOCK = 500_000
_DAY_S = 86_400


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit of time, or None if the text is not one."""
    text = unit.strip(" ()[]'\"").lower()
    return next((scale for pattern, scale in _UNITS.items() if re.fullmatch(pattern, text)), None)


def unwrap_midnight(times: Array) -> None:
    """Make times of day run on, in place. Spreadsheets also show minutes without their hours."""
    for place in np.flatnonzero(times[1:] < times[:-1]):
        fall = times[place] - times[place + 1]
        for period in (_DAY_S, 3600):
            if 0.99 * period < fall <= period:
                times[place + 1 :] += period


def on_even_grid(times: Array, signals: list[Array], unit: str) -> tuple[float, list[Array]]:
    """Return the rate, and the signals with repeated rows removed and gaps filled with NaN."""
    known = np.isfinite(times)
    if known.sum() < 3:
        raise EcgbioError("the clock column is empty; give the rate with --fs")
    if not known.all():
        times = np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])
    repeats = times[1:] == times[:-1]
    copies = repeats & (signals[0][1:] == signals[0][:-1])
    if copies.any() and copies.sum() > 0.95 * repeats.sum() and np.ptp(signals[0][:_BLOCK]) != 0:
        kept = np.append(True, ~copies)
        times, signals = times[kept], [x[kept] for x in signals]

    period, gaps = _period_and_gaps(times)
    scale = seconds_per(unit)
    if scale is None:
        low, high = _PLAUSIBLE_HZ
        scale = next((s for s in (1, 1e-3, 1e-6, 1e-9) if low <= 1 / (period * s) <= high), None)
        if scale is None:
            raise EcgbioError(
                f"the clock steps by {period:g}, which fits no unit of time; give --fs"
            )
    if gaps:
        places, counts = np.transpose(gaps)
        if len(times) + counts.sum() > MAX_SAMPLES:
            at = places[counts.argmax()] + 1
            raise EcgbioError(f"the clock jumps far ahead at sample {at}; split the file there")
        signals = [np.insert(x, np.repeat(places, counts), np.nan) for x in signals]
    fs = 1 / (period * scale)
    # Within the error that rounding to a millisecond causes, a whole number is the best estimate.
    whole = abs(fs - round(fs)) < fs * min(1e-3 * fs / len(times), 1e-3)
    return float(round(fs) if whole else round(fs, 6)), signals


def _stamps(times: Array) -> tuple[Array, Array, Array]:
    """Return where the clock moves on, and the samples and the time since it last did."""
    places = np.flatnonzero(times[1:] != times[:-1]) + 1
    if len(places) == len(times) - 1:
        places = np.append(0, places)  # otherwise the first stamp may cover only part of its time
    return places[1:], np.diff(places), np.diff(times[places])


def _period_and_gaps(times: Array) -> tuple[float, list[tuple[int, int]]]:
    _, counts, steps = _stamps(times[:_BLOCK])
    if not len(steps):
        raise EcgbioError("the clock hardly advances; give the rate with --fs")
    if np.median(steps) < 0:
        raise EcgbioError("the clock runs backwards; sort the rows by time")
    ratios = steps / counts
    usual = (ratios >= 0) & (ratios < 2.1 * np.median(ratios[ratios > 0]))
    period = steps[usual].sum() / counts[usual].sum()
    # Rounding and jitter set how late a stamp may be before samples count as lost.
    tolerance = max(0.6 * period, 2 * np.quantile(np.abs(steps - counts * period), 0.9))
    elapsed, samples = 0.0, 0
    gaps: list[tuple[int, float, int]] = []
    for start in range(0, len(times) - 1, _BLOCK):
        places, counts, steps = _stamps(times[start : start + _BLOCK + 1])
        if (steps < -max(tolerance, 20 * period)).any():
            at = start + places[steps.argmin()] + 1
            raise EcgbioError(
                f"the clock jumps back at sample {at}; split the file there, or give --fs"
            )
        late = steps - counts * period > tolerance
        elapsed, samples = elapsed + steps[~late].sum(), samples + counts[~late].sum()
        gaps += zip(start + places[late], steps[late], counts[late], strict=True)
    span = times[-1] - times[0]
    if (len(gaps) > 10 and elapsed < span / 4) or elapsed <= 0:
        return span / (len(times) - 1), []  # stamped on arrival, in bursts: nothing is lost
    period = elapsed / samples
    return period, [(int(at), max(round(step / period - count), 0)) for at, step, count in gaps]
