"""The one curve from false match rate to threshold, joined from several groups of strangers.

Each rate is set by the first group that has enough people to measure it. Where one group ends and
the next begins, the threshold stays level until the next group's has caught up, so a stricter rate
never gives a lower threshold. Past the last rate that anybody measures, the curve goes on as a
guess for as long as some group has scores left.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecgbio._evaluation.metrics import errors_allowed
from ecgbio._types.features import Array

_WIDEST_MARGIN = 0.04  # between a rate and its aim, so that a poor score's stated rate stays true


class Strangers(ABC):
    """A group of people whose scores as impostors are known.

    Attributes:
        name: Who they are, for messages.
    """

    name: str

    @property
    @abstractmethod
    def rarest_measured(self) -> float:
        """The rarest rate that this many people can measure."""

    @property
    @abstractmethod
    def rarest_guessed(self) -> float:
        """The rarest rate that has a threshold at all. Asking for it may score the people."""

    @abstractmethod
    def threshold_at(self, rate: float) -> float:
        """Return the threshold for a rate. Rates beyond `rarest_guessed` share its threshold."""

    @abstractmethod
    def rate_at(self, score: float) -> float:
        """Return the rarest rate whose threshold a score reaches: 0 if all, and 1 if none."""

    def assures(self, rate: float) -> bool:
        """Tell whether a rate that they measure is known to hold for a gallery's people."""
        return True


class ScoredStrangers(Strangers):
    """People who are scored against the gallery, but only once their scores are needed.

    Args:
        name: Who they are.
        rarest_measured: The rarest rate that this many people can measure.
        score: Returns their scores in any shape, with NaN for a comparison that does not count.
        margin: The share of a requested rate that the threshold aims at.
    """

    def __init__(
        self, name: str, rarest_measured: float, score: Callable[[], Array], margin: float = 1.0
    ) -> None:
        self.name, self._rarest_measured = name, rarest_measured
        self._score, self._margin = score, margin

    @property
    def rarest_measured(self) -> float:
        return self._rarest_measured

    @property
    def rarest_guessed(self) -> float:
        return 1 / self._n_gaps

    def threshold_at(self, rate: float) -> float:
        # This is the rule of `metrics.threshold_for`, on scores that are sorted only once.
        with_margin = max(self._margin * rate, rate - _WIDEST_MARGIN)
        # The margin alone never takes the aim past what these people can measure.
        aim = max(with_margin, min(rate, self._rarest_measured))
        rank = min(max(errors_allowed(self._n_gaps, aim), 1), len(self._ascending))
        return math.nextafter(float(self._ascending[-rank]), math.inf)

    def rate_at(self, score: float) -> float:
        n_as_high = len(self._ascending) - int(self._ascending.searchsorted(score))
        if n_as_high == 0:
            return 0.0
        rate = (n_as_high + 1) / self._n_gaps
        if rate <= self._rarest_measured:
            return rate
        return min(rate / self._margin, rate + _WIDEST_MARGIN, 1.0)

    @property
    def _n_gaps(self) -> int:
        """A new stranger's score is equally likely to fall in each gap between the known ones."""
        return len(self._ascending) + 1

    @cached_property
    def _ascending(self) -> Array:
        scores = np.asarray(self._score(), float)
        return np.sort(scores[~np.isnan(scores)])


class ForeignStrangers(ScoredStrangers):
    """People from another device, whose threshold can let in three times the rate asked for."""

    def assures(self, rate: float) -> bool:
        return False


class TabledStrangers(Strangers):
    """People of whom only a table of thresholds is left, as in a pipeline that brings its own.

    Args:
        name: Who they were.
        rarest_measured: The table's rarer rates are extrapolated.
        table: The threshold of each rate. It is interpolated by the logarithm of the rate.
    """

    def __init__(self, name: str, rarest_measured: float, table: Mapping[float, float]) -> None:
        self.name, self._rarest_measured = name, rarest_measured
        self._rates = sorted(table, reverse=True)
        self._rarities = -np.log(self._rates)
        self._thresholds = np.maximum.accumulate([table[rate] for rate in self._rates])

    @property
    def rarest_measured(self) -> float:
        return self._rarest_measured

    @property
    def rarest_guessed(self) -> float:
        return self._rates[-1]

    def threshold_at(self, rate: float) -> float:
        return float(np.interp(-np.log(rate), self._rarities, self._thresholds))

    def rate_at(self, score: float) -> float:
        rarity = np.interp(score, self._thresholds, self._rarities, left=0, right=math.inf)
        return math.exp(-rarity)


