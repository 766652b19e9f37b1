"""The rank distance, and the stage for GA-BPNN."""

import logging
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
from scipy.special import expit

from ecgbio import Array, Classifier, Trainable, TrainingRows
from ecgbio_plugins.matching.classes import by_label, require_two
from ecgbio_plugins.tseng.options import SearchOptions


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
class GaBpnn(SearchOptions, Classifier, Trainable):
    """A sigmoid network that a genetic algorithm designs and back-propagation finishes.

    In each generation, every candidate is trained briefly, and judged by its squared error on the
    last quarter of each person's enrolment rows, which it did not train on. The best candidate is
    then trained on all rows. By default only one layer's width and starting weights evolve.

    Training is optional. It moves the search to the training people, whose later visits judge the
    candidates. Enrolment then starts from the best one's hidden layers, and does not search.

    Attributes:
        hidden_: The weights, biases and connections of each hidden layer that training found.
        mean_: Each feature's mean, which is subtracted.
        spread_: The one scale that all features are divided by.
        layers_: The weights and the biases of each layer in turn. An absent connection weighs 0.
        history_: Shape (generations, 3): the lowest cost so far, the generation's mean cost, and
            the best candidate's number of connections.
    """

    def __post_init__(self) -> None:
        if not all(map(find_spec, ["torch", "deap"])):
            raise ImportError("it needs the torch extra: pip install 'ecgbio[torch]'")

    @property
    def needs_training(self) -> bool:
        return False

    def train(self, training: TrainingRows) -> None:
        from ecgbio_plugins.tseng.evolution import Search, one_torch_thread

        labels = training.labels
        by_date = labels[np.lexsort([labels.visits, labels.days])]
        first_visits = by_date.visits[np.unique(by_date.people, return_index=True)[1]]
        later = ~np.isin(labels.visits, first_visits)
        returned = np.isin(labels.people, labels.people[later])
        people, owners = np.unique(labels.people[returned], return_inverse=True)
        self.hidden_: list[list[Array]] = []
        if len(people) < 2:
            logging.getLogger("ecgbio").warning(
                "gabpnn learns nothing from training, as fewer than two people have a second "
                "visit; it will search on the enrolment rows"
            )
            return
        with one_torch_thread():
            search = Search(self, self._scaled(training.values[returned]), owners, later[returned])
            best = search.best_genome().trimmed()
        self.history_ = np.column_stack(search.log.select("best", "mean", "size"))
        layers = zip(best.weights, best.biases, best.connected, strict=True)
        self.hidden_ = [list(layer) for layer in layers][:-1]

    def _scaled(self, values: Array) -> Array:
        """Set the mean and the scale from these rows, and apply them."""
        self.mean_ = values.mean(axis=0)
        # One scale for all features: scaling each would blow up the rare words.
        self.spread_ = float(np.sqrt(values.var(axis=0).mean()) or 1)
        return (values - self.mean_) / self.spread_

    def fit(self, values: Array, labels: Array) -> None:
        from ecgbio_plugins.tseng.evolution import Search, one_torch_thread

        require_two(labels, "GA-BPNN")
        with one_torch_thread():
            search = Search(self, self._scaled(values), labels)
            if getattr(self, "hidden_", None):
                genome = search.breeder.with_hidden_layers(self.hidden_)
            else:
                genome = search.best_genome()
                self.history_ = np.column_stack(search.log.select("best", "mean", "size"))
            network = search.finished(genome)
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
