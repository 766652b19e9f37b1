"""Imitating another day, another heart rate and another device on averaged beats."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ecgbio import Array
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.training.batches import (
    TIMES,
    input_times,
    qrs_centres,
    sampled,
    standardized,
)
from ecgbio_plugins.embedding.training.visits import RealChanges

_HZ = fft.rfftfreq(len(TIMES), 1 / frontend.BEAT_HZ).astype(np.float32)
_INPUT_TIMES = frontend.INPUT_TIMES.astype(np.float32)


def _bumps(centres_s: Array, width_s: float) -> Array:
    """Return a bell curve over `TIMES` for each centre."""
    return np.exp(-0.5 * ((TIMES - centres_s[:, None]) / width_s) ** 2).astype(np.float32)


def _step(at_s: float, width_s: float) -> Array:
    """Return a smooth step from 0 to 1 over `TIMES`."""
    return np.asarray(1 / (1 + np.exp((at_s - TIMES) / width_s)), np.float32)


# The parts of a beat, each as a weight for every sample of `TIMES`.
_P_WAVE = 1 - _step(-0.065, 0.008)
_T_WAVE = _step(0.085, 0.015)
_ST_SEGMENT = _T_WAVE * (1 - _step(0.32, 0.03))
_QRS_BUMPS = _bumps(np.linspace(-0.05, 0.05, 5), 0.016)
_SLOW_BUMPS = _bumps(np.linspace(-0.45, 0.7, 11), 0.09)
_P_BUMPS = _bumps(np.linspace(-0.22, -0.09, 5), 0.02)
_TAPER = _step(-0.4, 0.015) * (1 - _step(0.66, 0.015))  # so that filters do not wrap around
_FRONT_END_GAIN = 1 / (1 + (_HZ / 40) ** 6)  # of its low-pass, at each frequency

_PR_SEGMENT = slice(85, 97)  # the samples of `TIMES` that give a beat's baseline
_RR_RANGE_S = (0.35, 1.5)
_NOISE_TOP_HZ = 35
# What a whole step from a handheld device to a clinical one adds to each of these in `Change`.
_CLINICAL_T_GAIN, _CLINICAL_P_GAIN = 0.15, 0.4
_CLINICAL_TILT, _CLINICAL_HIGH_PASS_HZ = 0.25, -0.4
_LENT_CHANGES = 2  # to each view, so that the networks cannot learn them by heart
_TALLEST_T = 2.5  # times the QRS's swing
_T_END_S = 0.4  # at the reference rate
_P_START_S, _P_LEEWAY_S = -0.22, 0.02
_BEFORE_QRS, _LATE_T = slice(0, 33), slice(100, None)  # the inputs that a neighbour can reach


@dataclass(frozen=True)
class Change:
    """How much a view is changed. Unless a line says otherwise, each is a standard deviation.

    Gains and stretches are logarithms, and levels are in standard deviations of the beat.
    """

    imitated: float
    """The factor on the imitated changes, from `t_gain` to `high_pass_hz`."""
    real: float
    """The factor on the changes that are lent by real people."""
    t_gain: float = 0.275
    p_gain: float = 0.44
    qrs_gain: float = 0.125
    st_level: float = 0.125
    p_shape: float = 0.05
    rotation: float = 0.1
    other_lead: float = 0.065
    wander: float = 0.1
    noise: float = 0.04
    t_stretch: float = 0.04
    t_skew_s: float = 0.005
    p_shift_s: float = 0.007
    qrs_stretch: float = 0.02
    shift_s: float = 0.001
    tilt: float = 0.18
    high_pass_hz: float = 0.44
    rate: float = 0.08
    t_gain_with_rate: float = 0.5
    t_stretch_with_rate: float = 0.12
    spread: float = 0.55
    """How much the scale of all imitated changes varies: most visits differ little, a few a lot."""
    between_visits: float = 0.6
    """The factor on all changes of a pair that is of two visits already."""
    tall_t_share: float = 0.04
    """The share of views that get a tall T wave, so that one cannot hide the rest of the beat."""
    noisy_share: float = 0.07
    """The share of views that get strong noise. Without them, convolutions fail on a noisy beat."""
    strongest_noise: float = 0.6
    """The largest level of that noise, before it is cut to the front end's band."""
    exercise_share: float = 0.3
    """The share of views whose R-R interval is shortened, as after exercise."""
    exercise_speedup: float = 0.55
    """The largest logarithm by which it is shortened."""
    shortest_rr_s: float = 0.45
    """The interval beyond which it is not shortened."""
    clinical: tuple[float, float] = (-0.2, 0.8)
    """The range of how far a batch is moved from a handheld device towards a clinical one."""


MOSTLY_REAL = Change(imitated=0.28, real=1.0)
MOSTLY_IMITATED = Change(imitated=0.7, real=0.6)


