"""Random changes to training rows, like those between one visit and the next."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array
from ecgbio_deep.inputs import standardized

# The standard deviation of each change at strength 1. Sizes are relative to the row's own.
_SHIFT_S = 0.002  # the R peak is placed a little differently
_STRETCH = 0.02  # the logarithm of a stretch of the whole row
_RATE_STRETCH = 0.05  # the same for what follows the QRS, which moves with heart rate
_GAIN = 0.1  # the logarithm of a gain that varies slowly along each lead
_WANDER = 0.08  # an offset that varies slowly along each lead
_NOISE = 0.04  # white noise on each sample
_VISIT_CHANGE = 0.7  # the weight of each real change of other people that is added

_CHANGES_PER_ROW = 2  # how many of those real changes a row gets
_QRS_END_S = 0.05  # after R
_SLOW_HZ = 3.0  # gain and wander vary up to this frequency


@dataclass(frozen=True)
class Augmentation:
    """Changes batches of standardised inputs.

    Args:
        strength: A factor on every change.
        fs: The inputs' sampling rate in Hz.
        peak_s: The time of the R peak within a beat, or None for windows.
        visit_changes: Real differences between visits, shape (n_changes, n_leads, n_samples). They
            are added only to beats, as the waves of two windows do not line up.
    """

    strength: float
    fs: float
    peak_s: float | None
    visit_changes: Array

    def __call__(self, inputs: Array, rng: np.random.Generator) -> Array:
        if not self.strength:
            return inputs
        if self.peak_s is not None and len(self.visit_changes):
            inputs = inputs + self._mixed_visit_changes(len(inputs), rng)
        inputs = self._warped(inputs, rng)
        gain = np.exp(self._slow(rng, _GAIN, inputs.shape))
        wander = self._slow(rng, _WANDER, inputs.shape)
        noise = self._normal(rng, _NOISE, inputs.shape)
        return standardized(inputs * gain + (wander + noise))

    def _normal(self, rng: np.random.Generator, spread: float, shape: tuple[int, ...]) -> Array:
        return rng.normal(0, self.strength * spread, shape)

    def _mixed_visit_changes(self, n_rows: int, rng: np.random.Generator) -> Array:
        """Return for each row a sum of real changes between visits, with random weights."""
        chosen = rng.integers(len(self.visit_changes), size=(_CHANGES_PER_ROW, n_rows))
        weights = self._normal(rng, _VISIT_CHANGE, (_CHANGES_PER_ROW, n_rows, 1, 1))
        return (weights * self.visit_changes[chosen]).sum(axis=0)

    def _warped(self, inputs: Array, rng: np.random.Generator) -> Array:
        """Shift and stretch each row in time, alike in all its leads."""
        n_rows, _, n_samples = inputs.shape
        centre_s = n_samples / self.fs / 2 if self.peak_s is None else self.peak_s
        times_s = np.arange(n_samples) / self.fs - centre_s
        one_per_row = (n_rows, 1, 1)
        warped_s = times_s * np.exp(self._normal(rng, _STRETCH, one_per_row))
        warped_s += self._normal(rng, _SHIFT_S, one_per_row)
        if self.peak_s is not None:
            after_qrs_s = np.maximum(times_s - _QRS_END_S, 0)
            warped_s += after_qrs_s * np.expm1(self._normal(rng, _RATE_STRETCH, one_per_row))
        return _interpolated(inputs, (warped_s + centre_s) * self.fs)

    def _slow(self, rng: np.random.Generator, spread: float, shape: tuple[int, ...]) -> Array:
        """Return smooth random curves: sums of the slowest cosines that fit in a row."""
        n_rows, n_leads, n_samples = shape
        n_cosines = 1 + round(2 * _SLOW_HZ * n_samples / self.fs)
        cosines = np.cos(np.outer(np.arange(n_cosines), np.linspace(0, np.pi, n_samples)))
        # A cosine's mean square is a half, so these weights give the sum about the wanted spread.
        weights = self._normal(rng, spread * np.sqrt(2 / n_cosines), (n_rows, n_leads, n_cosines))
        return weights @ cosines


def _interpolated(inputs: Array, positions: Array) -> Array:
    """Read each row at positions between its samples. Beyond an end, the end's value serves."""
    last = inputs.shape[2] - 1
    positions = np.clip(positions, 0, last)
    left = np.minimum(positions.astype(int), last - 1)
    before = np.take_along_axis(inputs, left, axis=2)
    after = np.take_along_axis(inputs, left + 1, axis=2)
    return before + (positions - left) * (after - before)
