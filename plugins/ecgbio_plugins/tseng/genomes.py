"""What evolves: a network's layers, units, connections and starting weights."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecgbio import Array

# The paper gives no operators, so these are ours. They were chosen on Heartprint.
_WEIGHT_NOISE = 0.3  # of the spread of starting weights
_UNITS_STEP = 1 / 8  # of the widest layer: the standard deviation of a change in width
_LAYER_CHANGE = 0.1  # the chance that a mutation draws a new number of layers
_NARROWEST_DIVISOR = 4  # a random network uses at least a quarter of each layer's units
_FEWEST_CONNECTIONS = 0.1  # the least share of the connections that a random network has
_MOST_CUT, _MOST_GROWN = 0.2, 0.1  # in one mutation, as shares of a layer's connections


class Layer(NamedTuple):
    """The genes of one layer, in the shapes that `Genome` gives."""

    weights: Array
    biases: Array
    connected: Array


@dataclass
class Genome:
    """A network before training. It holds genes for the largest network, and uses some of them.

    Attributes:
        depth: How many hidden layers are used: the first ones.
        units: For each hidden layer, how many of its units are used: the first ones.
        weights: For each hidden layer and then the output layer, shape (n_inputs, n_units).
        biases: The bias of each unit of the same layers, shape (n_units,).
        connected: For the same layers, which of the weights exist.
    """

    depth: int
    units: list[int]
    weights: list[Array]
    biases: list[Array]
    connected: list[Array]

    @classmethod
    def using_all(cls, layers: list[Layer]) -> "Genome":
        """Return a genome that uses every unit of these layers. The last is the output layer."""
        hidden_layers = layers[:-1]
        return cls(
            depth=len(hidden_layers),
            units=[len(layer.biases) for layer in hidden_layers],
            weights=[layer.weights for layer in layers],
            biases=[layer.biases for layer in layers],
            connected=[layer.connected for layer in layers],
        )

    def layers(self) -> list[Layer]:
        """Return the genes of each hidden layer, used or not, and then of the output layer."""
        genes = zip(self.weights, self.biases, self.connected, strict=True)
        return [Layer(weights, biases, connected) for weights, biases, connected in genes]

    def masks(self) -> list[Array]:
        """Return for each layer the connections that exist and join units in use."""
        masks = [np.zeros_like(connected) for connected in self.connected]
        for layer, (n_inputs, n_units) in self._shapes().items():
            masks[layer][:n_inputs, :n_units] = self.connected[layer][:n_inputs, :n_units]
        return masks

    def size(self) -> int:
        """Return the number of connections in use."""
        return sum(int(np.count_nonzero(mask)) for mask in self.masks())

    def trimmed(self) -> "Genome":
        """Return the same network without the layers and units that it does not use."""
        layers = [
            Layer(
                weights=self.weights[layer][:n_inputs, :n_units],
                biases=self.biases[layer][:n_units],
                connected=self.connected[layer][:n_inputs, :n_units],
            )
            for layer, (n_inputs, n_units) in self._shapes().items()
        ]
        return Genome.using_all(layers)

    def _shapes(self) -> dict[int, tuple[int, int]]:
        """Return the numbers of inputs and units of each layer in use, by the layer's index."""
        n_features, n_subjects = len(self.weights[0]), len(self.biases[-1])
        sizes = [n_features, *self.units[: self.depth], n_subjects]
        output_layer = len(self.units)
        layers_in_use = [*range(self.depth), output_layer]
        return dict(zip(layers_in_use, pairwise(sizes), strict=True))


