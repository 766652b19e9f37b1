"""The genetic search for a network, and the training of the one that it finds."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import torch
from deap import base, tools

from ecgbio import Array
from ecgbio_plugins.matching.classes import by_label
from ecgbio_plugins.tseng.genomes import Breeder, Genome
from ecgbio_plugins.tseng.networks import Networks
from ecgbio_plugins.tseng.options import SearchOptions

_HELD_OUT = 0.25  # of each person's enrolment rows, on which candidates are judged
_OVERLAPPING = 9  # a row of `shape` or `pattern` shares samples with this many rows before it
_MAX_JUDGED_ROWS = 1000
_TOURNAMENT = 3  # the usual size


class _Cost(base.Fitness):  # type: ignore[misc]
    weights = (-1.0,)  # lower is better


@dataclass
class _Individual:
    genome: Genome
    fitness: _Cost = field(default_factory=_Cost)


class Search:
    """One search on one set of rows.

    DEAP compares and selects the individuals and keeps the log. Its `selTournament` and `varAnd`
    are not used, as they draw from Python's global generator. Other threads, such as a Dask
    worker's, draw from that at any moment, so a seed would not fix the result.

    Args:
        options: How networks are bred, judged and trained.
        values: The rows, shape (n_rows, n_features).
        labels: Each row's person, numbered from 0.
        later: A mask of the rows to judge candidates on. By default each person's last rows serve.

    Attributes:
        log: For each generation, its `mean` cost, the `best` so far, and that network's `size`.
    """

    def __init__(
        self, options: SearchOptions, values: Array, labels: Array, later: Array | None = None
    ) -> None:
        self.options, self.log = options, tools.Logbook()
        self.rng, self.choices = np.random.default_rng(options.seed), random.Random(options.seed)
        values, starts = by_label(values, labels)
        self.rows = torch.tensor(values, dtype=torch.float32)
        self.targets = torch.nn.functional.one_hot(torch.from_numpy(np.sort(labels)).long()).float()
        if later is None:
            trained, judged = _split(starts, len(values))
        else:
            judged = later[np.argsort(labels, kind="stable")]
            trained = ~judged
        self.trained = np.flatnonzero(trained)
        self.judged = np.flatnonzero(judged)[:: judged.sum() // _MAX_JUDGED_ROWS + 1].copy()
        self.batches = self._trial_batches()
        sizes = [values.shape[1], *[options.max_hidden] * options.max_layers, len(starts)]
        self.breeder = Breeder(sizes, options.connections == "evolved", options.inherit, self.rng)
        self.largest = sum(n_inputs * n_units for n_inputs, n_units in pairwise(sizes))

    def best_genome(self) -> Genome:
        """Run every generation, and return the best genome of any."""
        population: list[_Individual] = []
        best: list[_Individual] = []
        for generation in range(self.options.generations):
            if generation and self.options.search == "genetic":
                population = self._children(population + best)
            else:
                genomes = [self.breeder.random() for _ in range(self.options.population)]
                population = [_Individual(genome) for genome in genomes]
            costs = self.costs([individual.genome for individual in population])
            for individual, cost in zip(population, costs, strict=True):
                individual.fitness.values = (cost,)
            best = tools.selBest(population + best, 1)
            self.log.record(
                best=best[0].fitness.values[0], mean=np.mean(costs), size=best[0].genome.size()
            )
        return best[0].genome

    def costs(self, genomes: Sequence[Genome]) -> list[float]:
        """Train the genomes briefly, in one batch; return held-out error plus the cost of size."""
        networks = self._trained(genomes, self.batches)
        with torch.no_grad():
            errors = networks.errors(self.rows[self.judged], self.targets[self.judged]).numpy()
        if self.options.inherit:
            networks.write_to(genomes)
            self.batches = self._trial_batches()  # the children go on with other rows
        shares = np.array([genome.size() for genome in genomes]) / self.largest
        # Size is paid for out of what a network has learned. At a fixed price, the search would
        # shrink the networks to nothing in the first generations, when all errors are near 1.
        return (errors + self.options.size_cost * shares * np.maximum(1 - errors, 0)).tolist()

    def finished(self, genome: Genome) -> Genome:
        """Return the genome's network, trained on all the rows."""
        genome = deepcopy(genome.trimmed())
        batches = self.rng.integers(len(self.rows), size=(self.options.steps, self.options.batch))
        self._trained([genome], batches).write_to([genome])
        return genome

    def _children(self, parents: Sequence[_Individual]) -> list[_Individual]:
        genomes = [deepcopy(self._winner(parents).genome) for _ in range(self.options.population)]
        for a, b in zip(genomes[::2], genomes[1::2], strict=False):
            if self.choices.random() < self.options.crossover:
                self.breeder.mate(a, b)
        for genome in genomes:
            if self.choices.random() < self.options.mutation:
                self.breeder.mutate(genome)
        return [_Individual(genome) for genome in genomes]

    def _winner(self, parents: Sequence[_Individual]) -> _Individual:
        return tools.selBest([self.choices.choice(parents) for _ in range(_TOURNAMENT)], 1)[0]

    def _trial_batches(self) -> Array:
        return self.rng.choice(self.trained, (self.options.trial_steps, self.options.trial_batch))

    def _trained(self, genomes: Sequence[Genome], batches: Array) -> Networks:
        networks, options = Networks(genomes), self.options
        networks.train(self.rows, self.targets, batches, options.learning_rate, options.momentum)
        return networks


def _split(starts: Array, n_rows: int) -> tuple[Array, Array]:
    """Return masks of the rows that candidates train on, and of those that they are judged on.

    Neighbouring rows overlap most, so each person's last ones are held out, not random ones. The
    rows that overlap those are left out, if that leaves as many to train on as are held out.
    """
    counts = np.diff(starts, append=n_rows)
    place = np.arange(n_rows) - np.repeat(starts, counts)
    n_before = np.ceil(counts * (1 - _HELD_OUT))
    n_apart = n_before - _OVERLAPPING
    n_trained = np.where(n_apart >= counts - n_before, n_apart, n_before)
    held_out = place >= np.repeat(n_before, counts)
    return place < np.repeat(n_trained, counts), held_out if held_out.any() else ~held_out


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Make results the same on every machine: torch's sums depend on its number of threads."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
