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
        chosen = self._choose(values.astype(float), labels)
        # With one subject, or one row each, nothing can be tested and everything is kept.
        self.selected_ = np.flatnonzero(chosen if chosen.any() else ~chosen)

    def transform(self, values: Array) -> Array:
        return values[:, self.selected_]

    def _choose(self, values: Array, labels: Array) -> Array:
        """Add or remove one feature at a time, and return the mask of those that are left in."""
        n_rows, n_features = values.shape
        n_classes = labels.max() + 1
        chosen = np.zeros(n_features, bool)
        if n_classes == 1:
            return chosen
        residuals = values - class_means(values, labels)[labels]
        centred = values - values.mean(axis=0)
        within, total = residuals.T @ residuals, centred.T @ centred
        floor = (
            _TOLERANCE * np.diag(within)
            + _ROUNDING_OF_TOTAL * np.diag(total)
            + _ROUNDING_OF_SQUARES * (values**2).sum(axis=0)
        )
        most_steps = 2 * n_features
        for _ in range(most_steps):
            n_others_chosen = chosen.sum() - chosen
            freedom = n_rows - n_classes - n_others_chosen
            ratios = _inverse_lambdas(within, total, chosen, floor)
            partial_f = (ratios - 1) * freedom / (n_classes - 1)
            feature = self._next_feature(partial_f, chosen)
            if feature is None:
                break
            within, total = _sweep(within, feature), _sweep(total, feature)
            chosen[feature] = not chosen[feature]
        return chosen

    def _next_feature(self, partial_f: Array, chosen: Array) -> np.intp | None:
        """Return a feature to remove, or else one to add, or None if the selection is complete."""
        weakest = _first_of_highest(np.where(chosen, -partial_f, -np.inf))
        if chosen[weakest] and partial_f[weakest] < self.f_remove:
            return weakest
        strongest = _first_of_highest(np.where(chosen, -np.inf, partial_f))
        if chosen[strongest] or partial_f[strongest] < self.f_enter:
            return None
        return strongest


def _inverse_lambdas(within: Array, total: Array, chosen: Array, floor: Array) -> Array:
    """Return one over each feature's partial lambda, from the swept scatter matrices.

    A feature that is not chosen, and whose variation within classes is not above `floor`, gets 1.
    """
    of_within, of_total = np.abs(np.diag(within)), np.abs(np.diag(total))
    # Sweeping a feature inverts its places on both diagonals, and so turns their ratio over.
    numerators = np.where(chosen, of_within, of_total)
    denominators = np.where(chosen, of_total, of_within)
    testable = chosen | (of_within > floor)
    return np.divide(numerators, denominators, out=np.ones_like(of_within), where=testable)


def _first_of_highest(values: Array) -> np.intp:
    return np.isclose(values, values.max(), rtol=_TIED, atol=_TIED).argmax()


def _sweep(matrix: Array, k: np.intp) -> Array:
    """Apply Goodnight's sweep operator to row and column `k`. A second sweep undoes the first."""
    pivot = matrix[k, k]
    swept = matrix - np.outer(matrix[:, k], matrix[k]) / pivot
    swept[k], swept[:, k] = matrix[k] / pivot, -matrix[:, k] / pivot
    swept[k, k] = 1 / pivot
    return swept
