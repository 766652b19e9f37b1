"""A seeded cohort, for trying things without any download."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from annotated_types import Ge, Interval

from ecgbio import Array, Entry, Recording, Source
from ecgbio_plugins import Count, Positive

# P, Q, R, S and T as Gaussian waves of a dipole in the frontal plane. The columns are time (s),
# width (s), size (mV) and direction (radians from lead I).
_TYPICAL = np.array(
    [
        [-0.160, 0.022, 0.13, 0.8],
        [-0.026, 0.008, -0.12, 0.3],
        [0.000, 0.010, 1.10, 0.6],
        [0.026, 0.010, -0.28, 0.5],
        [0.260, 0.045, 0.32, 0.6],
    ]
)
_TIME, _WIDTH, _SIZE, _DIRECTION = range(4)
_T_WAVE = -1
_TYPICAL_RR_S = 0.85
_MAINS_HZ = 50
# The standard deviation of each column: of its logarithm, or in radians for the direction.
_BETWEEN_PEOPLE = np.array([0.10, 0.15, 0.30, 0.20])
_BETWEEN_DAYS = np.array([0.02, 0.035, 0.09, 0.06])
_LEAD_NAMES = ["I", "II", "III", "aVR", "aVL", "aVF", *(f"V{n}" for n in range(1, 7))]
_LEAD_DEGREES = [0, 60, 120, -150, -30, 90, 170, 135, 100, 70, 40, 15]
_LEAD_ANGLES = dict(zip(_LEAD_NAMES, np.radians(_LEAD_DEGREES), strict=True))


@dataclass
class Simulated(Source):
    """Simulated people, whose waves, heart rate and noise change from day to day.

    Args:
        people: How many people there are. A person's signals do not depend on this number.
        days: How many days each is recorded on. The days are 30 apart.
        records: How many recordings each person has on each day.
        seconds: The length of each recording, in seconds.
        fs: The sampling rate, in Hz.
        leads: How many of the twelve standard leads, from lead I on. The chest leads are only
            further views in the plane of the limb leads.
        cohort: The seed of the group. Different cohorts share no people.
    """

    credit = "Simulated by ecgbio; no real person was recorded."
    simulated = True

    people: Count = 20
    days: Count = 3
    records: Count = 2
    seconds: Positive = 15.0
    fs: Positive = 250.0
    leads: Annotated[int, Interval(ge=1, le=12)] = 1
    cohort: Annotated[int, Ge(0)] = 0

    def entries(self, root: Path) -> Iterator[Entry]:
        prefix = f"simulated{self.cohort or ''}"
        for person, day, record in np.ndindex(self.people, self.days, self.records):
            subject = f"{prefix}-{person + 1:03}"
            date = datetime.date(2000, 1, 1) + datetime.timedelta(days=30 * day)
            key = f"{subject}/day{day + 1}-{record + 1}"
            yield Entry(key, subject, partial(self._record, person, day, record), date)

    def _record(self, person: int, day: int, record: int) -> Recording:
        # One generator each for what lasts for life, for a day and for one recording.
        lifelong = self._generator(person)
        today = self._generator(person, day)
        now = self._generator(person, day, record)

        usual_waves = _vary(_TYPICAL, _BETWEEN_PEOPLE, lifelong)
        waves = _vary(usual_waves, _BETWEEN_DAYS, today)
        log_rr_change = lifelong.normal(0, 0.1) + today.normal(0, 0.09) + now.normal(0, 0.03)
        rr_s = _TYPICAL_RR_S * np.exp(log_rr_change)
        # The T wave comes earlier and is narrower when the heart beats faster.
        waves[_T_WAVE, [_TIME, _WIDTH]] *= (rr_s / _TYPICAL_RR_S) ** 0.45

        times = np.arange(round(self.seconds * self.fs)) / self.fs
        breath_radians_per_s = 2 * np.pi * now.uniform(0.2, 0.3)
        peak_times = self._peak_times(rr_s, breath_radians_per_s, now)
        shapes = _wave_shapes(waves, times, peak_times)

        names = _LEAD_NAMES[: self.leads]
        breath_phase = breath_radians_per_s * times
        hum = 0.02 * np.sin(2 * _MAINS_HZ * np.pi * times)
        noise_mv = 0.025 * np.exp(today.normal(0, 0.35)) * np.sqrt(self.fs / 250)
        signals = []
        for name in names:
            sizes_mv = waves[:, _SIZE] * np.cos(waves[:, _DIRECTION] - _LEAD_ANGLES[name])
            signal = shapes @ sizes_mv
            # Breathing changes the size and moves the baseline.
            signal *= 1 + 0.05 * np.sin(breath_phase)
            baseline = 0.12 * np.sin(breath_phase + now.uniform(0, 6))
            signal += baseline + hum
            signals.append(signal + now.normal(0, noise_mv, len(times)))
        return Recording(np.array(signals), self.fs, tuple(names), "mV", "simulated")

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.cohort, len(key), *key])

    def _peak_times(
        self, rr_s: float, breath_radians_per_s: float, rng: np.random.Generator
    ) -> Array:
        """Return the times of the R peaks, from before the recording's start to after its end."""
        n_beats = int(self.seconds / rr_s * 1.2) + 6
        by_breathing = 0.04 * np.sin(breath_radians_per_s * rr_s * np.arange(n_beats))
        by_chance = rng.normal(0, 0.015, n_beats)
        intervals_s = rr_s * (1 + by_breathing + by_chance)
        return np.cumsum(intervals_s) - rr_s * rng.uniform(1.5, 2.5)


def _wave_shapes(waves: Array, times: Array, peak_times: Array) -> Array:
    """Return the course of each wave at a size of 1, in the shape (n_samples, n_waves)."""
    # Each sample is the sum of the waves of the beats before and after it.
    following = np.searchsorted(peak_times, times)
    offsets = times - peak_times[np.stack([following - 1, following])]
    shapes = [_bell(offsets, wave[_TIME], wave[_WIDTH]).sum(axis=0) for wave in waves]
    return np.column_stack(shapes)


def _bell(times: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * np.minimum(((times - centre) / width) ** 2, 200))


def _vary(waves: Array, spread: Array, rng: np.random.Generator) -> Array:
    change = spread * rng.normal(size=waves.shape)
    scaled = waves[:, :_DIRECTION] * np.exp(change[:, :_DIRECTION])  # time, width and size
    directions = waves[:, _DIRECTION] + change[:, _DIRECTION]
    return np.column_stack([scaled, directions])
