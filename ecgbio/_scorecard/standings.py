"""Ranking scorecards: their overall figures, intervals and ties, from the stored results alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from ecgbio._evaluation.intervals import ALPHA
from ecgbio._evaluation.significance import sign_flip_p
from ecgbio._scorecard.cards import Card, Figure, TaskResult
from ecgbio._scorecard.tasks import OVERALL, Suite
from ecgbio._types.features import Array

_RESAMPLES = 2000


@dataclass(frozen=True)
class Place:
    """Where a pipeline stands by rank-1.

    Attributes:
        number: Its place, from 1. Pipelines with equal figures share one.
        of: How many pipelines are ranked.
        tied: Its neighbours, up and down to the first that a paired test tells apart from it.
    """

    number: int
    of: int
    tied: Sequence[Card]


class Standings:
    """Some scorecards, side by side. Each method's `task` is a task's name, or `OVERALL`."""

    def __init__(self, suite: Suite, cards: Sequence[Card]) -> None:
        self.suite, self.cards = suite, cards

    def _tasks(self, task: str) -> list[str]:
        return list(self.suite.tasks) if task == OVERALL else [task]

    def value(self, card: Card, task: str, metric: str = "rank1") -> float | None:
        """Return a figure, or None if the pipeline is not ranked on all that it is made of."""
        names = self._tasks(task)
        if not all(name in card.tasks for name in names):
            return None
        return sum(card.tasks[name].figure(metric).value for name in names) / len(names)

    def figure(self, card: Card, task: str, metric: str = "rank1") -> Figure | None:
        """Return a figure with its interval."""
        if (value := self.value(card, task, metric)) is None:
            return None
        if task != OVERALL:
            return card.tasks[task].figure(metric)
        resampled = [self._resampled(name, card.tasks[name], metric) for name in self.suite.tasks]
        edges = np.quantile(np.mean(resampled, axis=0), [ALPHA / 2, 1 - ALPHA / 2])
        return Figure(value=value, ci=np.clip(edges, 0, 1).tolist())

    def _resampled(self, task: str, result: TaskResult, metric: str) -> Array:
        """Return a figure's value in each resample of the people."""
        figure = result.figure(metric)
        if not figure.by_person:
            return np.full(_RESAMPLES, figure.value)
        draws = self._draws[self.suite.tasks[task].data]
        return (draws @ figure.by_person) / np.maximum(draws @ result.probes, 1)

    @cached_property
    def _draws(self) -> dict[str, Array]:
        """How often each resample holds each person, by set. All tasks of a set use the same."""
        sizes = {
            self.suite.tasks[name].data: len(result.probes)
            for card in self.cards
            for name, result in card.tasks.items()
            if result.probes
        }
        draws = {}
        for number, key in enumerate(self.suite.sets):
            if n_people := sizes.get(key):
                chances = np.full(n_people, 1 / n_people)
                counts = np.random.default_rng(number).multinomial(n_people, chances, _RESAMPLES)
                draws[key] = counts.astype(float)
        return draws

    def ranking(self, task: str) -> list[Card]:
        """Return the pipelines that are ranked on a task: by rank-1, and then by stranger EER."""
        cards = [card for card in self.cards if self.value(card, task) is not None]
        return sorted(cards, key=lambda card: (*self._merit(card, task), card.pipeline))

    def _merit(self, card: Card, task: str) -> tuple[float, float]:
        """Return a key that is lower for a better pipeline, and that rounding does not change."""
        rank1 = self.value(card, task) or 0
        eer = self.value(card, task, "stranger_eer") or 0
        return -round(rank1, 9), round(eer, 9)

    def number(self, card: Card, task: str) -> int:
        """Return the place of a pipeline that is ranked on this task."""
        merit = self._merit(card, task)
        return 1 + sum(self._merit(other, task) < merit for other in self.ranking(task))

    def place(self, card: Card, task: str) -> Place | None:
        """Return where a pipeline stands, or None if it is not ranked on this task."""
        if self.value(card, task) is None:
            return None
        ranking = self.ranking(task)
        index = next(index for index, other in enumerate(ranking) if other is card)
        above = self._until_told_apart(card, reversed(ranking[:index]), task)
        below = self._until_told_apart(card, ranking[index + 1 :], task)
        return Place(self.number(card, task), len(ranking), tied=[*reversed(above), *below])

    def _until_told_apart(self, card: Card, others: Iterable[Card], task: str) -> list[Card]:
        tied = []
        for other in others:
            if self.p_value(card, other, task) < ALPHA:
                break
            tied.append(other)
        return tied

    def p_value(self, a: Card, b: Card, task: str) -> float:
        """Test two pipelines' rank-1 against each other. A person counts once, over all tasks."""
        by_set: dict[str, Array] = {}
        most_probes = 1
        for name in self._tasks(task):
            first, second = a.tasks[name], b.tasks[name]
            if not (n_probes := sum(first.probes or second.probes)):
                continue  # both failed
            difference = (_hits(first) - _hits(second)) / n_probes
            key = self.suite.tasks[name].data
            by_set[key] = by_set.get(key, 0) + difference
            most_probes = max(most_probes, n_probes)
        if not by_set:
            return 1.0
        by_person = np.concatenate(list(by_set.values()))
        # The test counts in probes. One probe of the largest task is the smallest step of the mean.
        return sign_flip_p(most_probes * by_person)


def _hits(result: TaskResult) -> Array:
    """Return each person's probes at rank 1, or a single 0 for all if the pipeline failed."""
    return np.array(result.rank1.by_person or 0.0)


def probe_ms(card: Card) -> float | None:
    """Return the time for a probe. The median over the tasks leaves out the cost of starting up."""
    times = [result.probe_ms for result in card.tasks.values() if result.probe_ms is not None]
    return median(times) if times else None


def template_values(card: Card) -> int | None:
    """Return how many numbers an enrolled recording gives, as the median over the tasks."""
    sizes = [result.template_values for result in card.tasks.values() if result.template_values]
    return round(median(sizes)) if sizes else None
