"""A second look for beats whose QRS hardly rises above the noise, by the whole beat's shape."""

import numpy as np
import scipy

from ecgbio import Array
from ecgbio_plugins.signal.filters import (
    MAINS_HZ,
    bandpass,
    block_means,
    moving_rms,
    odd_size,
    working_step,
)

_BEFORE_S, _AFTER_S = 0.2, 0.4
_BAND_HZ = (1.0, 22.0)
_MAX_GUESSES = 200
# Correlations: of a guess with the most typical guess, of any match, and of the median match.
_NEAR, _MATCH, _ALIKE = 0.6, 0.55, 0.84
# With few beats, each is a large part of the shape that it is matched against. So the median match
# must be higher, by this much over the number of beats.
_SELF_MATCH = 0.3
_ROUNDS = 3
_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 0.4, 1.6
_MIN_BEATS = 3
_BEND_S = 0.05
_CONTRAST = 3.2  # The shape's sharpest bend over its median bend.
_SHARP_HZ = 7.0  # The shape must bend more than a sine of this frequency and the same size.


def find_faint_beats(x: Array, fs: float, guesses_s: Array) -> Array | None:
    """Return beat times if one QRS-bearing shape repeats throughout the signal, else None."""
    step = working_step(fs)
    rate = fs / step
    y = bandpass(block_means(x, step), rate, *_BAND_HZ, order=2, notch_hz=MAINS_HZ)
    offsets = np.arange(-round(_BEFORE_S * rate), round(_AFTER_S * rate))
    norms = _window_norms(y, len(offsets))
    fewest_beats = max(_MIN_BEATS, len(x) / fs / _LONGEST_INTERVAL_S)

    guesses = np.round(guesses_s * rate).astype(int)[:_MAX_GUESSES]
    usual = _first_shape(_cut(y, guesses, offsets))
    # Each round finds the shape throughout the signal, and averages the finds into a cleaner one.
    for _ in range(_ROUNDS):
        template = usual / (np.linalg.norm(usual) + 1e-300)
        match = scipy.signal.correlate(y, template, "same") / norms
        middles, _ = scipy.signal.find_peaks(
            match, height=_MATCH, distance=_SHORTEST_INTERVAL_S * rate
        )
        if len(middles) < fewest_beats:
            return None
        window_starts = middles - len(offsets) // 2
        beats = window_starts - offsets[0]
        usual = _cut(y, beats, offsets).mean(axis=0)

    # A QRS is the one place where the shape bends sharply; drift and sines have no such place.
    bend = _bend(usual, rate)
    stands_out = bend.max() > _CONTRAST * np.median(bend)
    sharp = bend.max() > (2 * np.pi * _SHARP_HZ) ** 2 * usual.std()
    alike = np.median(match[middles]) > _ALIKE + _SELF_MATCH / len(beats)
    if not (stands_out and sharp and alike):
        return None
    qrs = beats + offsets[bend.argmax()]
    qrs = qrs[(qrs >= 0) & (qrs < len(y))]
    block_middles = qrs * step + (step - 1) / 2  # in samples of `x`
    return np.asarray(block_middles / fs)


def _window_norms(y: Array, size: int) -> Array:
    """Return the length of the window around each sample, less its mean. None is quite 0."""
    mean_square = scipy.ndimage.uniform_filter1d(y * y, size)
    variance = mean_square - scipy.ndimage.uniform_filter1d(y, size) ** 2
    return np.sqrt(np.abs(variance) * size) + 1e-6 * y.std() + 1e-300


def _cut(y: Array, beats: Array, offsets: Array) -> Array:
    """Return the samples at `offsets` from each beat, as rows of mean 0 and length 1."""
    cuts = y.take(beats[:, None] + offsets, mode="clip")
    cuts -= cuts.mean(axis=1, keepdims=True)
    return np.asarray(cuts / (np.linalg.norm(cuts, axis=1, keepdims=True) + 1e-300))


def _first_shape(cuts: Array) -> Array:
    """Add up the cuts that resemble the most typical one."""
    agreement = cuts @ cuts.T
    # The fourth power lets only close agreement count.
    typical = (np.maximum(agreement, 0) ** 4).sum(axis=1).argmax()
    return cuts[agreement[typical] > _NEAR].sum(axis=0)


def _bend(shape: Array, rate: float) -> Array:
    """Return the smoothed size of a shape's second derivative, at each of its samples."""
    # The shape is continued in a straight line, so that its ends do not bend.
    before, after = 2 * shape[0] - shape[1], 2 * shape[-1] - shape[-2]
    second_differences = np.diff(shape, 2, prepend=before, append=after)
    return moving_rms(second_differences, odd_size(_BEND_S * rate)) * rate**2
