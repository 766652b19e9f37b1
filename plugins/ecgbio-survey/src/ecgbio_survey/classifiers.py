"""A neural network and a Bayes classifier, which several methods share."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

import ecgbio
from ecgbio import Array
from ecgbio_survey.ranges import Count, Positive, Share

_LEAST_VARIANCE = 1e-3  # of a feature's variance over everybody, for people with one row each


@dataclass
class BackpropNet(ecgbio.Classifier):
    """A perceptron with one hidden layer of tanh units. The score is the log-probability.

    Args:
        units: The size of the hidden layer.
        decay: The penalty on squared weights. More gives a smoother network.
        steps: The most steps of L-BFGS that it is trained for.
        seed: The source of its first weights.

    Attributes:
        weights_: The matrix of each layer.
        biases_: The offsets of each layer.
    """

    units: Count = 30
    decay: Positive = 1.0
    steps: Count = 100
    seed: int = 0

    def fit(self, values: Array, labels: Array) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        if labels.max() < 1:
            raise ecgbio.EcgbioError(
                "a network tells people apart, so it needs at least two; enrol another"
            )
        network = MLPClassifier(
            hidden_layer_sizes=(self.units,),
            activation="tanh",
            solver="lbfgs",
            alpha=self.decay,
            max_iter=self.steps,
            random_state=self.seed,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            # Many people with few rows each look like a regression to scikit-learn. It says so in a
            # plain UserWarning, which only its words tell from others.
            warnings.filterwarnings("ignore", "The number of unique classes")
            network.fit(values.astype(float), labels)
        # Plain arrays, unlike the estimator, can be stored in a gallery.
        self.weights_, self.biases_ = network.coefs_, network.intercepts_

    def score(self, values: Array) -> Array:
        hidden = np.tanh(values @ self.weights_[0] + self.biases_[0])
        outputs = hidden @ self.weights_[1] + self.biases_[1]
        if outputs.shape[1] == 1:  # two people share one output, the log-odds of the second
            outputs = np.hstack([np.zeros_like(outputs), outputs])
        return scipy.special.log_softmax(outputs, axis=1)


@dataclass
class GaussianBayes(ecgbio.Classifier):
    """A normal distribution for each subject. The score is the log of the posterior probability.

    Priors are equal. scikit-learn's quadratic discriminants need more rows of each subject than
    there are features, which one short recording does not give.

    Args:
        pooling: The share of each subject's covariance that is replaced by everybody's average.
            At 1, this is the Mahalanobis distance.

    Attributes:
        means_: Shape (n_subjects, n_features).
        whiteners_: For each subject, the matrix that turns their covariance into the identity.
    """

    pooling: Share = 0.7

    def fit(self, values: Array, labels: Array) -> None:
        people = [values[labels == label].astype(float) for label in np.unique(labels)]
        self.means_ = np.array([rows.mean(axis=0) for rows in people])
        personal = np.array([_covariance(rows) for rows in people])
        variances = values.var(axis=0)
        least_variances = _LEAST_VARIANCE * np.where(variances != 0, variances, 1)
        pooled = personal.mean(axis=0) + np.diag(least_variances)
        covariances = (1 - self.pooling) * personal + self.pooling * pooled
        self.whiteners_ = np.linalg.cholesky(np.linalg.inv(covariances))

    def score(self, values: Array) -> Array:
        whitened = (values - self.means_[:, None]) @ self.whiteners_
        squared_distances = (whitened**2).sum(axis=2).T  # shape (n_rows, n_subjects)
        # A whitener is triangular, so its determinant is the product of its diagonal.
        log_determinants = np.log(np.diagonal(self.whiteners_, axis1=1, axis2=2)).sum(axis=1)
        return scipy.special.log_softmax(log_determinants - squared_distances / 2, axis=1)


def _covariance(rows: Array) -> Array:
    """Return the rows' covariance as a matrix, even if there is one row or one feature."""
    return np.atleast_2d(np.cov(rows, rowvar=False, bias=True))