class _Draws:
    """The random numbers of one batch, in columns with a row for each view."""

    def __init__(self, amounts: Array, change: Change, rng: np.random.Generator) -> None:
        self.rng = rng
        self._n_views = len(amounts)
        self._scales = amounts * np.exp(self.plain(change.spread))
        # Against clinical lead I, handheld recordings have smaller P and T waves, a narrower band
        # and a high-pass's phase lead. A whole batch is moved together, so that the networks learn
        # to tell people apart on any one device.
        self.clinical = float(rng.uniform(*change.clinical))

    def plain(self, size: float, columns: int = 1) -> Array:
        """Draw normal numbers whose standard deviation is `size`."""
        return size * self.rng.standard_normal((self._n_views, columns), np.float32)

    def scaled(self, size: float, columns: int = 1) -> Array:
        """Draw as `plain` does, times how much each view is to change."""
        return np.asarray(self._scales * self.plain(size, columns))


def another_day(
    beats: Array,
    rr_s: Array,
    between_visits: Array,
    real: RealChanges | None,
    change: Change,
    rng: np.random.Generator,
) -> Array:
    """Return network inputs, shape (n, 128), for randomly changed copies of averaged beats.

    Args:
        beats: The averaged beats, shape (n, 288).
        rr_s: Their R-R intervals.
        between_visits: Whether each belongs to a pair of two real visits, and needs less change.
        real: Changes of real people, if the training data has any.
        change: How large the changes are.
        rng: The source of randomness.
    """
    amounts = np.where(between_visits, change.between_visits, 1).astype(np.float32)[:, None]
    # Without real changes, the imitated ones must stand for all that differs between days.
    imitated = 1.0 if real is None else change.imitated
    draw = _Draws(amounts * imitated, change, rng)
    rr_s = np.clip(rr_s, *_RR_RANGE_S)[:, None]
    new_rr_s = _other_intervals(rr_s, change, draw)
    speedup = np.log(rr_s / new_rr_s)

    x = _other_waves(beats, speedup, change, draw)
    x = _other_device(x, change, draw)
    noisy = rng.random(len(x)) < change.noisy_share
    x[noisy] += _strong_noise(int(noisy.sum()), change, rng)
    times = _other_timing(input_times(rr_s[:, 0]), speedup, change, draw)
    rows = standardized(_at_another_rate(x, times, rr_s, new_rr_s))
    if real is not None:
        weights = amounts * draw.plain(change.real / _LENT_CHANGES**0.5, _LENT_CHANGES)
        rows = rows + sum(weight[:, None] * real.draw(rows, rng) for weight in weights.T)
    tall = rng.random(len(rows)) < change.tall_t_share
    rows[tall] += _tall_t_waves(rows[tall], rng)
    return standardized(rows)


def _other_intervals(rr_s: Array, change: Change, draw: _Draws) -> Array:
    """Return new R-R intervals: most a little different, and some much shorter."""
    faster = draw.rng.uniform(0, change.exercise_speedup, rr_s.shape)
    exercised = draw.rng.random(rr_s.shape) < change.exercise_share
    new_rr_s = rr_s * np.exp(np.where(exercised, -faster, draw.plain(change.rate)))
    shortest_s = np.minimum(rr_s, change.shortest_rr_s)
    return np.maximum(new_rr_s, shortest_s).astype(np.float32)


def _other_waves(beats: Array, speedup: Array, change: Change, draw: _Draws) -> Array:
    """Change the size and the shape of each wave, and add baseline wander."""
    x = beats - beats[:, _PR_SEGMENT].mean(axis=1, keepdims=True)
    x *= _TAPER / (x.std(axis=1, keepdims=True) + 1e-30)
    # A moved electrode mixes in a little of an unrelated shape.
    first, second = draw.rng.permutation(len(x)), draw.rng.permutation(len(x))
    x += draw.scaled(change.other_lead) * (x[first] - x[second])
    t_gain = draw.scaled(change.t_gain) + speedup * draw.plain(change.t_gain_with_rate)
    gain = (t_gain + _CLINICAL_T_GAIN * draw.clinical) * _T_WAVE
    gain += (draw.scaled(change.p_gain) + _CLINICAL_P_GAIN * draw.clinical) * _P_WAVE
    x *= np.exp(gain + draw.scaled(change.qrs_gain, len(_QRS_BUMPS)) @ _QRS_BUMPS)
    x += draw.scaled(change.st_level) * _ST_SEGMENT
    x += draw.scaled(change.p_shape, len(_P_BUMPS)) @ _P_BUMPS
    return np.asarray(x + draw.scaled(change.wander, len(_SLOW_BUMPS)) @ _SLOW_BUMPS)


