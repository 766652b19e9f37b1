"""Comparing rows that hold a beat's shape and its size."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array
from ecgbio_plugins import NotNegative, Positive
from ecgbio_plugins.embedding.history import ByHistory
from ecgbio_plugins.embedding.network import unit_length
from ecgbio_plugins.matching.classes import class_means

_SIZE_SCALE = 0.1  # keeps the size from swamping the shape in other classifiers
_LARGEST_LOG_SIZE = 1e6  # rows of another extractor must not overflow when squared
_BLOCK = 65_536  # scores whose temporary arrays stay in the processor's cache


def with_size(shapes: Array, log_millivolts: float | None) -> Array:
    """Append the QRS size and a mark that it is known, both 0 if it is not."""
    rows = np.zeros((len(shapes), shapes.shape[1] + 2), np.float32)
    rows[:, :-2] = shapes
    if log_millivolts is not None:
        rows[:, -2:] = _SIZE_SCALE * log_millivolts, _SIZE_SCALE
    return rows


@dataclass
class CosineSize(ByHistory):
    """The cosine with each subject's mean shape, less a penalty if the sizes differ.

    The last two features are the size, as `embedding` gives it. It counts only when both sides know
    it.

    Args:
        penalty: The most that is taken off the cosine. With 0, size is ignored.
        tolerance: The natural logarithm of the ratio of sizes at which half the penalty applies.
        history: Whether a subject's nearest recording counts too, and not only their mean.

    Attributes:
        shapes_: Each subject's mean shape at length 1, with 0 in the size's two places.
        sizes_: The mean logarithm of each subject's size.
        penalties_: `penalty` for each subject whose size is known, and 0 for the others.
    """

    penalty: NotNegative = 0.08
    tolerance: Positive = 0.4
    history: bool = False

    def _fit_means(self, values: Array, labels: Array) -> None:
        means = class_means(values, labels)
        known = means[:, -1] > 0
        self.sizes_ = np.divide(
            means[:, -2], means[:, -1], out=np.zeros_like(means[:, 0]), where=known
        )
        self.penalties_ = (known * self.penalty).astype(means.dtype)
        means[:, -2:] = 0
        means /= np.sqrt(np.einsum("ij,ij->i", means, means) + 1e-30)[:, None]
        self.shapes_ = means

    def _score_means(self, values: Array) -> Array:
        shapes = values.astype(self.shapes_.dtype)
        shapes[:, -2:] = 0
        scores = unit_length(shapes) @ self.shapes_.T
        for row, (size, known) in zip(scores, values[:, -2:].tolist(), strict=True):
            if known > 0:
                self._penalize(row, min(max(size / known, -_LARGEST_LOG_SIZE), _LARGEST_LOG_SIZE))
        return scores

    def _penalize(self, scores: Array, log_size: float) -> None:
        """Lower one probe's scores, in place, for how far each subject's size is from its own."""
        for start in range(0, len(scores), _BLOCK):
            part = slice(start, start + _BLOCK)
            squares = self.sizes_[part] - log_size
            squares *= squares
            penalties = self.penalties_[part] * squares
            squares += self.tolerance**2
            penalties /= squares
            scores[part] -= penalties
