"""A column of times: its unit, its rate, and putting the samples on an even grid by it."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ecgbio import Array, EcgbioError
from ecgbio_plugins.readers.assembly import CHUNK_SAMPLES, MAX_SAMPLES
from ecgbio_plugins.readers.tables import clock_faults

_UNITS = {
    r"s|secs?|seconds?|sekunden?|secondes?|segundos?": 1.0,
    r"ms|msecs?|millis(ec\w*|ek\w*)?": 1e-3,
    r"[uµμ]s|usecs?|micros(ec\w*)?": 1e-6,
    r"ns|nsecs?|nanos(ec\w*)?": 1e-9,
    r"mins?|minut(e|es|en|os)": 60.0,
    r"hrs|hours?": 3600.0,
}
_USUAL_SCALES = (1.0, 1e-3, 1e-6, 1e-9)
_PLAUSIBLE_HZ = (20, 20_000)  # a factor of 1000, so only one unit can fit
_UNIX_TIMES_S = (1e9, 2.5e9)  # the years 2001 to 2049

_LEARNING_ROWS = 300_000
_TICKS_S = (0.001, 0.01, 0.015625)  # of clocks rounded to three or two places, and of Windows
_RATES_AGREE = 0.02


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit of time, or None if the text is not one."""
    text = unit.strip(" ()[]'\"").lower()
    return next((scale for pattern, scale in _UNITS.items() if re.fullmatch(pattern, text)), None)


def guess_seconds_per(start: float, period: float, stated_fs: float | None) -> float | None:
    """Return the length of an unnamed unit, from a clock's first time and its step a sample."""
    for scale in (*_USUAL_SCALES, 60.0):
        if stated_fs and abs(period * scale * stated_fs - 1) < 0.02:
            return scale
    for scale in _USUAL_SCALES:
        if _UNIX_TIMES_S[0] < start * scale < _UNIX_TIMES_S[1] and period * scale < 0.5:
            return scale
    slowest, fastest = _PLAUSIBLE_HZ
    return next((s for s in _USUAL_SCALES if slowest < 1 / (period * s) <= fastest), None)