def _tall_t_waves(rows: Array, rng: np.random.Generator) -> Array:
    """Return a T wave of random time, width and height to add to each row."""
    column = len(rows), 1
    swings = np.ptp(rows[:, np.abs(_INPUT_TIMES) < frontend.QRS_EDGE_S], axis=1, keepdims=True)
    centres_s = rng.uniform(0.18, 0.34, column)
    widths_s = rng.uniform(0.025, 0.065, column)
    waves = np.exp(-0.5 * ((_INPUT_TIMES - centres_s) / widths_s) ** 2)
    return np.asarray(swings * rng.uniform(0, _TALLEST_T, column) * waves)


def _other_device(x: Array, change: Change, draw: _Draws) -> Array:
    """Change the bandwidth and the high-pass's phase, in either direction, and add noise."""
    tilt = draw.scaled(change.tilt) + _CLINICAL_TILT * draw.clinical
    high_pass_hz = draw.scaled(change.high_pass_hz) + _CLINICAL_HIGH_PASS_HZ * draw.clinical
    phase = high_pass_hz / np.maximum(_HZ, 1.0)
    # A turned heart mixes in another lead, which is partly this one a quarter cycle out of phase.
    phase += draw.scaled(change.rotation) * (_HZ / (_HZ + 4))
    response = np.empty(phase.shape, np.complex64)
    tilt_by_hz = (_HZ / 25).clip(max=1.6) ** 1.5  # 1 at 25 Hz, and level from 40 Hz on
    response.real = np.exp(tilt * tilt_by_hz)
    response.imag = response.real * phase
    spectrum = fft.rfft(x) * response
    n_in_band = int(np.searchsorted(_HZ, _NOISE_TOP_HZ))
    # Each frequency takes two columns: its real and its imaginary part.
    noise = draw.scaled(change.noise * len(TIMES) ** 0.5, columns=2 * n_in_band)
    spectrum[:, :n_in_band] += noise.view(np.complex64)
    return np.asarray(fft.irfft(spectrum, len(TIMES)))


def _strong_noise(n_views: int, change: Change, rng: np.random.Generator) -> Array:
    white = rng.standard_normal((n_views, len(TIMES)))
    levels = rng.uniform(0, change.strongest_noise, (n_views, 1))
    return np.asarray(levels * fft.irfft(fft.rfft(white) * _FRONT_END_GAIN, len(TIMES)))


def _other_timing(times: Array, speedup: Array, change: Change, draw: _Draws) -> Array:
    """Move the times at which beats are sampled, which stretches and shifts their waves."""
    t_wave_arch = np.sin(np.clip((_INPUT_TIMES - 0.05) / 0.4, 0, 1) * np.pi)  # 0 at both its ends
    p_wave_ramp = np.clip((_INPUT_TIMES + 0.04) / 0.08, -1, 0)  # -1 over P, and 0 from the QRS on
    # The QT interval follows the heart rate late, and more in some people than in others.
    t_stretch = draw.scaled(change.t_stretch) + speedup * draw.plain(change.t_stretch_with_rate)
    return np.asarray(
        times * (1 + draw.scaled(change.qrs_stretch))
        + t_stretch * np.maximum(times - frontend.QRS_EDGE_S, 0)
        + draw.scaled(change.t_skew_s) * t_wave_arch
        + draw.scaled(change.p_shift_s) * p_wave_ramp
        + draw.scaled(change.shift_s)
    )


def _at_another_rate(x: Array, times: Array, rr_s: Array, new_rr_s: Array) -> Array:
    """Sample beats at `times`, with their neighbours moved from `rr_s` away to `new_rr_s` away.

    The front end undoes what the rate does to a beat's own waves. What it leaves is the previous T
    wave and the next P wave, which reach into the window as the heart speeds up.
    """
    centres, edge = qrs_centres(x), frontend.QRS_EDGE_S
    t_end = _T_END_S * (rr_s / frontend.REFERENCE_RR_S) ** frontend.QT_EXPONENT
    # The beat alone is what lies between the previous T wave and the next P wave.
    earliest = np.minimum(t_end - rr_s, _P_START_S + _P_LEEWAY_S)
    latest = np.maximum(rr_s + _P_START_S, t_end - edge)
    rows = sampled(x, np.clip(times, earliest, latest) + centres)

    def wave(at: Array, level_at: Array) -> Array:
        """Return each beat at the times `at`, less its value at the one time `level_at`."""
        values = sampled(x, np.hstack([at, level_at]) + centres)
        return np.asarray(values[:, :-1] - values[:, -1:])

    # The beat also stands in for its neighbours.
    new_times = input_times(new_rr_s[:, 0])
    since_qrs = new_times[:, _BEFORE_QRS] + new_rr_s - edge
    in_previous = edge + since_qrs * (rr_s / new_rr_s) ** frontend.QT_EXPONENT
    rows[:, _BEFORE_QRS] += wave(np.minimum(in_previous, t_end), level_at=t_end)
    in_next = new_times[:, _LATE_T] - new_rr_s
    p_start = np.maximum(earliest, _P_START_S - _P_LEEWAY_S)
    rows[:, _LATE_T] += wave(np.maximum(in_next, p_start), level_at=p_start)
    return rows
