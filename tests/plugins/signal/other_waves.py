"""Simulated waves that follow the heart or the breath but are no ECG.

Each shape takes the time since the beat, the usual interval and a generator that is seeded alike
for all beats of one person.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator


def _bump(t, at, width):
    return np.exp(-0.5 * ((t - at) / width) ** 2)


def _through(t, times, values):
    return np.nan_to_num(PchipInterpolator(times, values, extrapolate=False)(t))


def optical(t, interval, u):
    """A systolic wave and two reflections."""
    t = t / min(interval / 0.85, 1.1) ** 0.6
    width = u(0.04, 0.08)
    return (
        _bump(t, 0.25, width)
        + u(0.2, 0.9) * _bump(t, 0.25 + 2 * width, u(0.06, 0.09))
        + u(0.1, 0.6) * _bump(t, u(0.52, 0.62), u(0.06, 0.14))
    )


def arterial(t, interval, u):
    """A fast upstroke, a dicrotic notch, a slow decay, and the ringing of a catheter."""
    rise, notch, level = u(0.07, 0.14), 0.33 * interval**0.5, u(0.15, 0.6)
    times = [0, rise, notch, notch + 0.05, notch + 0.3, notch + 1]
    wave = _through(t, times, [0, 1, level, level + u(0.02, 0.12), level / 2, 0])
    late = np.maximum(t - rise / 2, 0)
    return wave + u(0, 0.12) * np.exp(-late / 0.08) * np.sin(2 * np.pi * u(8, 14) * late)


def ventricular(t, interval, u):
    """A plateau with steep sides."""
    rise, end = u(0.07, 0.11), 0.33 * interval**0.5
    return _through(t, [0, rise, end - 0.05, end + u(0.04, 0.08), end + 0.5], [0, 1, 1.05, 0, 0])


def venous(t, interval, u):
    """The a, c and v waves."""
    return (
        _bump(t, 0.15, u(0.035, 0.055))
        + u(0.3, 0.7) * _bump(t, 0.3, 0.03)
        + u(0.4, 1) * _bump(t, 0.6, 0.07)
    )


def ballistic(t, interval, u):
    """The H to N waves of a ballistocardiogram, which alternate at 4 to 9 Hz."""
    sizes = [0, u(0.1, 0.4), -u(0.3, 0.9), 1, -u(0.5, 1.1), u(0.15, 0.6), -u(0.1, 0.4), u(0.1, 0.4)]
    steps = u(0.055, 0.12) * u(0.85, 1.2, 10)
    return _through(t, np.cumsum(steps), [*sizes, -u(0, 0.2), 0])


def ringing(t, interval, u):
    """A bed or a chair that each beat sets swinging."""
    hz = u(4, 10)
    return t**2 * np.exp(-t / u(0.06, 0.12)) * np.sin(2 * np.pi * hz * t + u(0, 6))


def seismic(t, interval, u):
    """The chest's two bursts of vibration, as the valves open and close."""
    bursts = _bump(t, 0.2, u(0.035, 0.06)) + u(0.3, 0.7) * _bump(
        t, 0.2 + 0.33 * interval**0.5, 0.03
    )
    return bursts * np.sin(2 * np.pi * u(10, 25) * t + u(0, 6))


def impedance(t, interval, u):
    """The rate of change of the chest's impedance."""
    return (
        _bump(t, 0.25, u(0.03, 0.05))
        - u(0.05, 0.25) * _bump(t, 0.13, 0.025)
        - u(0.2, 0.5) * _bump(t, 0.46, u(0.025, 0.05))
        + u(0.1, 0.3) * _bump(t, 0.58, 0.04)
    )


def breath(t, interval, u):
    """A ventilator's pressure, which rises and falls abruptly."""
    rise, hold = u(0.1, 0.5), u(0.8, 1.2)
    return _through(t, [0, rise, hold, hold + u(0.12, 0.5), hold + 1.5], [0, 0.8, 1, 0.1, 0])


SHAPES = [optical, arterial, ventricular, venous, ballistic, ringing, seismic, impedance, breath]


def other_wave(shape, seed, fs, seconds=15):
    """Return one person's wave, with a varying rhythm, wander and noise."""
    rng = np.random.default_rng([seed, 0])
    interval = rng.uniform(2, 3.5) if shape is breath else rng.uniform(0.5, 1.2)
    since = np.arange(0, 3, 0.001)
    beat = shape(since, interval, np.random.default_rng([seed, 1]).uniform)
    t = np.arange(round(seconds * fs)) / fs
    starts = np.cumsum(interval * rng.normal(1, 0.03, round(seconds / interval) + 6)) - 3 * interval
    x = sum(rng.normal(1, 0.05) * np.interp(t - start, since, beat, 0, 0) for start in starts)
    x = x / np.ptp(x) + rng.uniform(0, 0.3) * np.sin(2 * np.pi * 0.25 * t)
    return x + rng.normal(0, 10 ** rng.uniform(-3, -1.4) * np.sqrt(fs / 250), len(t))