@dataclass
class Breeder:
    """Makes, crosses and mutates the genomes of one search.

    Attributes:
        sizes: The largest network's numbers of inputs, of units in each layer, and of outputs.
        evolves_connections: Whether neighbouring layers may be partly connected.
        keeps_trained_weights: Whether genomes hold trained weights. Mutation adds no noise to
            those, as it would pile up in directions that training never corrects.
        rng: The source of every random gene.
    """

    sizes: list[int]
    evolves_connections: bool
    keeps_trained_weights: bool
    rng: np.random.Generator

    @property
    def _hidden_widths(self) -> list[int]:
        return self.sizes[1:-1]

    def random(self) -> Genome:
        """Return a genome that is related to no other."""
        widths, n_subjects = self._hidden_widths, self.sizes[-1]
        weights = self._random_weights()
        units = [self._random_units(width) for width in widths]
        connected = self._random_connections()
        hidden_biases = [np.zeros(width, np.float32) for width in widths]
        # Outputs start at the prior. From one half, squared error is slow to get there.
        prior_log_odds = -math.log(max(n_subjects - 1, 1))
        biases = [*hidden_biases, np.full(n_subjects, prior_log_odds, np.float32)]
        return Genome(self._random_depth(), units, weights, biases, connected)

    def with_hidden_layers(self, genes: list[list[Array]]) -> Genome:
        """Return a genome with these layers' weights, biases and connections, and new outputs."""
        hidden_layers = [Layer(weights, biases, connected) for weights, biases, connected in genes]
        n_inputs = len(hidden_layers[-1].biases)
        random_output = self.random().layers()[-1]
        weights = random_output.weights[:n_inputs]
        output = Layer(weights, random_output.biases, connected=np.ones(weights.shape, bool))
        return Genome.using_all([*hidden_layers, output])

    def mate(self, first: Genome, second: Genome) -> None:
        """Swap half of the hidden units, each with both its inputs and its outputs.

        A connection between two hidden layers moves if the unit at either of its ends does.
        """
        width = self._hidden_widths[0]  # the same in every hidden layer
        units = self.rng.random(width) < 0.5
        _swap_connections(first.weights, second.weights, units)
        _swap_connections(first.connected, second.connected, units)
        for first_biases, second_biases in zip(first.biases[:-1], second.biases[:-1], strict=True):
            _swap(first_biases, second_biases, units)

    def mutate(self, genome: Genome) -> None:
        """Change the weights, the layers' widths, the connections, and sometimes the depth."""
        if not self.keeps_trained_weights:
            for weights, noise in zip(genome.weights, self.random().weights, strict=True):
                weights += _WEIGHT_NOISE * noise
        for layer, width in enumerate(self._hidden_widths):
            step = round(self.rng.normal(0, _UNITS_STEP * width))
            genome.units[layer] = int(np.clip(genome.units[layer] + step, 1, width))
        if len(genome.units) > 1 and self.rng.random() < _LAYER_CHANGE:
            genome.depth = self._random_depth()
        if self.evolves_connections:
            for weights, connected in zip(genome.weights, genome.connected, strict=True):
                self._rewire(weights, connected)

    def _rewire(self, weights: Array, connected: Array) -> None:
        """Cut a random share of a layer's connections, weakest first, and grow a few new ones."""
        present, absent = np.flatnonzero(connected), np.flatnonzero(~connected)
        n_cut = int(self.rng.uniform(0, _MOST_CUT) * len(present))
        n_grown = min(math.ceil(self.rng.uniform(0, _MOST_GROWN) * len(present)), len(absent))
        # A weight is measured against the others of its unit. Otherwise the output of a person
        # who is slow to be learned would lose all its inputs.
        strength = np.abs(weights) * connected
        strength /= np.linalg.norm(strength, axis=0) + np.finfo(np.float32).tiny
        weakest = np.argpartition(strength.flat[present], n_cut)[:n_cut]
        cut = present[weakest]
        grown = self.rng.choice(absent, n_grown, replace=False)
        connected.flat[cut] = False
        connected.flat[grown] = True
        weights.flat[grown] = 0  # so that a new connection changes nothing until it is trained

    def _random_weights(self) -> list[Array]:
        return [
            self.rng.standard_normal((n_inputs, n_units), np.float32) / n_inputs**0.5
            for n_inputs, n_units in pairwise(self.sizes)
        ]

    def _random_units(self, width: int) -> int:
        fewest = max(width // _NARROWEST_DIVISOR, 1)
        return int(self.rng.integers(fewest, width + 1))

    def _random_connections(self) -> list[Array]:
        shapes = pairwise(self.sizes)
        if not self.evolves_connections:
            return [np.ones(shape, bool) for shape in shapes]
        share = self.rng.uniform(_FEWEST_CONNECTIONS, 1)
        return [self.rng.random(shape) < share for shape in shapes]

    def _random_depth(self) -> int:
        return int(self.rng.integers(1, len(self._hidden_widths) + 1))


def _swap_connections(first: list[Array], second: list[Array], units: Array) -> None:
    """Swap, between two networks' matrices, all that leads into or out of some hidden units."""
    _swap(first[0].T, second[0].T, units)  # into the first hidden layer, whose units are columns
    at_either_end = units[:, None] | units
    for first_matrix, second_matrix in zip(first[1:-1], second[1:-1], strict=True):
        _swap(first_matrix, second_matrix, at_either_end)
    _swap(first[-1], second[-1], units)  # out of the last hidden layer, whose units are rows


def _swap(first: Array, second: Array, chosen: Array) -> None:
    first[chosen], second[chosen] = second[chosen], first[chosen]
