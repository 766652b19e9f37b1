"""scikit-learn's estimators in specs. Only that library's own can be named."""

import difflib
import warnings
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ecgbio import Array, Classifier, Projection
from ecgbio_plugins.matching.classes import require_two


@cache
def _known(kind: str) -> dict[str, type]:
    """Return scikit-learn's classifiers or transformers, by their names in lower case."""
    from sklearn.utils import all_estimators

    return {name.lower(): estimator for name, estimator in all_estimators(kind)}


def _build(kind: str, name: str, params: dict[str, Any], seed: int) -> Any:
    """Return a new estimator. Its name and those of its parameters may be in any case."""
    known = _known(kind)
    if name.lower() not in known:
        nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
        raise ValueError(
            f"scikit-learn has no {kind} {name!r}; did you mean {known[nearest].__name__!r}?"
        )
    estimator = known[name.lower()]()
    spelling = {key.lower(): key for key in estimator.get_params()}
    if "random_state" in spelling:
        estimator.set_params(random_state=seed)
    given = {spelling.get(key.lower(), key): value for key, value in params.items()}
    return estimator.set_params(**given)


def _check(kind: str, name: str, params: dict[str, Any], seed: int) -> None:
    """Refuse a bad name or value while the spec is read, not in the first fit.

    scikit-learn judges parameters only in `fit`, before it looks at the data. So this fits on no
    rows, and passes on a complaint only if it is about a parameter.
    """
    estimator = _build(kind, name, params, seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            estimator.fit(np.empty((0, 1)), np.empty(0, int))
    except Exception as error:
        # The class of a complaint about a parameter is private. It is known by being of both these
        # types, whereas a complaint about the data is of only one.
        if isinstance(error, ValueError) and isinstance(error, TypeError):
            raise


@dataclass
class Transformer(Projection):
    """A scikit-learn transformer, as in `{estimator: FastICA, params: {n_components: 10}}`.

    Args:
        estimator: The name of its class in scikit-learn.
        params: The arguments of that class.
        seed: Its `random_state`, unless `params` sets one.

    Attributes:
        model_: The fitted estimator.
    """

    estimator: str = "StandardScaler"
    params: dict[str, Any] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        _check("transformer", self.estimator, self.params, self.seed)

    def fit(self, values: Array, labels: Array) -> None:
        model = _build("transformer", self.estimator, self.params, self.seed)
        self.model_ = model.fit(np.array(values), labels)

    def transform(self, values: Array) -> Array:
        result = self.model_.transform(np.array(values))
        return np.asarray(result.toarray() if hasattr(result, "toarray") else result)


@dataclass
class Estimator(Classifier):
    """A scikit-learn classifier, as in `{estimator: SVC, params: {C: 10}}`.

    Args:
        estimator: The name of its class in scikit-learn.
        params: The arguments of that class.
        seed: Its `random_state`, unless `params` sets one.

    Attributes:
        model_: The fitted estimator.
    """

    estimator: str = "RidgeClassifier"
    params: dict[str, Any] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        _check("classifier", self.estimator, self.params, self.seed)

    def fit(self, values: Array, labels: Array) -> None:
        require_two(labels, self.estimator)
        model = _build("classifier", self.estimator, self.params, self.seed)
        self.model_ = model.fit(values, labels)

    def score(self, values: Array) -> Array:
        if not hasattr(self.model_, "decision_function"):
            return np.asarray(self.model_.predict_proba(values))
        scores = np.asarray(self.model_.decision_function(values))
        if scores.ndim == 1:  # of two subjects, only the second is scored
            return np.column_stack([-scores, scores])
        return scores
