"""The autocorrelation of the QRS, and one discriminant analysis for each person."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

import ecgbio
from ecgbio import Array, Classifier, EcgbioError, Extractor, Features, Recording
from ecgbio_plugins import Count, Positive, Share
from ecgbio_plugins.agrafioti.population import (
    MOST_STRANGERS,
    Statistics,
    population_statistics,
    shipped_statistics,
    shipped_strangers,
    spread_evenly,
)
from ecgbio_plugins.matching.classes import by_label, whitening
from ecgbio_plugins.signal.autocorrelation import windowed_autocorrelation

_PRIOR_ROWS = 2  # how many rows' worth of belief a personal spread starts with
_ENOUGH_PEOPLE = 10  # from about here the enrolled people serve as well as the shipped population
# The shipped population comes from one device, and underrates the noise of others.
_SHIPPED_SHRINKAGE = 1e-3
_OWN_ROWS_MISSED = 0.005  # the share of a person's own rows that lie beyond the laxest threshold


@dataclass
class Autocorrelation(Extractor):
    """The start of each window's normalised autocorrelation, without lag 0.

    Args:
        window_s: The length of a window in seconds. It should hold several beats.
        lags_s: The longest lag in seconds. The default spans a QRS, which changes least with the
            heart rate.
        fs: The rate in Hz to which the signal is resampled first.
    """

    window_s: Positive = 5.0
    lags_s: Positive = 0.1
    fs: Positive = 200.0

    def extract(self, recording: Recording) -> Features:
        rows = windowed_autocorrelation(recording, self.window_s, self.lags_s, self.fs)
        return rows.with_values(rows.values[:, 1:])


@dataclass
class PersonalLda(Classifier, ecgbio.Trainable, ecgbio.KnowsStrangers):
    """Minus the distance to each person's mean, in an LDA of that person and a population.

    The population is the background if there is one. Otherwise it is the people of `ecgbio train`,
    and without training it is what `population` names.

    Args:
        population: "enrolled" uses the enrolled people. "cinc2017" uses shipped statistics, which
            fit only the default `autocorrelation`. "auto" uses the enrolled people if there are at
            least ten with enough windows, and else the shipped statistics.
        population_size: How many people the population weighs as, against the one person.
        components: The number of discriminants that are kept.
        shrinkage: How far the covariance within people is moved towards its diagonal, from 0 to 1.
            Higher values pay less heed to faint features. When "auto" takes the shipped
            statistics, it is at least 0.001.
        personal: Whether each distance is divided by the person's own spread at enrolment.

    Attributes:
        axes_: Each person's discriminants, shape (n_subjects, n_features, n_components).
        centres_: Each person's mean on them, shape (n_subjects, n_components).
        background_: The background's mean and covariances, if there is one.
        population_: The same of the training people, if it is trained.
        strangers_: Some of the training people's rows, which set thresholds.
    """

    population: Literal["enrolled", "cinc2017", "auto"] = "enrolled"
    population_size: Count = 36
    components: Count = 10
    shrinkage: Share = 1e-4
    personal: bool = False

    @property
    def needs_training(self) -> bool:
        return False

    @property
    def trained_on(self) -> Sequence[str]:
        uses_shipped = self.population != "enrolled" and not hasattr(self, "population_")
        return ("cinc2017",) if uses_shipped else ()

    def train(self, training: ecgbio.TrainingRows) -> None:
        _, people = np.unique(training.labels.people, return_inverse=True)
        if not _makes_a_population(training.values, people):
            raise EcgbioError(
                f"a population takes at least {_ENOUGH_PEOPLE} people with several windows each, "
                f"and there are {people.max() + 1} with {len(people)} in all; train on more data"
            )
        self.population_ = population_statistics(training.values, people)
        self.strangers_ = training.values[spread_evenly(len(people), MOST_STRANGERS)]

    def fit_background(self, values: Array, labels: Array) -> None:
        self.background_ = population_statistics(values, labels)

    def fit(self, values: Array, labels: Array) -> None:
        population, shrinkage = self._population(values, labels)
        sorted_rows, starts = by_label(values.astype(float), labels)
        people = np.split(sorted_rows, starts[1:])
        self.axes_ = np.array([self._axes(rows, population, shrinkage) for rows in people])
        self.centres_ = np.array(
            [rows.mean(axis=0) @ axes for rows, axes in zip(people, self.axes_, strict=True)]
        )

    def score(self, values: Array) -> Array:
        # The shape is (n_subjects, n_rows, n_components).
        offsets = values @ self.axes_ - self.centres_[:, None]
        return -np.linalg.norm(offsets, axis=2).T

    def stranger_scores(self) -> Array | None:
        rows = self._stranger_rows()
        if rows is None:
            return None
        _, _, n_components = self.axes_.shape
        # If the person's device is unlike the strangers', they are all far away, but an impostor
        # with the same device is not. So, as in the paper, no threshold is laxer than the person's
        # own rows need. Their squared distances follow a chi-squared distribution.
        farthest = np.sqrt(scipy.special.chdtri(n_components, _OWN_ROWS_MISSED))
        if self.personal:
            farthest /= np.sqrt(n_components)
        return np.maximum(self.score(rows), -farthest)

    def _stranger_rows(self) -> Array | None:
        """Return rows of the training people, or else the shipped ones if they can be used."""
        if hasattr(self, "strangers_"):
            return self.strangers_
        if self.population == "enrolled":
            return None
        shipped = shipped_strangers()
        _, n_features, _ = self.axes_.shape
        return shipped if shipped.shape[1] == n_features else None

    def _population(self, values: Array, labels: Array) -> tuple[Statistics, float]:
        """Return the population's statistics, and the shrinkage to use with them."""
        if hasattr(self, "background_"):
            return self.background_, self.shrinkage
        if hasattr(self, "population_"):
            return self.population_, self.shrinkage
        if self.population != "enrolled":
            shipped = shipped_statistics()
            shipped_fits = len(shipped["mean"]) == values.shape[1]
            if self.population == "cinc2017":
                if not shipped_fits:
                    raise EcgbioError(
                        "the cinc2017 population fits only the default `autocorrelation` features; "
                        "set `population: enrolled`, give --background, or use `ecgbio train`"
                    )
                return shipped, self.shrinkage
            if shipped_fits and not _makes_a_population(values, labels):
                return shipped, max(self.shrinkage, _SHIPPED_SHRINKAGE)
        return population_statistics(values, labels), self.shrinkage

    def _axes(self, rows: Array, population: Statistics, shrinkage: float) -> Array:
        """Return the discriminants of one person's rows and the population.

        scikit-learn's LDA needs the population's rows, and only its statistics are kept.
        """
        mean = rows.mean(axis=0)
        residuals = rows - mean
        person_within = residuals.T @ residuals / max(len(rows) - 1, 1)
        offset = mean - population["mean"]

        # The person joins the population as one more of its people.
        share = 1 / (self.population_size + 1)
        within = (1 - share) * population["within"] + share * person_within
        between = (1 - share) * (population["between"] + share * np.outer(offset, offset))

        variances = np.diag(population["within"] + population["between"])
        whitener = whitening(within, variances, shrinkage)
        largest_first = np.linalg.eigh(whitener.T @ between @ whitener).eigenvectors[:, ::-1]
        axes = whitener @ largest_first[:, : self.components]
        if self.personal:
            # After whitening, a row of the prior has a variance of 1 on each axis.
            sum_of_squares = ((residuals @ axes) ** 2).sum() + _PRIOR_ROWS * axes.shape[1]
            axes /= np.sqrt(sum_of_squares / (len(rows) - 1 + _PRIOR_ROWS))
        return axes


def _makes_a_population(values: Array, labels: Array) -> bool:
    """Tell whether there are enough people, and enough rows to see each feature vary in them."""
    n_people = int(labels.max()) + 1
    return n_people >= _ENOUGH_PEOPLE and len(values) - n_people >= values.shape[1]
