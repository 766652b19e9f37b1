"""The genetic search for a network, and the training of the one that it finds."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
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
    fitness: _Cost

    @property
    def cost(self) -> float:
        return self.fitness.values[0]


def _fittest(individuals: Sequence[_Individual]) -> _Individual:
    [best] = tools.selBest(individuals, k=1)
    return best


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
        self.options = options
        self.log = tools.Logbook()
        self.rng = np.random.default_rng(options.seed)  # draws genes and batches
        self.choices = random.Random(options.seed)  # draws who breeds, and how

        # From here on, the rows are in order of person.
        values, starts = by_label(values, labels)
        order = np.argsort(labels, kind="stable")
        self.rows = torch.tensor(values, dtype=torch.float32)
        self.targets = torch.nn.functional.one_hot(torch.from_numpy(labels[order]).long()).float()

        if later is None:
            is_trained, is_judged = _split(starts, len(values))
        else:
            is_judged = later[order]
            is_trained = ~is_judged
        self.trained = np.flatnonzero(is_trained)
        step = is_judged.sum() // _MAX_JUDGED_ROWS + 1
        self.judged = np.flatnonzero(is_judged)[::step].copy()
        self.batches = self._trial_batches()

        n_features, n_subjects = values.shape[1], len(starts)
        hidden_widths = [options.max_hidden] * options.max_layers
        sizes = [n_features, *hidden_widths, n_subjects]
        self.breeder = Breeder(
            sizes,
            evolves_connections=options.connections == "evolved",
            keeps_trained_weights=options.inherit,
            rng=self.rng,
        )
        self.most_connections = sum(n_inputs * n_units for n_inputs, n_units in pairwise(sizes))

    def best_genome(self) -> Genome:
        """Run every generation, and return the best genome of any."""
        # The best individual so far competes with each generation, and may be a parent of the next.
        elite: list[_Individual] = []
        parents: list[_Individual] = []
        for _ in range(self.options.generations):
            genomes = self._next_generation(parents)
            costs = self.costs(genomes)
            population = [
                _Individual(genome, _Cost((cost,)))
                for genome, cost in zip(genomes, costs, strict=True)
            ]
            best = _fittest(population + elite)
            elite = [best]
            parents = population + elite
            self.log.record(best=best.cost, mean=np.mean(costs), size=best.genome.size())
        return best.genome

    def history(self) -> Array:
        """Return the log with a row for each generation, and the columns best, mean and size."""
        return np.column_stack(self.log.select("best", "mean", "size"))

    def costs(self, genomes: Sequence[Genome]) -> list[float]:
        """Train the genomes briefly, in one batch; return held-out error plus the cost of size."""
        networks = self._trained(genomes, self.batches)
        with torch.no_grad():
            errors = networks.errors(self.rows[self.judged], self.targets[self.judged]).numpy()
        if self.options.inherit:
            networks.write_to(genomes)
            self.batches = self._trial_batches()  # the children go on with other rows
        shares = np.array([genome.size() for genome in genomes]) / self.most_connections
        # Size is paid for out of what a network has learned. At a fixed price, the search would
        # shrink the networks to nothing in the first generations, when all errors are near 1.
        learned = np.maximum(1 - errors, 0)
        return (errors + self.options.size_cost * shares * learned).tolist()

    def finished(self, genome: Genome) -> Genome:
        """Return the genome's network, trained on all the rows."""
        genome = deepcopy(genome.trimmed())
        batches = self.rng.integers(len(self.rows), size=(self.options.steps, self.options.batch))
        self._trained([genome], batches).write_to([genome])
        return genome

    def _next_generation(self, parents: Sequence[_Individual]) -> list[Genome]:
        if parents and self.options.search == "genetic":
            return self._children(parents)
        return [self.breeder.random() for _ in range(self.options.population)]

    def _children(self, parents: Sequence[_Individual]) -> list[Genome]:
        genomes = [deepcopy(self._winner(parents).genome) for _ in range(self.options.population)]
        for first, second in zip(genomes[::2], genomes[1::2], strict=False):
            if self.choices.random() < self.options.crossover:
                self.breeder.mate(first, second)
        for genome in genomes:
            if self.choices.random() < self.options.mutation:
                self.breeder.mutate(genome)
        return genomes

    def _winner(self, parents: Sequence[_Individual]) -> _Individual:
        """Return the best of a few parents that are drawn at random."""
        return _fittest([self.choices.choice(parents) for _ in range(_TOURNAMENT)])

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
    # These have a number for each person.
    counts = np.diff(starts, append=n_rows)
    n_earlier = np.ceil(counts * (1 - _HELD_OUT))
    n_held_out = counts - n_earlier
    n_apart = n_earlier - _OVERLAPPING
    n_trained = np.where(n_apart >= n_held_out, n_apart, n_earlier)

    place_in_person = np.arange(n_rows) - np.repeat(starts, counts)
    is_trained = place_in_person < np.repeat(n_trained, counts)
    is_judged = place_in_person >= np.repeat(n_earlier, counts)
    if not is_judged.any():  # nobody has enough rows to spare one
        is_judged = np.ones(n_rows, bool)
    return is_trained, is_judged


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Make results the same on every machine: torch's sums depend on its number of threads."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
