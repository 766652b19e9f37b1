"""Zero-phase filters and resampling, as functions on the last axis of an array."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np
import scipy

from ecgbio import Array

# An edge above this share of the sampling rate is left out: the signal has nothing above it.
_HIGHEST_EDGE = 0.49
MAINS_HZ = (50.0, 60.0)
NOTCH_QUALITY = 10.0
_QRS_TOP_HZ = 35.0
_TRIAL_SAMPLES, _ROUNDING = 2000, 1e-12  # Two forms of a filter must agree this well on noise.
_SECTION_SIZE = 6  # A second-order section has three coefficients above and three below.
_WORKING_HZ = 110.0  # Enough for finding and judging beats, which needs nothing above 30 Hz.


class _Filter:
    """A cascade of second-order sections, to be applied forwards and backwards."""

    def __init__(self, sections: Array) -> None:
        self.is_empty = not len(sections)
        # A section whose numerator adds up to 0 removes a constant, as a high-pass does.
        self.keeps_level = all(abs(b0 + b1 + b2) > 1e-6 * abs(b0) for b0, b1, b2, *_ in sections)
        self.one_way: Callable[[Array], Array] = partial(scipy.signal.sosfilt, sections)
        if not self.is_empty:
            # On a short record, one polynomial takes half the time of the sections. It loses
            # precision when an edge is far below the rate, so it is used only where it agrees.
            merged = partial(scipy.signal.lfilter, *scipy.signal.sos2tf(sections))
            noise = np.random.default_rng(0).normal(size=_TRIAL_SAMPLES)
            if np.allclose(merged(noise), self.one_way(noise), rtol=0, atol=_ROUNDING):
                self.one_way = merged

    def both_ways(self, x: Array, pad: int) -> Array:
        """Filter without delay, after mirroring `pad` samples at each end.

        `scipy.signal.sosfiltfilt` solves for its initial state at each call, which takes longer
        than filtering a short record. Removing the level at the start serves as well.
        """
        if self.is_empty:
            return x
        pad = max(min(pad, x.shape[-1] - 1), 0)
        mirrored_start, mirrored_end = x[..., pad:0:-1], x[..., -2 : -pad - 2 : -1]
        padded = np.concatenate([mirrored_start, x, mirrored_end], axis=-1)
        settle = max(pad // 4, 1)
        for _ in range(2):  # each pass reverses the signal
            level = padded[..., :settle].sum(axis=-1, keepdims=True) / settle
            padded = self.one_way(padded - level)[..., ::-1]
            if self.keeps_level:
                padded += level
        return padded[..., pad : pad + x.shape[-1]]


@lru_cache(maxsize=256)
def _band(
    fs: float, low_hz: float, high_hz: float | None, order: int, notch_hz: tuple[float, ...]
) -> _Filter:
    has_top = high_hz is not None and high_hz < _HIGHEST_EDGE * fs
    sections = []
    if low_hz > 0:
        sections.append(scipy.signal.butter(order, low_hz, "highpass", fs=fs, output="sos"))
    if has_top:
        sections.append(scipy.signal.butter(order, high_hz, "lowpass", fs=fs, output="sos"))
    return _Filter(np.vstack([*sections, _notch_sections(fs, notch_hz, NOTCH_QUALITY)]))


@lru_cache(maxsize=256)
def _notches(fs: float, frequencies_hz: tuple[float, ...], quality: float) -> _Filter:
    return _Filter(_notch_sections(fs, frequencies_hz, quality))


def _notch_sections(fs: float, frequencies_hz: tuple[float, ...], quality: float) -> Array:
    # Hum above half the rate shows up at its alias. One inside the QRS band is left, as a device
    # that slow has filtered the hum out, and a notch there would cost more than it gains.
    aliases = {abs(hz - fs * round(hz / fs)) for hz in frequencies_hz}
    sections = []
    for hz in sorted(aliases):
        is_alias_in_qrs = hz not in frequencies_hz and hz <= _QRS_TOP_HZ
        if hz < _HIGHEST_EDGE * fs and not is_alias_in_qrs:
            sections.append(np.concatenate(scipy.signal.iirnotch(hz, quality, fs=fs)))
    return np.reshape(sections, (-1, _SECTION_SIZE))


def bandpass(
    x: Array,
    fs: float,
    low_hz: float,
    high_hz: float | None,
    order: int = 4,
    notch_hz: tuple[float, ...] = (),
) -> Array:
    """Apply a Butterworth band-pass, and notches, in both directions.

    An edge of 0 or None is left out, as is one that the sampling rate cannot hold.
    """
    pad_s = 1.5 / low_hz if low_hz else 0.5  # Long enough for the slowest ringing to fade.
    return _band(fs, low_hz, high_hz, order, notch_hz).both_ways(x, round(fs * pad_s))


def notch(x: Array, fs: float, frequencies_hz: tuple[float, ...], quality: float) -> Array:
    """Remove narrow bands, in both directions."""
    return _notches(fs, frequencies_hz, quality).both_ways(x, round(fs))


@lru_cache(maxsize=64)
def _remez(fs: float, cutoff_hz: float, transition_hz: float) -> Array:
    n_taps = odd_size(2.5 * fs / transition_hz)  # about 45 dB, by Harris's rule
    edges = [0, cutoff_hz, cutoff_hz + transition_hz, fs / 2]
    return np.asarray(scipy.signal.remez(n_taps, edges, [1, 0], fs=fs))


def equiripple_lowpass(x: Array, fs: float, cutoff_hz: float, transition_hz: float) -> Array:
    """Apply a Parks-McClellan low-pass, centred so that it has no delay."""
    if cutoff_hz + transition_hz >= _HIGHEST_EDGE * fs:
        return x
    taps = _remez(fs, cutoff_hz, transition_hz)
    return np.asarray(scipy.ndimage.convolve1d(x, taps, mode="mirror"))


def resample(x: Array, fs: float, new_fs: float) -> Array:
    """Resample without aliasing. Sample 0 keeps its time, and any ratio of rates is exact."""
    if fs == new_fs:
        return x
    ratio = Fraction(new_fs / fs).limit_denominator(max(64, int(fs / new_fs) + 1))
    y = scipy.signal.resample_poly(x, ratio.numerator, ratio.denominator, axis=-1, padtype="line")
    reached_fs = fs * ratio.numerator / ratio.denominator
    if reached_fs == new_fs:
        return np.asarray(y)
    # The fraction only came close to the new rate, and a spline covers the rest.
    spline = scipy.interpolate.CubicSpline(np.arange(y.shape[-1]), y, axis=-1)
    n_samples = round(x.shape[-1] * new_fs / fs)
    return np.asarray(spline(np.arange(n_samples) * reached_fs / new_fs))


def odd_size(n_samples: float) -> int:
    """Round the size of a window, and add 1 if it is even, so that it has a middle sample."""
    return round(n_samples) | 1


def moving_rms(x: Array, size: int) -> Array:
    """Return the root mean square of the `size` samples around each sample."""
    power = scipy.ndimage.uniform_filter1d(x * x, size)
    return np.sqrt(np.abs(power))  # rounding can leave the power just below 0


def indices_around(times_s: Array, fs: float, half: int) -> Array:
    """Return a row for each time: the index of its sample, with `half` more on each side."""
    return np.round(times_s * fs).astype(int)[:, None] + np.arange(-half, half + 1)


def typical_hz(x: Array, fs: float) -> Array:
    """Return the frequency of a sine that changes as fast for its size (Hjorth's mobility)."""
    change = x[..., 1:] - x[..., :-1]
    gain = np.sqrt(np.vecdot(change, change) / (np.vecdot(x, x) + 1e-300))
    return np.asarray(np.arcsin(np.minimum(gain / 2, 1)) * fs / np.pi)


def working_step(fs: float) -> int:
    """Return how many samples can be averaged into one without harm to finding beats."""
    return max(int(fs / _WORKING_HZ), 1)


def block_means(x: Array, size: int) -> Array:
    """Average each run of `size` samples of a 1-D signal: the cheapest way to lower a rate."""
    if size == 1:
        return x
    end = len(x) // size * size
    total = x[0:end:size] + x[1:end:size]
    for offset in range(2, size):
        total += x[offset:end:size]
    total /= size
    return total
