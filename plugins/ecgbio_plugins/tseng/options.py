"""The parameters of GA-BPNN, which the stage shares with its search."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Interval

from ecgbio_plugins import Count, NotNegative, Positive

Chance = Annotated[float, Interval(ge=0, le=1)]


@dataclass
class SearchOptions:
    """How networks are bred, judged and trained.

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
