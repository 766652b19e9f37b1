"""The rank distance, and the stage for GA-BPNN."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Interval
from scipy.special import expit

from ecgbio import Array, Classifier
from ecgbio_plugins import Count, NotNegative, Positive
from ecgbio_plugins.matching.classes import by_label, require_two

Chance = Annotated[float, Interval(ge=0, le=1)]


def _ranks(frequencies: Array) -> Array:
    """Rank the words of each row from the most frequent. Equal ones keep their order."""
    rounded = frequencies.astype(np.float32)  # so that last digits cannot split a tie
    return np.argsort(np.argsort(-rounded, axis=1, kind="stable"), axis=1).astype(np.int32)


@dataclass
class RankDistance(Classifier):
    """Minus the weighted rank distance to each subject's nearest row.

    A row holds the frequencies of words; their signs are ignored. The distance is the mean
    difference between a word's ranks in two rows, weighted by its frequency in both.

    Attributes:
        rows_: The enrolled rows in order of subject, shape (n_rows, n_words).
        ranks_: The rank of each word in each of those rows, from 0 for the most frequent.
        starts_: Where each subject's rows start.
    """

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
    """A sigmoid network that a genetic algorithm designs and back-propagation finishes.

    In each generation, every candidate is trained briefly, and judged by its squared error on the
    last quarter of each person's enrolment rows, which it did not train on. The best candidate is
    then trained on all rows. By default only one layer's width and starting weights evolve.

    Args:
        max_hidden: The most units in a hidden layer.
        population: The number of candidates in a generation.
        generations: The number of generations.
        trial_steps: Training steps that each candidate gets before it is judged.
        steps: Training steps that the best candidate gets at the end.
        batch: Rows in each of the final steps.
        trial_batch: Rows in each of a candidate's steps.
        learning_rate: The size of a step of gradient descent.
        momentum: The share of the last step that is added to the next.
        search: "genetic" breeds each generation from the last. "random" tries as many unrelated
            candidates instead, as a control.
        seed: The seed of the search and of the training.
        max_layers: The most hidden layers. Above 1, their number evolves too.
        connections: "all" joins every unit to each unit of the next layer. With "evolved", the
            search decides which connections exist.
        size_cost: What is added to the error of a candidate that uses every possible connection; a
            smaller one pays its share. The error runs from 0 to about 1. Higher values give
            smaller networks.
        inherit: Whether children start from their parents' trained weights, and not from the
            weights that the parents started with. Training then adds up over the generations.
        crossover: The chance that a pair of children swaps hidden units.
        mutation: The chance that a child's weights and architecture are changed at random.

    Attributes:
        mean_: Each feature's mean, which is subtracted.
        spread_: The one scale that all features are divided by.
        layers_: The weights and the biases of each layer in turn. An absent connection weighs 0.
        history_: Shape (generations, 3): the lowest cost so far, the generation's mean cost, and
            the best candidate's number of connections.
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
    max_layers: Count = 1
    connections: Literal["all", "evolved"] = "all"
    size_cost: NotNegative = 0.0
    inherit: bool = False
    crossover: Chance = 0.7
    mutation: Chance = 0.5

    def __post_init__(self) -> None:
        if not all(map(find_spec, ["torch", "deap"])):
            raise ImportError("it needs the torch extra: pip install 'ecgbio[torch]'")

    def fit(self, values: Array, labels: Array) -> None:
        from ecgbio_plugins.tseng.evolution import Search, one_torch_thread

        require_two(labels, "GA-BPNN")
        self.mean_ = values.mean(axis=0)
        # One scale for all features: scaling each would blow up the rare words.
        self.spread_ = float(np.sqrt(values.var(axis=0).mean()) or 1)
        with one_torch_thread():
            search = Search(self, (values - self.mean_) / self.spread_, labels)
            network = search.finished(search.best_genome())
        self.history_ = np.column_stack(search.log.select("best", "mean", "size"))
        self.layers_: list[Array] = []
        for weights, mask, bias in zip(
            network.weights, network.connected, network.biases, strict=True
        ):
            self.layers_ += [weights * mask, bias]

    def score(self, values: Array) -> Array:
        *hidden, output = zip(self.layers_[::2], self.layers_[1::2], strict=True)
        values = (values - self.mean_) / self.spread_
        for weights, bias in hidden:
            values = expit(values @ weights + bias) - 0.5
        weights, bias = output
        return values @ weights + bias  # without the last sigmoid, which would only make ties
