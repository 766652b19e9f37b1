"""Stepwise feature selection by Wilks' lambda."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Projection
from ecgbio_plugins import Positive
from ecgbio_plugins.matching.classes import class_means

_TOLERANCE = 0.001  # a feature that the chosen ones explain this nearly cannot enter
# Variation within classes is only rounding if it is under these shares of a feature's total
# variation, or of its squared values.
_ROUNDING_OF_TOTAL = 1e-12
_ROUNDING_OF_SQUARES = 1e-20
# Of three intervals that add up, any two say the same, so their partial F differ only by rounding.
_TIED = 1e-7


@dataclass
class Wilks(Projection):
    """Adds and removes features by their partial F. The default limits are those of SPSS.

    Of features with the same partial F, the first is taken.

    Args:
        f_enter: The partial F that a feature needs to be added. Higher selects fewer.
        f_remove: The partial F below which a selected feature is removed again.

    Attributes:
        selected_: The indices of the selected features.
    """

    f_enter: Positive = 3.84
    f_remove: Positive = 2.71

    def __post_init__(self) -> None:
        if self.f_remove >= self.f_enter:
            raise ValueError("f_remove must be below f_enter, or selection would never end")

    def fit(self, values: Array, labels: Array) -> None:
        values = values.astype(float)
        residuals, centred = (
            values - class_means(values, labels)[labels],
            values - values.mean(axis=0),
        )
        within, total = residuals.T @ residuals, centred.T @ centred
        floor = (
            _TOLERANCE * np.diag(within)
            + _ROUNDING_OF_TOTAL * np.diag(total)
            + _ROUNDING_OF_SQUARES * (values**2).sum(axis=0)
        )
        n_rows, n_classes = len(values), labels.max() + 1
        chosen = np.zeros(values.shape[1], bool)
        for _ in range(2 * len(chosen) if n_classes > 1 else 0):
            # After sweeping, the diagonals' ratio is a feature's partial lambda, or its inverse.
            w, t = np.abs(np.diag(within)), np.abs(np.diag(total))
            able = chosen | (w > floor)
            ratio = np.divide(
                np.where(chosen, w, t), np.where(chosen, t, w), out=np.ones_like(w), where=able
            )
            f = (ratio - 1) * (n_rows - n_classes - chosen.sum() + chosen) / (n_classes - 1)
            feature = _first_of_highest(np.where(chosen, -f, -np.inf))
            if not (chosen[feature] and f[feature] < self.f_remove):
                feature = _first_of_highest(np.where(chosen, -np.inf, f))
                if chosen[feature] or f[feature] < self.f_enter:
                    break
            within, total = _sweep(within, feature), _sweep(total, feature)
            chosen[feature] = not chosen[feature]
        # With one subject, or one row each, nothing can be tested and everything is kept.
        self.selected_ = np.flatnonzero(chosen if chosen.any() else ~chosen)

    def transform(self, values: Array) -> Array:
        return values[:, self.selected_]


def _first_of_highest(values: Array) -> np.intp:
    return np.isclose(values, values.max(), rtol=_TIED, atol=_TIED).argmax()


def _sweep(matrix: Array, k: np.intp) -> Array:
    """Goodnight's sweep operator, which undoes itself."""
    pivot = matrix[k, k]
    swept = matrix - np.outer(matrix[:, k], matrix[k]) / pivot
    swept[k], swept[:, k] = matrix[k] / pivot, -matrix[:, k] / pivot
    swept[k, k] = 1 / pivot
    return swept
