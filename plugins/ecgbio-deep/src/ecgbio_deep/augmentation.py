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
_WANDER = 0.08
_NOISE = 0.04
_VISIT_CHANGE = 0.7  # the weight of each of two real changes of other people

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
            changes = self.visit_changes[
                rng.integers(len(self.visit_changes), size=(2, len(inputs)))
            ]
            weights = self._normal(rng, _VISIT_CHANGE, 2, len(inputs), 1, 1)
            inputs = inputs + (weights * changes).sum(axis=0)
        inputs = self._warped(inputs, rng)
        inputs = inputs * np.exp(self._slow(rng, _GAIN, inputs.shape))
        inputs += self._slow(rng, _WANDER, inputs.shape) + self._normal(rng, _NOISE, *inputs.shape)
        return standardized(inputs)

    def _normal(self, rng: np.random.Generator, spread: float, *shape: int) -> Array:
        return rng.normal(0, self.strength * spread, shape)

    def _warped(self, inputs: Array, rng: np.random.Generator) -> Array:
        """Shift and stretch each row in time, alike in all its leads."""
        n_rows, _, n_samples = inputs.shape
        centre_s = n_samples / self.fs / 2 if self.peak_s is None else self.peak_s
        times = np.arange(n_samples) / self.fs - centre_s
        warped = times * np.exp(self._normal(rng, _STRETCH, n_rows, 1, 1))
        warped += self._normal(rng, _SHIFT_S, n_rows, 1, 1)
        if self.peak_s is not None:
            after_qrs = np.maximum(times - _QRS_END_S, 0)
            warped += after_qrs * np.expm1(self._normal(rng, _RATE_STRETCH, n_rows, 1, 1))
        positions = np.clip((warped + centre_s) * self.fs, 0, n_samples - 1)
        left = np.minimum(positions.astype(int), n_samples - 2)
        before, after = (np.take_along_axis(inputs, left + k, axis=2) for k in (0, 1))
        return before + (positions - left) * (after - before)

    def _slow(self, rng: np.random.Generator, spread: float, shape: tuple[int, ...]) -> Array:
        """Return smooth random curves: sums of the slowest cosines that fit in a row."""
        n_rows, n_leads, n_samples = shape
        n_cosines = 1 + round(2 * _SLOW_HZ * n_samples / self.fs)
        cosines = np.cos(np.outer(np.arange(n_cosines), np.linspace(0, np.pi, n_samples)))
        return (
            self._normal(rng, spread * np.sqrt(2 / n_cosines), n_rows, n_leads, n_cosines) @ cosines
        )
