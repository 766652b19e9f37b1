"""The rank distance, and the stage for GA-BPNN."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Interval
from scipy.special import expit

from ecgbio import Array, Classifier
from ecgbio_plugins import Count, Positive
from ecgbio_plugins.matching.classes import by_label, require_two


def _ranks(frequencies: Array) -> Array:
    """Rank the words of each row from the most frequent. Equal ones keep their order."""
    return np.argsort(np.argsort(-frequencies, axis=1, kind="stable"), axis=1).astype(np.int32)


@dataclass
class RankDistance(Classifier):
    """Minus the weighted rank distance to each subject's nearest row. Signs are ignored."""

    learns = False

    def fit(self, values: Array, labels: Array) -> None:
        rows, self.starts_ = by_label(np.abs(values), labels)
        # Scoring picks columns, which is several times faster if each is stored in one piece.
        self.rows_, self.ranks_ = np.asfortranarray(rows), np.asfortranarray(_ranks(rows))

    def score(self, values: Array) -> Array:
        distances, rows = [], np.abs(values)
        for row, ranks in zip(rows, _ranks(rows), strict=True):
            seen = np.flatnonzero(row)
            others = self.rows_[:, seen]
            weighted = (np.abs(self.ranks_[:, seen] - ranks[seen]) * others) @ row[seen]
            total = max(len(row) - 1, 1) * (others @ row[seen])
            # Rows without a word in common are as far apart as can be.
            distance = np.divide(weighted, total, out=np.ones(len(total)), where=total > 0)
            distances.append(np.minimum.reduceat(distance, self.starts_))
        return -np.array(distances)


@dataclass
class GaBpnn(Classifier):
    """A sigmoid network whose size and starting weights are evolved, then back-propagated.

    Each of `population` networks is trained for `trial_steps` in each of `generations`, and judged
    on enrolment rows that it did not see. The best start is then trained for `steps`. With
    `search: random`, as many unrelated starts are tried instead.
    """

    max_hidden: Annotated[int, Ge(2)] = 64
    population: Annotated[int, Ge(2)] = 32
    generations: Count = 4
    trial_steps: Count = 80
    steps: Count = 2500
    batch: Count = 32
    trial_batch: Count = 12
    learning_rate: Positive = 1.0
    momentum: Annotated[float, Interval(ge=0, lt=1)] = 0.9
    search: Literal["genetic", "random"] = "genetic"
    seed: int = 0

    def __post_init__(self) -> None:
        if not all(map(find_spec, ["torch", "deap"])):
            raise ImportError("it needs the torch extra: pip install 'ecgbio[torch]'")

    def fit(self, values: Array, labels: Array) -> None:
        from ecgbio_plugins.tseng.evolution import best_network

        require_two(labels, "GA-BPNN")
        # One scale for all features: scaling each would blow up the rare words.
        self.mean_, self.spread_ = (
            values.mean(axis=0),
            float(np.sqrt(values.var(axis=0).mean()) or 1),
        )
        self.layers_ = best_network(self, (values - self.mean_) / self.spread_, labels)

    def score(self, values: Array) -> Array:
        first, first_bias, second, second_bias = self.layers_
        hidden = expit((values - self.mean_) / self.spread_ @ first + first_bias)
        return (
            hidden - 0.5
        ) @ second + second_bias  # before the sigmoid, which would only make ties
