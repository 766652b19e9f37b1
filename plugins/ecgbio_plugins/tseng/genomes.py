"""What evolves: a network's layers, units, connections and starting weights."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgbio import Array

# The paper gives no operators, so these are ours. They were chosen on Heartprint.
_WEIGHT_NOISE = 0.3  # of the spread of starting weights
_UNITS_STEP = 1 / 8  # of the widest layer: the standard deviation of a change in width
_LAYER_CHANGE = 0.1  # the chance that a mutation draws a new number of layers
_FEWEST_CONNECTIONS = 0.1  # the least share of the connections that a random network has
_MOST_CUT, _MOST_GROWN = 0.2, 0.1  # in one mutation, as shares of a layer's connections


@dataclass
class Genome:
    """A network before training. It holds genes for the largest network, and uses some of them.

    Attributes:
        depth: How many hidden layers are used: the first ones.
        units: For each hidden layer, how many of its units are used: the first ones.
        weights: For each hidden layer and then the output layer, shape (n_inputs, n_units).
        biases: For the same layers, shape (n_units,).
        connected: For the same layers, which of the weights exist.
    """

    depth: int
    units: list[int]
    weights: list[Array]
    biases: list[Array]
    connected: list[Array]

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
        shapes = self._shapes().items()
        return Genome(
            self.depth,
            self.units[: self.depth],
            [self.weights[layer][:n_inputs, :n_units] for layer, (n_inputs, n_units) in shapes],
            [self.biases[layer][:n_units] for layer, (_, n_units) in shapes],
            [self.connected[layer][:n_inputs, :n_units] for layer, (n_inputs, n_units) in shapes],
        )

    def _shapes(self) -> dict[int, tuple[int, int]]:
        """Return the numbers of inputs and units of each layer in use, by the layer's index."""
        sizes = [len(self.weights[0]), *self.units[: self.depth], len(self.biases[-1])]
        return dict(zip([*range(self.depth), len(self.units)], pairwise(sizes), strict=True))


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

    def random(self) -> Genome:
        """Return a genome that is related to no other."""
        _, *widths, n_subjects = self.sizes
        weights = self._random_weights()
        units = [int(self.rng.integers(max(width // 4, 1), width + 1)) for width in widths]
        connected = [np.ones(own.shape, bool) for own in weights]
        if self.evolves_connections:
            share = self.rng.uniform(_FEWEST_CONNECTIONS, 1)
            connected = [self.rng.random(own.shape) < share for own in weights]
        # Outputs start at the prior. From one half, squared error is slow to get there.
        prior = np.full(n_subjects, -math.log(max(n_subjects - 1, 1)), np.float32)
        biases = [*(np.zeros(width, np.float32) for width in widths), prior]
        return Genome(self._random_depth(), units, weights, biases, connected)

    def with_hidden_layers(self, layers: list[list[Array]]) -> Genome:
        """Return a genome with these layers' weights, biases and connections, and new outputs."""
        units = [len(biases) for _, biases, _ in layers]
        new = self.random()
        outputs = new.weights[-1][: units[-1]]
        last = [outputs, new.biases[-1], np.ones(outputs.shape, bool)]
        return Genome(len(units), units, *map(list, zip(*layers, last, strict=True)))

    def mate(self, a: Genome, b: Genome) -> None:
        """Swap half of the hidden units, each with both its inputs and its outputs.

        A connection between two hidden layers moves if the unit at either of its ends does.
        """
        swapped = self.rng.random(self.sizes[1]) < 0.5
        for ours, theirs in [(a.weights, b.weights), (a.connected, b.connected)]:
            _swap(ours[0].T, theirs[0].T, swapped)
            for x, y in zip(ours[1:-1], theirs[1:-1], strict=True):
                _swap(x, y, swapped[:, None] | swapped)
            _swap(ours[-1], theirs[-1], swapped)
        for x, y in zip(a.biases[:-1], b.biases[:-1], strict=True):
            _swap(x, y, swapped)

    def mutate(self, genome: Genome) -> None:
        """Change the weights, the layers' widths, the connections, and sometimes the depth."""
        if not self.keeps_trained_weights:
            for weights, noise in zip(genome.weights, self.random().weights, strict=True):
                weights += _WEIGHT_NOISE * noise
        for layer, width in enumerate(self.sizes[1:-1]):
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
        cut = present[np.argpartition(strength.flat[present], n_cut)[:n_cut]]
        grown = self.rng.choice(absent, n_grown, replace=False)
        connected.flat[cut], connected.flat[grown] = False, True
        weights.flat[grown] = 0  # so that a new connection changes nothing until it is trained

    def _random_weights(self) -> list[Array]:
        shapes = pairwise(self.sizes)
        return [self.rng.standard_normal(shape, np.float32) / shape[0] ** 0.5 for shape in shapes]

    def _random_depth(self) -> int:
        return int(self.rng.integers(1, len(self.sizes) - 1))


def _swap(a: Array, b: Array, chosen: Array) -> None:
    a[chosen], b[chosen] = b[chosen], a[chosen]
