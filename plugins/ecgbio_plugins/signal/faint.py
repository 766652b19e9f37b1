"""A second look for beats whose QRS hardly rises above the noise, by the whole beat's shape."""

import numpy as np
import scipy

from ecgbio import Array
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, block_means, working_step

_BEFORE_S, _AFTER_S = 0.2, 0.4
_BAND_HZ = (1.0, 22.0)
_MAX_GUESSES = 200
# Correlations: of a guess with the most typical guess, of any match, and of the median match.
_NEAR, _MATCH, _ALIKE = 0.6, 0.55, 0.84
_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 0.4, 1.6
_MIN_BEATS = 3
_BEND_S = 0.05
_CONTRAST = 3.2  # The shape's sharpest bend over its median bend.
_SHARP_HZ = 7.0  # The shape must bend more than a sine of this frequency and the same size.


def find_faint_beats(x: Array, fs: float, guesses_s: Array) -> Array | None:
    """Return beat times if one QRS-bearing shape repeats throughout the signal, else None."""
    step = working_step(fs)
    rate = fs / step
    y = bandpass(block_means(x, step), rate, *_BAND_HZ, 2, MAINS_HZ)
    offsets = np.arange(-round(_BEFORE_S * rate), round(_AFTER_S * rate))
    power = (
        scipy.ndimage.uniform_filter1d(y * y, len(offsets))
        - scipy.ndimage.uniform_filter1d(y, len(offsets)) ** 2
    )
    norms = np.sqrt(np.abs(power) * len(offsets)) + 1e-6 * y.std() + 1e-300

    def cut(at: Array) -> Array:
        beats = y.take(at[:, None] + offsets, mode="clip")
        beats -= beats.mean(axis=1, keepdims=True)
        return np.asarray(beats / (np.linalg.norm(beats, axis=1, keepdims=True) + 1e-300))

    beats = cut(np.round(guesses_s * rate).astype(int)[:_MAX_GUESSES])
    agreement = beats @ beats.T
    typical = (np.maximum(agreement, 0) ** 4).sum(axis=1).argmax()
    usual = beats[agreement[typical] > _NEAR].sum(axis=0)
    # Each round finds the shape throughout the signal, and averages the finds into a cleaner one.
    for _ in range(3):
        match = scipy.signal.correlate(y, usual / (np.linalg.norm(usual) + 1e-300), "same") / norms
        middles, _ = scipy.signal.find_peaks(
            match, height=_MATCH, distance=_SHORTEST_INTERVAL_S * rate
        )
        if len(middles) < max(_MIN_BEATS, len(x) / fs / _LONGEST_INTERVAL_S):
            return None
        at = middles - len(offsets) // 2 - offsets[0]
        usual = cut(at).mean(axis=0)

    # A QRS is the one place where the shape bends sharply; drift and sines have no such place.
    bend = np.diff(usual, 2, prepend=2 * usual[0] - usual[1], append=2 * usual[-1] - usual[-2])
    bend = (
        np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(bend**2, round(_BEND_S * rate) | 1)))
        * rate**2
    )
    stands_out = bend.max() > _CONTRAST * np.median(bend)
    sharp = bend.max() > (2 * np.pi * _SHARP_HZ) ** 2 * usual.std()
    # With few beats, each is a large part of the shape that it is matched against.
    alike = np.median(match[middles]) > _ALIKE + 0.3 / len(at)
    if not (stands_out and sharp and alike):
        return None
    at = at + offsets[bend.argmax()]
    return np.asarray((at[(at >= 0) & (at < len(y))] * step + (step - 1) / 2) / fs)
