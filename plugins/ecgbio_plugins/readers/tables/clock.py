"""A column of times: its unit, its rate, and putting the samples on an even grid by it."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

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
_MAX_PERIODS_BACK = 20  # a clock that falls further, and beyond its jitter, has jumped back


class _BrokenClock(Exception):
    """A clock cannot be followed. `Clock` turns this into a warning, or into the user's error."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


class _Progress(NamedTuple):
    """What became of some rows.

    Attributes:
        settled: The signals of the rows whose places are certain, in chunks.
        held_back: The last rows, which the next block may still move.
    """

    settled: Iterable[Array]
    held_back: Array


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit of time, or None if the text is not one."""
    text = unit.strip(" ()[]'\"").lower()
    for pattern, scale in _UNITS.items():
        if re.fullmatch(pattern, text):
            return scale
    return None


def guess_seconds_per(start: float, period: float, stated_fs: float | None) -> float | None:
    """Return the length of an unnamed unit, from a clock's first time and its step a sample."""
    for scale in (*_USUAL_SCALES, 60.0):
        if stated_fs and abs(period * scale * stated_fs - 1) < _RATES_AGREE:
            return scale
    for scale in _USUAL_SCALES:
        if _UNIX_TIMES_S[0] < start * scale < _UNIX_TIMES_S[1] and period * scale < 0.5:
            return scale
    slowest, fastest = _PLAUSIBLE_HZ
    for scale in _USUAL_SCALES:
        if slowest < 1 / (period * scale) <= fastest:
            return scale
    return None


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
        *,
        is_time_of_day: bool,
        stated_fs: float | None,
        given_fs: float | None,
    ) -> None:
        self._path, self._stated_fs, self._given_fs = path, stated_fs, given_fs
        if is_time_of_day:
            self._seconds_per_unit = 1.0
            self._wraps = clock_faults.TIME_OF_DAY_WRAPS
        else:
            self._seconds_per_unit = seconds_per(unit) or 0.0  # 0 until it is guessed
            self._wraps = clock_faults.COUNTER_WRAPS
        self._is_ignored = False

        # What the first rows teach, in the clock's unit.
        self._period = 0.0  # from one sample to the next
        self._least_step = 0.0  # rows that are closer came in one burst
        self._least_tolerance = 0.0  # a stamp may always be this late
        self._jitter = 0.0

        # Totals over the rows that are settled.
        self._wrapped = 0.0  # the time to add because the clock started again
        self._elapsed = 0.0  # the time outside gaps
        self._counted = 0  # the rows outside gaps
        self._rows_done = 0
        self._samples_lost = 0

    def place(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Yield the signals of blocks whose last row is the times, with NaN for lost samples."""
        pending: list[Array] = []
        for block in blocks:
            block[-1] += self._wrapped
            pending.append(block)
            n_rows = sum(part.shape[1] for part in pending)
            n_needed = 4 * clock_faults.MAX_DISPLACEMENT if self._rows_done else _LEARNING_ROWS
            if n_rows >= n_needed:
                settled, held_back = self._advance(np.hstack(pending), is_end=False)
                pending = [held_back]
                yield from settled
        if pending:
            yield from self._advance(np.hstack(pending), is_end=True).settled

    def place_whole(self, rows: Array) -> list[Array]:
        """Do as `place` does for a table that is a single block, and return each whole signal."""
        chunks = list(self.place([rows]))
        return list(np.hstack(chunks))

    def rate(self) -> float | None:
        """Return the rate in Hz: the header's, or else the one that the rows so far show."""
        if self._is_ignored or not self._counted:
            return self._stated_fs
        fs = self._counted / (self._elapsed * self._seconds_per_unit)
        if self._stated_fs and not self._given_fs and abs(fs / self._stated_fs - 1) > _RATES_AGREE:
            raise EcgbioError(
                f"the header says {self._stated_fs:g} Hz, but the clock {fs:g} Hz; give --fs"
            )
        return self._stated_fs or self._rounded(fs)

    def _rounded(self, fs: float) -> float:
        """Round a rate, to a whole number if that is within the error that the times allow."""
        finest_tick_s = min(_TICKS_S)
        jitter_s = self._jitter * self._seconds_per_unit
        error_s = 3 * jitter_s if jitter_s > finest_tick_s else finest_tick_s
        relative_error = min(error_s * fs / self._rows_done, 1e-3)
        if abs(fs - round(fs)) < fs * relative_error:
            return float(round(fs))
        return float(round(fs, 6))

    def _advance(self, rows: Array, *, is_end: bool) -> _Progress:
        """Settle rows by the clock, or take them as they come once it has proved to be broken."""
        if not self._is_ignored:
            try:
                return self._settle(rows, is_end=is_end)
            except _BrokenClock as error:
                if not (self._stated_fs or self._given_fs):
                    raise EcgbioError(f"{error.cause}; {error.remedy}") from None
                logging.getLogger("ecgbio").warning(
                    "%s: ignoring the clock: %s", self._path, error.cause
                )
                self._is_ignored = True
        return _Progress(settled=[rows[:-1]], held_back=rows[:, :0])

    def _settle(self, rows: Array, *, is_end: bool) -> _Progress:
        is_start = not self._rows_done
        _fill_missing_times(rows[-1])
        self._wrapped += clock_faults.unwrap(rows[-1], self._wraps)
        rows = clock_faults.in_order(rows)
        signals, times = rows[:-1], rows[-1]
        if is_start:
            self._learn(times)
        stamps = clock_faults.find_stamps(times, self._least_step, is_start=is_start)
        n_rows, n_steps = len(times), len(stamps.steps)
        if not is_end:
            if not n_steps:
                raise _BrokenClock(f"the clock stops at sample {self._rows_done + 1}", "give --fs")
            # Hold back the rows that a late packet may still move, from the stamp before them on.
            first_movable = np.searchsorted(stamps.places, n_rows - clock_faults.MAX_DISPLACEMENT)
            n_steps = max(int(first_movable) - 1, 1)
            n_rows = int(stamps.places[n_steps])
        places, lost = self._gaps(stamps, n_steps) if n_steps else ([], [])
        self._rows_done += n_rows
        return _Progress(_with_gaps(signals[:, :n_rows], places, lost), rows[:, n_rows:])

    def _learn(self, times: Array) -> None:
        """Work out the period, the jitter and the unit from the first rows."""
        self._least_step = clock_faults.least_step(times) if len(times) > 1 else 0.0
        stamps = clock_faults.find_stamps(times, self._least_step, is_start=True)
        if not len(stamps.steps):
            raise _BrokenClock("the clock hardly advances", "give the rate with --fs")
        if np.median(stamps.steps) <= 0:
            raise _BrokenClock("the clock runs backwards", "sort the rows by time")
        period = clock_faults.usual_period(stamps)
        if period <= 0:  # a long way back outweighs all the steps forward
            raise self._jumped_back(stamps)
        excess = stamps.excess(period)
        self._jitter = clock_faults.jitter(excess)
        allowed = clock_faults.tolerance(stamps, excess, period)
        late = clock_faults.lasting(excess, allowed, period)
        period_s = period * self._known_or_guessed_unit(times[0], period, stated_fs=None)
        is_one_tick = any(abs(period_s / tick_s - 1) < 0.05 for tick_s in _TICKS_S)
        if delay := clock_faults.even_delay(stamps, late, period, is_one_tick=is_one_tick):
            self._least_tolerance = 3 * delay
            self._jitter = delay
            period = stamps.mean_period(excess <= self._least_tolerance)
        self._period = period
        self._seconds_per_unit = self._known_or_guessed_unit(times[0], period, self._stated_fs)
        if not self._seconds_per_unit:
            raise _BrokenClock(
                f"the clock steps by {period:g}, which fits no unit of time", "give --fs"
            )

    def _known_or_guessed_unit(self, start: float, period: float, stated_fs: float | None) -> float:
        """Return the length of the clock's unit in seconds, or 0 if no unit fits."""
        return self._seconds_per_unit or guess_seconds_per(start, period, stated_fs) or 0.0

    def _gaps(self, stamps: clock_faults.Stamps, n_steps: int) -> tuple[list[int], list[int]]:
        """Return the rows before which samples were lost, and how many, in the first steps."""
        excess = stamps.excess(self._period)
        # Times that are written to a few significant digits get coarser as they grow.
        allowed = max(clock_faults.tolerance(stamps, excess, self._period), self._least_tolerance)
        if stamps.steps.min() < -max(allowed, _MAX_PERIODS_BACK * self._period):
            raise self._jumped_back(stamps)
        late = clock_faults.lasting(excess, allowed, self._period)
        late = late[late < n_steps]
        self._elapsed += stamps.steps[:n_steps].sum() - stamps.steps[late].sum()
        self._counted += int(stamps.counts[:n_steps].sum() - stamps.counts[late].sum())
        if self._elapsed <= 0:
            raise _BrokenClock("the clock hardly advances", "give the rate with --fs")
        lost = np.round(stamps.steps[late] * self._counted / self._elapsed - stamps.counts[late])
        lost = np.clip(lost, 0, MAX_SAMPLES).astype(int)
        self._samples_lost += int(lost.sum())
        if self._samples_lost >= MAX_SAMPLES:
            sample = self._sample_after(stamps, late[lost.argmax()])
            raise _BrokenClock(
                f"the clock jumps far ahead at sample {sample}", "split the file there"
            )
        return stamps.places[late + 1].tolist(), lost.tolist()

    def _jumped_back(self, stamps: clock_faults.Stamps) -> _BrokenClock:
        sample = self._sample_after(stamps, int(stamps.steps.argmin()))
        return _BrokenClock(
            f"the clock jumps back at sample {sample}", "split the file there, or give --fs"
        )

    def _sample_after(self, stamps: clock_faults.Stamps, step: int) -> int:
        """Return the number in the file, counted from 1, of the sample at which a step ends."""
        row_in_block = stamps.places[step + 1]
        return self._rows_done + row_in_block + 1


def _fill_missing_times(times: Array) -> None:
    known = np.isfinite(times)
    if known.sum() < 3:
        raise _BrokenClock("the clock column is empty", "give the rate with --fs")
    if not known.all():
        times[:] = np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])


def _with_gaps(signals: Array, places: list[int], lost: list[int]) -> Iterator[Array]:
    """Yield the signals with missing samples put in, a chunk at a time if there are many."""
    if sum(lost) <= CHUNK_SAMPLES:
        yield np.insert(signals, np.repeat(places, lost), np.nan, axis=1) if lost else signals
        return
    parts = np.split(signals, places, axis=1)
    for part, n_lost in zip(parts, [*lost, 0], strict=True):  # none is lost after the last part
        yield part
        for start in range(0, n_lost, CHUNK_SAMPLES):
            yield np.full((len(signals), min(CHUNK_SAMPLES, n_lost - start)), np.nan)
