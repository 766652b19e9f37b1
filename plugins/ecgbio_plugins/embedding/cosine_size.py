"""Comparing rows that hold a beat's shape and its size."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array
from ecgbio_plugins import NotNegative, Positive
from ecgbio_plugins.embedding.history import ByHistory
from ecgbio_plugins.embedding.network import unit_length
from ecgbio_plugins.matching.classes import class_means

# A row is a shape, then the logarithm of its size, and then a mark that the size is known.
SHAPE_COLUMNS = slice(None, -2)
_SIZE_COLUMNS = slice(-2, None)
_SIZE_SCALE = 0.1  # keeps the size from swamping the shape in other classifiers
_LARGEST_LOG_SIZE = 1e6  # rows of another extractor must not overflow when squared
_BLOCK = 65_536  # scores whose temporary arrays stay in the processor's cache


def with_size(shapes: Array, log_millivolts: float | None) -> Array:
    """Append the QRS size and a mark that it is known, both 0 if it is not."""
    rows = np.zeros((len(shapes), shapes.shape[1] + 2), np.float32)
    rows[:, SHAPE_COLUMNS] = shapes
    if log_millivolts is not None:
        rows[:, _SIZE_COLUMNS] = _SIZE_SCALE * log_millivolts, _SIZE_SCALE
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
        sizes, marks = means[:, _SIZE_COLUMNS].T
        is_known = marks > 0
        # Dividing by the marks undoes the scale, and leaves out the rows that have no size.
        self.sizes_ = np.divide(sizes, marks, out=np.zeros_like(sizes), where=is_known)
        self.penalties_ = np.where(is_known, self.penalty, 0).astype(means.dtype)
        means[:, _SIZE_COLUMNS] = 0
        means /= np.sqrt(np.einsum("ij,ij->i", means, means) + 1e-30)[:, None]
        self.shapes_ = means

    def _score_means(self, values: Array) -> Array:
        shapes = values.astype(self.shapes_.dtype)
        shapes[:, _SIZE_COLUMNS] = 0
        scores = unit_length(shapes) @ self.shapes_.T
        for row, (size, mark) in zip(scores, values[:, _SIZE_COLUMNS].tolist(), strict=True):
            if mark > 0:
                log_size = min(max(size / mark, -_LARGEST_LOG_SIZE), _LARGEST_LOG_SIZE)
                self._penalize(row, log_size)
        return scores

    def _penalize(self, scores: Array, log_size: float) -> None:
        """Lower one probe's scores, in place, for how far each subject's size is from the probe's.

        A difference d costs penalty * d² / (d² + tolerance²).
        """
        for start in range(0, len(scores), _BLOCK):
            part = slice(start, start + _BLOCK)
            squares = self.sizes_[part] - log_size
            squares *= squares
            penalties = self.penalties_[part] * squares
            squares += self.tolerance**2
            penalties /= squares
            scores[part] -= penalties
