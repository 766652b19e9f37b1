"""The rank distance, and the stage for GA-BPNN."""

import logging
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
from scipy.special import expit

from ecgbio import Array, Classifier, Labels, Trainable, TrainingRows
from ecgbio_plugins.matching.classes import by_label, require_two
from ecgbio_plugins.tseng.options import SearchOptions

# The first and the last column of `GaBpnn.history_`.
BEST_COST_COLUMN, CONNECTIONS_COLUMN = 0, 2


def _ranks(frequencies: Array) -> Array:
    """Rank the words of each row from the most frequent. Equal ones keep their order."""
    rounded = frequencies.astype(np.float32)  # so that last digits cannot split a tie
    most_frequent_first = np.argsort(-rounded, axis=1, kind="stable")
    return np.argsort(most_frequent_first, axis=1).astype(np.int32)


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
        self.rows_ = np.asfortranarray(rows)
        self.ranks_ = np.asfortranarray(_ranks(rows))

    def score(self, values: Array) -> Array:
        rows = np.abs(values)
        nearest = []
        for row, ranks in zip(rows, _ranks(rows), strict=True):
            distances = self._distances(row, ranks)
            nearest.append(np.minimum.reduceat(distances, self.starts_))
        return -np.array(nearest)

    def _distances(self, row: Array, ranks: Array) -> Array:
        """Return the distance from one row to each enrolled row, from 0 to 1."""
        words = np.flatnonzero(row)  # those that do not occur have no weight
        frequencies, enrolled_frequencies = row[words], self.rows_[:, words]
        rank_gaps = np.abs(self.ranks_[:, words] - ranks[words])
        weighted_gaps = (rank_gaps * enrolled_frequencies) @ frequencies
        widest_gap = max(len(row) - 1, 1)
        most_possible = widest_gap * (enrolled_frequencies @ frequencies)
        # Rows without a word in common are as far apart as can be.
        farthest = np.ones(len(most_possible))
        return np.divide(weighted_gaps, most_possible, out=farthest, where=most_possible > 0)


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
        if find_spec("torch") is None or find_spec("deap") is None:
            raise ImportError("it needs the torch extra: pip install 'ecgbio[torch]'")

    @property
    def needs_training(self) -> bool:
        return False

    def train(self, training: TrainingRows) -> None:
        from ecgbio_plugins.tseng.evolution import Search, one_torch_thread

        labels = training.labels
        is_later = _is_from_later_visit(labels)
        has_returned = np.isin(labels.people, labels.people[is_later])
        people, owners = np.unique(labels.people[has_returned], return_inverse=True)
        self.hidden_: list[list[Array]] = []
        if len(people) < 2:
            logging.getLogger("ecgbio").warning(
                "gabpnn learns nothing from training, as fewer than two people have a second "
                "visit; it will search on the enrolment rows"
            )
            return
        with one_torch_thread():
            values = self._fit_scaling(training.values[has_returned])
            search = Search(self, values, owners, is_later[has_returned])
            best = search.best_genome().trimmed()
        self.history_ = search.history()
        # Weights files store each layer as a plain list. The last layer is the output layer.
        self.hidden_ = [list(layer) for layer in best.layers()[:-1]]

    def _fit_scaling(self, values: Array) -> Array:
        """Set the mean and the scale from these rows, and return the rows scaled."""
        self.mean_ = values.mean(axis=0)
        # One scale for all features: scaling each would blow up the rare words.
        self.spread_ = float(np.sqrt(values.var(axis=0).mean()) or 1)
        return (values - self.mean_) / self.spread_

    def fit(self, values: Array, labels: Array) -> None:
        from ecgbio_plugins.tseng.evolution import Search, one_torch_thread

        require_two(labels, "GA-BPNN")
        with one_torch_thread():
            search = Search(self, self._fit_scaling(values), labels)
            if getattr(self, "hidden_", None):
                genome = search.breeder.with_hidden_layers(self.hidden_)
            else:
                genome = search.best_genome()
                self.history_ = search.history()
            network = search.finished(genome)
        self.layers_: list[Array] = []
        for layer in network.layers():
            self.layers_ += [layer.weights * layer.connected, layer.biases]

    def score(self, values: Array) -> Array:
        weights, biases = self.layers_[::2], self.layers_[1::2]
        values = (values - self.mean_) / self.spread_
        for hidden_weights, hidden_biases in zip(weights[:-1], biases[:-1], strict=True):
            values = expit(values @ hidden_weights + hidden_biases) - 0.5  # centred, as in training
        # The last sigmoid is left out, as it would only make ties.
        return values @ weights[-1] + biases[-1]


def _is_from_later_visit(labels: Labels) -> Array:
    """Tell for each row whether its person had a visit before the row's."""
    by_date = labels[np.lexsort([labels.visits, labels.days])]
    _, first_rows = np.unique(by_date.people, return_index=True)
    return ~np.isin(labels.visits, by_date.visits[first_rows])
