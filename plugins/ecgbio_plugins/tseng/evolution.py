"""The genetic search over a network's architecture and starting weights."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from deap import algorithms, base, tools

from ecgbio import Array
from ecgbio_plugins.matching.classes import by_label
from ecgbio_plugins.tseng.networks import Genome, Networks

if TYPE_CHECKING:
    from ecgbio_plugins.tseng.classifiers import GaBpnn

_HELD_OUT = 0.25
_MAX_JUDGED_ROWS = 1000
_CROSSOVER, _MUTATION = 0.7, 0.5


class _Error(base.Fitness):  # type: ignore[misc]
    weights = (-1.0,)


class _Individual(Genome):
    def __init__(self, hidden: int, first: Array, second: Array) -> None:
        super().__init__(hidden, first, second)
        self.fitness = _Error()


class Search:
    """Enrolment rows, and the operators that act on starts for them."""

    def __init__(self, options: "GaBpnn", values: Array, labels: Array) -> None:
        self.options, self.rng = options, np.random.default_rng(options.seed)
        values, starts = by_label(values, labels)
        sizes = np.diff(starts, append=len(values))
        self.rows = torch.tensor(values, dtype=torch.float32)
        self.targets = torch.nn.functional.one_hot(torch.from_numpy(np.sort(labels)).long()).float()
        # Neighbouring rows overlap, so each person's last ones are held out, not random ones.
        place = np.arange(len(values)) - np.repeat(starts, sizes)
        held = place >= np.repeat(np.ceil(sizes * (1 - _HELD_OUT)), sizes)
        judged = np.flatnonzero(held if held.any() else ~held)
        self.judged = judged[:: len(judged) // _MAX_JUDGED_ROWS + 1].copy()
        self.batches = self.rng.choice(
            np.flatnonzero(~held), (options.trial_steps, options.trial_batch)
        )

    def start(self) -> _Individual:
        width, n_features = self.options.max_hidden, self.rows.shape[1]
        first = self.rng.standard_normal((n_features, width), np.float32) / n_features**0.5
        second = self.rng.standard_normal((width, self.targets.shape[1]), np.float32) / width**0.5
        return _Individual(int(self.rng.integers(max(width // 4, 1), width + 1)), first, second)

    def errors(self, genomes: Sequence[Genome]) -> list[float]:
        """Train each start briefly, all in one batch, and return its error on the held-out rows."""
        networks, o = Networks(genomes), self.options
        networks.train(self.rows, self.targets, self.batches, o.learning_rate, o.momentum)
        return networks.errors(self.rows[self.judged], self.targets[self.judged]).tolist()

    def mate(self, a: _Individual, b: _Individual) -> tuple[_Individual, _Individual]:
        """Swap whole hidden units, as a unit's incoming and outgoing weights belong together."""
        swapped = self.rng.random(self.options.max_hidden) < 0.5
        a.first[:, swapped], b.first[:, swapped] = b.first[:, swapped], a.first[:, swapped]
        a.second[swapped], b.second[swapped] = b.second[swapped], a.second[swapped]
        return a, b

    def mutate(self, own: _Individual) -> tuple[_Individual]:
        width, fresh = self.options.max_hidden, self.start()
        own.hidden = int(np.clip(own.hidden + round(self.rng.normal(0, width / 8)), 1, width))
        own.first += 0.3 * fresh.first
        own.second += 0.3 * fresh.second
        return (own,)

    def best_start(self) -> Genome:
        deap, toolbox = _seeded_operators(self.options.seed), base.Toolbox()
        toolbox.register("mate", self.mate)
        toolbox.register("mutate", self.mutate)
        population: list[Any] = []
        best: list[Any] = []
        for generation in range(self.options.generations):
            if generation and self.options.search == "genetic":
                parents = deap["selTournament"](population + best, len(population), tournsize=3)
                population = deap["varAnd"](parents, toolbox, _CROSSOVER, _MUTATION)
            else:
                population = [self.start() for _ in range(self.options.population)]
            for individual, error in zip(population, self.errors(population), strict=True):
                individual.fitness.values = (error,)
            best = tools.selBest(population + best, 1)
        return best[0]


def _seeded_operators(seed: int) -> dict[str, Any]:
    """Return DEAP's operators, drawing from a generator of their own.

    They are written against Python's global generator, which other threads, such as a Dask
    worker's, draw from at any moment.
    """
    scope = vars(algorithms) | vars(tools.selection) | {"random": random.Random(seed)}
    for operator in (algorithms.varAnd, tools.selRandom, tools.selTournament):
        scope[operator.__name__] = FunctionType(
            operator.__code__, scope, argdefs=operator.__defaults__
        )
    return scope


@contextmanager
def _one_thread() -> Iterator[None]:
    """torch's sums depend on its thread count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def best_network(options: "GaBpnn", values: Array, labels: Array) -> list[Array]:
    """Search for a start, then train it on all the rows."""
    with _one_thread():
        search = Search(options, values, labels)
        network = Networks([search.best_start()])
        batches = search.rng.integers(len(values), size=(options.steps, options.batch))
        network.train(search.rows, search.targets, batches, options.learning_rate, options.momentum)
        return network.layers(0)
