"""The autocorrelation of the QRS, and one discriminant analysis for each person."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ecgbio import Array, Classifier, EcgbioError, Extractor, Features, Recording
from ecgbio_plugins import Count, Positive, Share
from ecgbio_plugins.matching.classes import by_label, class_means, whitening
from ecgbio_plugins.signal.autocorrelation import windowed_autocorrelation

SHIPPED = Path(__file__).with_name("cinc2017.json")
_PRIOR_ROWS = 2  # how many rows' worth of belief a personal spread starts with


@dataclass
class Autocorrelation(Extractor):
    """The first `lags_s` of each window's normalised autocorrelation, without lag 0."""

    window_s: Positive = 5.0
    lags_s: Positive = 0.1
    fs: Positive = 200.0

    def extract(self, recording: Recording) -> Features:
        rows = windowed_autocorrelation(recording, self.window_s, self.lags_s, self.fs)
        return rows.with_values(rows.values[:, 1:])


def population_statistics(values: Array, labels: Array) -> dict[str, Array]:
    """Return all that an LDA needs to know of a population: its mean and two covariances."""
    values = values.astype(float)
    means = class_means(values, labels)
    residuals, offsets = values - means[labels], means - means.mean(axis=0)
    return {
        "mean": means.mean(axis=0),
        "within": residuals.T @ residuals / max(len(values) - len(means), 1),
        "between": offsets.T @ offsets / len(means),
    }


@dataclass
class PersonalLda(Classifier):
    """Minus the distance to each person's mean, in an LDA of that person and a population.

    The population is the background if there is one, else `population`: shipped statistics for the
    default `autocorrelation`, or the enrolled people. It weighs as `population_size` people.
    With `personal`, each distance is divided by the person's own spread at enrolment.
    """

    population: Literal["enrolled", "cinc2017"] = "enrolled"
    population_size: Count = 36
    components: Count = 10
    shrinkage: Share = 1e-4
    personal: bool = False

    @property
    def trained_on(self) -> Sequence[str]:
        return ("cinc2017",) if self.population == "cinc2017" else ()

    def fit_background(self, values: Array, labels: Array) -> None:
        self.background_ = population_statistics(values, labels)

    def _population(self, values: Array, labels: Array) -> dict[str, Array]:
        if hasattr(self, "background_"):
            return self.background_
        if self.population == "enrolled":
            return population_statistics(values, labels)
        stored = json.loads(SHIPPED.read_bytes())
        if len(stored["mean"]) != values.shape[1]:
            raise EcgbioError(
                "the cinc2017 population fits only the default `autocorrelation` features; "
                "set `population: enrolled`, or give --background"
            )
        return {key: np.array(stored[key]) for key in ("mean", "within", "between")}

    def fit(self, values: Array, labels: Array) -> None:
        others = self._population(values, labels)
        variances = np.diag(others["within"] + others["between"])
        share = 1 / (self.population_size + 1)
        rows, starts = by_label(values.astype(float), labels)
        all_axes, centres = [], []
        for own in np.split(rows, starts[1:]):
            residuals, offset = own - own.mean(axis=0), own.mean(axis=0) - others["mean"]
            within = (1 - share) * others["within"] + share * residuals.T @ residuals / max(
                len(own) - 1, 1
            )
            between = (1 - share) * (others["between"] + share * np.outer(offset, offset))
            white = whitening(within, variances, self.shrinkage)
            axes = (
                white @ np.linalg.eigh(white.T @ between @ white)[1][:, ::-1][:, : self.components]
            )
            if self.personal:
                squares = ((residuals @ axes) ** 2).sum() + _PRIOR_ROWS * axes.shape[1]
                axes /= np.sqrt(squares / (len(own) - 1 + _PRIOR_ROWS))
            all_axes.append(axes)
            centres.append(own.mean(axis=0) @ axes)
        self.axes_, self.centres_ = np.array(all_axes), np.array(centres)

    def score(self, values: Array) -> Array:
        return -np.linalg.norm(values @ self.axes_ - self.centres_[:, None], axis=2).T
