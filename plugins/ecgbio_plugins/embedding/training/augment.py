"""Imitating another day and another device on averaged beats."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ecgbio import Array
from ecgbio_plugins.embedding.frontend import BEAT_HZ, BEAT_TIMES, input_times, standardize

_HZ = fft.rfftfreq(len(BEAT_TIMES), 1 / BEAT_HZ).astype(np.float32)
_TIMES = BEAT_TIMES.astype(np.float32)


def _bumps(centres: Array, width: float) -> Array:
    return np.exp(-0.5 * ((_TIMES - centres[:, None]) / width) ** 2).astype(np.float32)


def _sigmoid(at: float, width: float) -> Array:
    return np.asarray(1 / (1 + np.exp((at - _TIMES) / width)), np.float32)


_P_WAVE, _T_WAVE = 1 - _sigmoid(-0.065, 0.008), _sigmoid(0.085, 0.015)
_QRS_BUMPS = _bumps(np.linspace(-0.05, 0.05, 5), 0.016)
_SLOW_BUMPS = _bumps(np.linspace(-0.45, 0.7, 11), 0.09)
_P_BUMPS = _bumps(np.linspace(-0.22, -0.09, 5), 0.02)
_TAPER = _sigmoid(-0.4, 0.015) * (1 - _sigmoid(0.66, 0.015))


@dataclass(frozen=True)
class Change:
    """Standard deviations of the changes, per view. Gains and stretches are logarithms."""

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
    p_stretch: float = 0.06
    qrs_stretch: float = 0.02
    shift_s: float = 0.002
    tilt: float = 0.18
    high_pass_hz: float = 0.44
    next_beat: float = 0.15
    spread: float = 0.55
    clinical: tuple[float, float] = (0.4, 1.6)
    """The range of how far a batch is moved from the handheld device to a clinical one."""


def another_day(beats: Array, rr_s: Array, change: Change, rng: np.random.Generator) -> Array:
    """Return network inputs, shape (n, 128), for randomly changed copies of averaged beats."""
    n = len(beats)
    # Most visits differ little and a few differ a lot, so each view draws its own scale.
    scale = np.exp(change.spread * rng.standard_normal((n, 1), np.float32))

    def draw(size: float, columns: int = 1) -> Array:
        return np.asarray(size * scale * rng.standard_normal((n, columns), np.float32))

    # Against clinical lead I, the handheld recordings have smaller P and T waves, a narrower band
    # and a high-pass's phase lead. A whole batch is moved together, so that the network learns to
    # tell people apart on any one device.
    clinical = float(rng.uniform(*change.clinical))
    level = beats[:, 85:97].mean(axis=1, keepdims=True)  # the PR segment
    x = (beats - level) * _TAPER

    # A turned heart or a moved electrode mixes in another lead: partly this one a quarter cycle
    # out of phase, and partly an unrelated shape.
    quadrature = fft.irfft(fft.rfft(x) * (_HZ / (_HZ + 4)) * np.complex64(1j), len(_TIMES))
    x = (
        x
        + draw(change.rotation) * quadrature
        + draw(change.other_lead) * (x[rng.permutation(n)] - x[rng.permutation(n)])
    )
    gain = (draw(change.t_gain) + 0.15 * clinical) * _T_WAVE
    gain += (draw(change.p_gain) + 0.4 * clinical) * _P_WAVE
    x = x * np.exp(gain + draw(change.qrs_gain, 5) @ _QRS_BUMPS)
    x += draw(change.st_level) * _T_WAVE * (1 - _sigmoid(0.32, 0.03))
    x += draw(change.p_shape, 5) @ _P_BUMPS + draw(change.wander, 11) @ _SLOW_BUMPS

    # At another heart rate the neighbours' P and T waves reach into the window, or leave it.
    lag = np.round(rng.uniform(0.48, 0.75, (n, 1)) * BEAT_HZ).astype(int)
    near = np.pad(x * (_TIMES > -0.24) * (_TIMES < 0.36), ((0, 0), (200, 200)))
    columns = np.arange(len(_TIMES)) + 200
    faster = np.flatnonzero(rng.random(n) < change.next_beat)
    for sign in (-1, 1):
        x[faster] += near[faster[:, None], columns + sign * lag[faster]]

    # Devices differ in bandwidth, and in the phase lag of their high-pass, in either direction.
    corner = draw(change.high_pass_hz) - 0.4 * clinical
    response = np.exp((draw(change.tilt) + 0.25 * clinical) * (_HZ / 25).clip(max=1.6) ** 1.5)
    response = response * (1 + np.complex64(1j) * corner / np.maximum(_HZ, 1.0))
    noise = draw(change.noise * len(_TIMES) ** 0.5, 2 * len(_HZ)).view(np.complex64)
    x = fft.irfft(fft.rfft(x) * response + noise / (1 + (_HZ / 35) ** 6), len(_TIMES))

    times = input_times(rr_s).astype(np.float32)
    times = (
        times * (1 + draw(change.qrs_stretch))
        + draw(change.t_stretch) * np.maximum(times - 0.05, 0)
        + draw(change.t_stretch / 8) * np.sin(np.clip((times - 0.05) / 0.4, 0, 1) * np.pi)
        + draw(change.p_stretch * 0.12) * np.clip((times + 0.04) / 0.08, -1, 0)
        + draw(change.shift_s)
    )
    at = np.clip((times - _TIMES[0]) * BEAT_HZ, 0, len(_TIMES) - 1.001)
    left = at.astype(int)
    before, after = (np.take_along_axis(x, left + k, axis=1) for k in (0, 1))
    return standardize(before + (at - left) * (after - before))