class Clock:
    """Follows a column of times through the blocks of a table.

    The first rows set the pace. After that only a block is held at a time.

    Args:
        path: The file, for warnings.
        unit: The text of the times' unit, which may be unknown.
        is_time_of_day: Whether the times are seconds since midnight.
        stated_fs: The rate in the file's header.
        given_fs: The user's rate. With either rate, a broken clock is ignored with a warning.
    """

    def __init__(
        self,
        path: Path,
        unit: str,
        is_time_of_day: bool,
        stated_fs: float | None,
        given_fs: float | None,
    ) -> None:
        self._path, self._stated_fs, self._given_fs = path, stated_fs, given_fs
        self._scale = 1.0 if is_time_of_day else seconds_per(unit) or 0.0  # seconds a unit
        self._wraps = (
            clock_faults.TIME_OF_DAY_WRAPS if is_time_of_day else clock_faults.COUNTER_WRAPS
        )
        self._wrapped = 0.0
        self._is_ignored = False
        self._period = self._least_step = self._least_tolerance = self._jitter = 0.0
        self._elapsed, self._counted = 0.0, 0  # the time and the rows outside gaps
        self._rows_done = self._samples_lost = 0

    def place(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Yield the signals of blocks whose last row is the times, with NaN for lost samples."""
        pending: list[Array] = []
        for block in blocks:
            block[-1] += self._wrapped
            pending.append(block)
            n_rows = sum(part.shape[1] for part in pending)
            if n_rows >= (4 * clock_faults.MAX_DISPLACEMENT if self._rows_done else _LEARNING_ROWS):
                placed, rest = self._advance(np.hstack(pending), is_end=False)
                pending = [rest]
                yield from placed
        if pending:
            yield from self._advance(np.hstack(pending), is_end=True)[0]

    def rate(self) -> float | None:
        """Return the rate in Hz: the header's, or else the one that the rows so far show."""
        if self._is_ignored or not self._counted:
            return self._stated_fs
        fs = self._counted / (self._elapsed * self._scale)
        if self._stated_fs and not self._given_fs and abs(fs / self._stated_fs - 1) > _RATES_AGREE:
            raise EcgbioError(
                f"the header says {self._stated_fs:g} Hz, but the clock {fs:g} Hz; give --fs"
            )
        # Within the error that rounding or jitter causes, a whole number is the best estimate.
        jitter_s = self._jitter * self._scale
        error_s = 3 * jitter_s if jitter_s > _TICKS_S[0] else _TICKS_S[0]
        is_whole = abs(fs - round(fs)) < fs * min(error_s * fs / self._rows_done, 1e-3)
        return self._stated_fs or float(round(fs) if is_whole else round(fs, 6))

    def _advance(self, rows: Array, is_end: bool) -> tuple[Iterable[Array], Array]:
        """Return the signals that are settled, and the rows that the next block may still move."""
        if not self._is_ignored:
            try:
                return self._settle(rows, is_end)
            except EcgbioError as error:
                if not (self._stated_fs or self._given_fs):
                    raise
                cause = str(error).partition(";")[0]
                logging.getLogger("ecgbio").warning("%s: ignoring the clock: %s", self._path, cause)
                self._is_ignored = True
        return [rows[:-1]], rows[:, :0]

    def _settle(self, rows: Array, is_end: bool) -> tuple[Iterable[Array], Array]:
        is_start = not self._rows_done
        _fill_missing_times(rows[-1])
        self._wrapped += clock_faults.unwrap(rows[-1], self._wraps)
        rows = clock_faults.in_order(rows)
        if is_start:
            self._learn(rows[-1])
        stamps = clock_faults.find_stamps(rows[-1], self._least_step, is_start)
        end, n_steps = rows.shape[1], len(stamps.steps)
        if not n_steps and not is_end:
            raise EcgbioError(f"the clock stops at sample {self._rows_done + 1}; give --fs")
        if not is_end:  # hold back the last rows, from a stamp on
            n_steps = max(
                int(np.searchsorted(stamps.places, end - clock_faults.MAX_DISPLACEMENT)) - 1, 1
            )
            end = int(stamps.places[n_steps])
        places, lost = self._gaps(stamps, n_steps) if n_steps else ([], [])
        self._rows_done += end
        return _with_gaps(rows[:-1, :end], places, lost), rows[:, end:]

    def _learn(self, times: Array) -> None:
        self._least_step = clock_faults.least_step(times) if len(times) > 1 else 0.0
        stamps = clock_faults.find_stamps(times, self._least_step, is_start=True)
        if not len(stamps.steps):
            raise EcgbioError("the clock hardly advances; give the rate with --fs")
        if np.median(stamps.steps) <= 0:
            raise EcgbioError("the clock runs backwards; sort the rows by time")
        period = clock_faults.usual_period(stamps)
        if period <= 0:  # a long way back outweighs all the steps forward
            raise self._jumped_back(stamps)
        excess = stamps.steps - stamps.counts * period
        self._jitter = clock_faults.jitter(excess)
        late = clock_faults.lasting(excess, clock_faults.tolerance(stamps, excess, period), period)
        scale = self._scale or guess_seconds_per(times[0], period, None) or 0.0
        is_one_tick = any(abs(period * scale / tick - 1) < 0.05 for tick in _TICKS_S)
        if delay := clock_faults.even_delay(stamps, late, period, is_one_tick):
            self._least_tolerance, self._jitter = 3 * delay, delay
            kept = excess <= self._least_tolerance
            period = stamps.steps[kept].sum() / stamps.counts[kept].sum()
        self._period = period
        self._scale = self._scale or guess_seconds_per(times[0], period, self._stated_fs) or 0.0
        if not self._scale:
            raise EcgbioError(
                f"the clock steps by {period:g}, which fits no unit of time; give --fs"
            )

    def _gaps(self, stamps: clock_faults.Stamps, n_steps: int) -> tuple[list[int], list[int]]:
        """Return the rows before which samples were lost, and how many, in the first steps."""
        excess = stamps.steps - stamps.counts * self._period
        # Times that are written to a few significant digits get coarser as they grow.
        allowed = max(clock_faults.tolerance(stamps, excess, self._period), self._least_tolerance)
        if stamps.steps.min() < -max(allowed, 20 * self._period):
            raise self._jumped_back(stamps)
        late = clock_faults.lasting(excess, allowed, self._period)
        late = late[late < n_steps]
        self._elapsed += stamps.steps[:n_steps].sum() - stamps.steps[late].sum()
        self._counted += int(stamps.counts[:n_steps].sum() - stamps.counts[late].sum())
        if self._elapsed <= 0:
            raise EcgbioError("the clock hardly advances; give the rate with --fs")
        lost = np.round(stamps.steps[late] * self._counted / self._elapsed - stamps.counts[late])
        lost = np.clip(lost, 0, MAX_SAMPLES).astype(int)
        self._samples_lost += int(lost.sum())
        if self._samples_lost >= MAX_SAMPLES:
            at = self._rows_done + stamps.places[late[lost.argmax()] + 1] + 1
            raise EcgbioError(f"the clock jumps far ahead at sample {at}; split the file there")
        return stamps.places[late + 1].tolist(), lost.tolist()

    def _jumped_back(self, stamps: clock_faults.Stamps) -> EcgbioError:
        at = self._rows_done + stamps.places[stamps.steps.argmin() + 1] + 1
        return EcgbioError(
            f"the clock jumps back at sample {at}; split the file there, or give --fs"
        )


def _fill_missing_times(times: Array) -> None:
    known = np.isfinite(times)
    if known.sum() < 3:
        raise EcgbioError("the clock column is empty; give the rate with --fs")
    if not known.all():
        times[:] = np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])


def _with_gaps(signals: Array, places: list[int], lost: list[int]) -> Iterator[Array]:
    """Yield the signals with missing samples put in, a chunk at a time if there are many."""
    if sum(lost) <= CHUNK_SAMPLES:
        yield np.insert(signals, np.repeat(places, lost), np.nan, axis=1) if lost else signals
        return
    for part, count in zip(np.split(signals, places, axis=1), [*lost, 0], strict=True):
        yield part
        for done in range(0, count, CHUNK_SAMPLES):
            yield np.full((len(signals), min(CHUNK_SAMPLES, count - done)), np.nan)
