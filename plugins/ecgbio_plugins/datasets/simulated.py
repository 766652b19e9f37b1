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
        keys = [(person,), (person, day), (person, day, record)]
        own, today, now = (np.random.default_rng([self.cohort, len(key), *key]) for key in keys)
        waves = _vary(_vary(_TYPICAL, _BETWEEN_PEOPLE, own), _BETWEEN_DAYS, today)
        rr_s = 0.85 * np.exp(own.normal(0, 0.1) + today.normal(0, 0.09) + now.normal(0, 0.03))
        # The T wave comes earlier and is narrower when the heart beats faster.
        waves[-1, :2] *= (rr_s / 0.85) ** 0.45

        times = np.arange(round(self.seconds * self.fs)) / self.fs
        breath = 2 * np.pi * now.uniform(0.2, 0.3)
        count = np.arange(int(self.seconds / rr_s * 1.2) + 6)
        intervals = rr_s * (
            1 + 0.04 * np.sin(breath * rr_s * count) + now.normal(0, 0.015, len(count))
        )
        peaks = np.cumsum(intervals) - rr_s * now.uniform(1.5, 2.5)
        # Each sample is the sum of the waves of the beats before and after it.
        following = np.searchsorted(peaks, times)
        offsets = times - peaks[np.stack([following - 1, following])]
        shapes = np.column_stack([_bell(offsets, *wave[:2]).sum(axis=0) for wave in waves])

        names = list(_LEAD_ANGLES)[: self.leads]
        noise_mv, signals = 0.025 * np.exp(today.normal(0, 0.35)), []
        for name in names:
            x = shapes @ (waves[:, 2] * np.cos(waves[:, 3] - _LEAD_ANGLES[name]))
            # Breathing changes the size and moves the baseline. Then come 50 Hz hum and noise.
            x *= 1 + 0.05 * np.sin(breath * times)
            x += 0.12 * np.sin(breath * times + now.uniform(0, 6)) + 0.02 * np.sin(
                100 * np.pi * times
            )
            signals.append(x + now.normal(0, noise_mv * np.sqrt(self.fs / 250), len(times)))
        return Recording(np.array(signals), self.fs, tuple(names), "mV", "simulated")


def _bell(times: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * np.minimum(((times - centre) / width) ** 2, 200))


def _vary(waves: Array, spread: Array, rng: np.random.Generator) -> Array:
    change = spread * rng.normal(size=waves.shape)
    return np.column_stack([waves[:, :3] * np.exp(change[:, :3]), waves[:, 3] + change[:, 3]])
