"""Thresholds from people whom the networks and the head have not learned to tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ecgbio import Array, Labels, rarest_rate
from ecgbio_plugins.embedding.network import unit_length
from ecgbio_plugins.embedding.training.visits import first_places, numbered
from ecgbio_plugins.matching.classes import class_means

# Below 0.1%, pairs of records by one unnamed person would outnumber the false matches.
_MEASURED = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_EXTRAPOLATED = tuple(10.0**-power for power in range(4, 13))
# A level anchors the extrapolated ones, so its rate must be this many times the rarest measurable.
_EVIDENCE_FOR_TAIL = 4
_LOOK_ALIKE_QUANTILE = 0.9  # of a shape's cosines with the others; it says how typical the shape is
_TAIL = 0.1  # rates up to this one say how strict a group needs the thresholds
USUAL_RATE = 0.01
_MARGIN = 0.7
"""The share of each rate that the hardest group may use. A new device can be harder still."""


@dataclass(frozen=True)
class Impostors:
    """The scores that people of one group reach against each other.

    Attributes:
        scores: Every such score. A pair of people may have several.
        n_people: How many people there are, which limits the rates that can be measured.
    """

    scores: Array
    n_people: int

    def levels(self) -> dict[float, float]:
        """Return -log(1 - score), whose tail is about normal, at each rate that is resolved."""
        rarest = rarest_rate(self.n_people, self.n_people - 1)
        levels = {}
        for rate in _MEASURED:
            allowed_rate = _MARGIN * rate
            if allowed_rate >= _EVIDENCE_FOR_TAIL * rarest:
                score = np.quantile(self.scores, 1 - allowed_rate)
                levels[rate] = -float(np.log(max(1 - score, 1e-6)))
        return levels


def impostor_scores(shapes: Array, labels: Labels) -> Array:
    """Score each recording against the mean shape of each visit of every other group."""
    visits = unit_length(class_means(shapes, numbered(labels.visits)))
    group_of_visit = labels.groups[first_places(labels.visits)]
    is_impostor = labels.groups[:, None] != group_of_visit
    return np.asarray((shapes @ visits.T)[is_impostor])


def most_typical(shapes: Array) -> Array:
    """Return the places of the shapes, from that with the most look-alikes to that with the fewest.

    Training sets hold many unusual hearts, which match nobody and would make a threshold too
    lenient for a group of healthy people.
    """
    likeness = np.quantile(shapes @ shapes.T, _LOOK_ALIKE_QUANTILE, axis=1)
    return np.argsort(-likeness, kind="stable")


def thresholds(groups: Sequence[Impostors]) -> dict[float, float]:
    """Return the score at each false match rate that holds on the hardest of the groups.

    A group that resolves 1% is extrapolated to rarer rates along a normal tail. A smaller one that
    is more alike than all others raises the whole table by that much.
    """
    measured = [group.levels() for group in groups]
    large = [_extrapolated(levels) for levels in measured if USUAL_RATE in levels]
    if large:
        table = {rate: max(levels[rate] for levels in large) for rate in large[0]}
    else:
        table = max(measured, key=len, default={})
    small = [levels for levels in measured if USUAL_RATE not in levels]
    raised = max((_excess(levels, table) for levels in small), default=0.0)
    return {rate: float(1 - np.exp(-(table[rate] + raised))) for rate in sorted(table)}


def _excess(levels: dict[float, float], table: dict[float, float]) -> float:
    """Return how far a group's tail lies above the table's on average, or 0 if it does not."""
    gaps = [level - table[rate] for rate, level in levels.items() if rate <= _TAIL]
    return max(0.0, float(np.mean(gaps))) if gaps else 0.0


def _extrapolated(levels: dict[float, float]) -> dict[float, float]:
    """Add the levels of rarer rates, along the normal tail that fits the measured ones."""
    tail = [rate for rate in levels if rate <= _TAIL]
    slope, _ = np.polyfit(ndtri(tail), [levels[rate] for rate in tail], deg=1)
    rarest = min(tail)
    beyond = {
        rate: levels[rarest] + slope * (ndtri(rate) - ndtri(rarest))
        for rate in _MEASURED + _EXTRAPOLATED
        if rate < rarest
    }
    return levels | beyond
