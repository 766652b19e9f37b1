"""The usual beat of a signal, and how much each beat resembles it."""

from typing import NamedTuple

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, block_means, working_step

BEAT_HZ = 125.0
BEAT_TIMES = np.arange(-0.2, 0.3, 1 / BEAT_HZ)
"""The times of a usual beat's samples, in seconds from its main peak."""

# Correlations with the usual beat.
CLEAN = 0.95
ALIKE = 0.86
UNLIKE = 0.6

_LOW_HZ, _HIGH_HZ = 2.0, 30.0
_CANDIDATES = 64  # At most this many beats are tried as the model for the usual one.
_MIN_BEATS = 3
_OTHERS_SHARE = 1 / 4  # A second shape is sought if this share of all beats is not like the first.
_SECOND_SHAPE_SHARE = 1 / 5  # It counts if this share of all beats has it.


class UsualBeat(NamedTuple):
    """A shape that many beats share.

    Attributes:
        values: The band-passed shape at `BEAT_TIMES`, of mean 0 and length 1.
        peaks_s: The times of the beats that were averaged.
    """

    values: Array
    peaks_s: Array


def compare_beats(
    x: Array, fs: float, peaks_s: Array, contrast: Array
) -> tuple[Array, list[UsualBeat]]:
    """Correlate each beat with the usual beat, or with a second shape such as bigeminy's.

    Args:
        x: A finite 1-D signal.
        fs: Its sampling rate, in Hz.
        peaks_s: The times of its beats.
        contrast: How well each beat stands out. The worst third has no say in the usual beat.

    Returns:
        Each beat's correlation, and the usual beats: none, one or two.
    """
    beats = cut_beats(x, fs, peaks_s, _LOW_HZ)
    likeness, shapes = np.zeros(len(beats)), []
    clear = contrast >= np.sort(contrast)[len(contrast) // 3]
    if first := _usual(beats[clear], peaks_s[clear]):
        likeness, shapes = beats @ first.values, [first]
    others = likeness < ALIKE
    if others.sum() >= max(_MIN_BEATS, _OTHERS_SHARE * len(beats)):
        second = _usual(beats[others], peaks_s[others])
        needed = max(_MIN_BEATS, _SECOND_SHAPE_SHARE * len(beats))
        if second and (beats[others] @ second.values > CLEAN).sum() >= needed:
            return np.maximum(likeness, beats @ second.values), [*shapes, second]
    return likeness, shapes


def cut_beats(x: Array, fs: float, peaks_s: Array, low_hz: float) -> Array:
    """Return the beats between `low_hz` and 30 Hz at `BEAT_TIMES`, each of mean 0 and length 1."""
    step = working_step(fs)
    rate = fs / step
    y = bandpass(block_means(x, step), rate, low_hz, _HIGH_HZ, order=2, notch_hz=MAINS_HZ)
    # Each sample of `y` stands for the middle of its block.
    peaks = (peaks_s[:, None] * fs - (step - 1) / 2) / step
    beats = np.interp(peaks + BEAT_TIMES * rate, np.arange(len(y), dtype=float), y)
    beats -= beats.sum(axis=1, keepdims=True) / len(BEAT_TIMES)
    beats /= np.sqrt((beats * beats).sum(axis=1, keepdims=True)) + 1e-300
    return np.asarray(beats)


def _usual(beats: Array, peaks_s: Array) -> UsualBeat | None:
    """Average the beats that resemble the most typical one, so that two shapes never blend."""
    candidates = beats[:: len(beats) // _CANDIDATES + 1]
    agreement = candidates @ beats.T
    # The fourth power lets only close agreement count.
    closeness = np.square(np.square(np.maximum(agreement, 0))).sum(axis=1)
    near = agreement[closeness.argmax()] > UNLIKE
    if near.sum() < min(_MIN_BEATS, len(beats)):
        return None
    total = beats[near].sum(axis=0)
    return UsualBeat(total / (np.linalg.norm(total) + 1e-300), peaks_s[near])