class Stretch(NamedTuple):
    """The part of a curve that one group sets.

    Attributes:
        strangers: The group.
        rarest: Where it ends. It starts where the stretch before it ends.
        floor: The threshold at which the stretch before it ends.
    """

    strangers: Strangers
    rarest: float
    floor: float

    def threshold_at(self, rate: float) -> float:
        return max(self.strangers.threshold_at(rate), self.floor)


class Curve:
    """The threshold of every false match rate, from groups of strangers in order of preference."""

    def __init__(self, groups: Sequence[Strangers]) -> None:
        self._groups = groups

    def measured(self) -> Iterator[Stretch]:
        """Yield the stretches that have enough people, from lenient to strict.

        A group is scored only when the caller gets as far as its stretch.
        """
        reached, floor = 1.0, -math.inf
        for group in self._groups:
            if group.rarest_measured >= reached:
                continue
            end = max(group.rarest_measured, group.rarest_guessed)
            if end < reached:
                stretch = Stretch(group, end, floor)
                yield stretch
                reached, floor = end, stretch.threshold_at(end)

    def stretches(self) -> Iterator[Stretch]:
        """Yield the measured stretches, and then the guesses.

        A table guesses best, since it does not hang on a few highest scores. So it goes first, and
        no guess is more lenient than it. The other groups follow, the largest first.
        """
        reached, floor = 1.0, -math.inf
        for stretch in self.measured():
            yield stretch
            reached, floor = stretch.rarest, stretch.threshold_at(stretch.rarest)
        tables = [group for group in self._groups if isinstance(group, TabledStrangers)]
        floor = max([floor, *(table.threshold_at(reached) for table in tables)])
        for group in [*tables, *sorted(self._groups, key=lambda group: group.rarest_measured)]:
            if group.rarest_guessed < reached:
                stretch = Stretch(group, group.rarest_guessed, floor)
                yield stretch
                reached, floor = stretch.rarest, stretch.threshold_at(stretch.rarest)

    def stretch_of(self, rate: float) -> Stretch | None:
        """Return the stretch that sets a rate, or None if the curve ends before it."""
        return next((stretch for stretch in self.stretches() if stretch.rarest <= rate), None)

    def is_assured(self, rate: float) -> bool:
        """Tell whether enough people, and the right ones, stand behind the threshold of a rate."""
        stretch = next((stretch for stretch in self.measured() if stretch.rarest <= rate), None)
        return stretch is not None and stretch.strangers.assures(rate)

    def rate_at(self, score: float) -> float:
        """Return the rarest measured rate at which a score is accepted, or 1 if there is none."""
        reached = 1.0
        for stretch in self.measured():
            rate = stretch.strangers.rate_at(score)
            if rate > stretch.rarest:
                return min(rate, reached)
            reached = stretch.rarest
        return reached


class StricterOf(Strangers):
    """The common curve, raised wherever some further strangers need a higher threshold.

    Args:
        common: A curve.
        further: People who are unlike the gallery's own, and so may never lower a threshold.
    """

    def __init__(self, common: Curve, further: Strangers | None) -> None:
        self._common, self._further = common, further
        self.name = "the strangers of the common threshold"
        if further:
            self.name += f", and {further.name}"

    @cached_property
    def rarest_measured(self) -> float:
        return min((stretch.rarest for stretch in self._common.measured()), default=1.0)

    @cached_property
    def rarest_guessed(self) -> float:
        return min((stretch.rarest for stretch in self._common.stretches()), default=1.0)

    def threshold_at(self, rate: float) -> float:
        stretch = self._common.stretch_of(rate)
        assert stretch is not None  # a curve asks for no rate beyond `rarest_guessed`
        threshold = stretch.threshold_at(rate)
        return max(threshold, self._further.threshold_at(rate)) if self._further else threshold

    def rate_at(self, score: float) -> float:
        rate = self._common.rate_at(score)
        return max(rate, self._further.rate_at(score)) if self._further else rate

    def assures(self, rate: float) -> bool:
        return self._common.is_assured(rate)
