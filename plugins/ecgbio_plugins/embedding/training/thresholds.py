"""Thresholds from people whom the networks and the head have not learned to tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ecgbio import Array, Labels, rarest_rate
from ecgbio_plugins.embedding.network import unit_length
from ecgbio_plugins.embedding.training.visits import numbered
from ecgbio_plugins.matching.classes import class_means

# Below 0.1%, pairs of records by one unnamed person would outnumber the false matches.
_MEASURED = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_EXTRAPOLATED = tuple(10.0**-power for power in range(4, 13))
_EVIDENCE_FOR_TAIL = (
    4  # a level anchors the extrapolated ones, so it needs this many times the least
)
_TAIL = 0.1  # rates up to this one say how strict a group needs the thresholds
USUAL_RATE = 0.01
_MARGIN = 0.7
"""The share of each rate that the hardest group may use. A new device can be harder still."""


@dataclass(frozen=True)
class Impostors:
    """The scores that people of one group reach against each other.

    Attributes:
        scores: All of them. Two people may have several.
        n_people: How many people there are, which limits the rates that can be measured.
    """

    scores: Array
    n_people: int

    def levels(self) -> dict[float, float]:
        """Return -log(1 - score), whose tail is about normal, at each rate that is resolved."""
        rarest = rarest_rate(self.n_people, self.n_people - 1)
        return {
            rate: -float(np.log(max(1 - np.quantile(self.scores, 1 - _MARGIN * rate), 1e-6)))
            for rate in _MEASURED
            if _MARGIN * rate >= _EVIDENCE_FOR_TAIL * rarest
        }


def impostor_scores(shapes: Array, labels: Labels) -> Array:
    """Score each recording against the visits of every other group, each with all it has."""
    visits = unit_length(class_means(shapes, numbered(labels.visits)))
    owners = labels.groups[np.unique(labels.visits, return_index=True)[1]]
    return np.asarray((shapes @ visits.T)[labels.groups[:, None] != owners])


def most_typical(shapes: Array) -> Array:
    """Return the places of the shapes, from that with the most look-alikes to that with the fewest.

    Training sets hold many unusual hearts, which match nobody and would make a threshold too
    lenient for a group of healthy people.
    """
    return np.argsort(-np.quantile(shapes @ shapes.T, 0.9, axis=1), kind="stable")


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
    gaps = [[z - table[rate] for rate, z in levels.items() if rate <= _TAIL] for levels in small]
    raised = max([0.0, *(float(np.mean(own)) for own in gaps if own)])
    return {rate: float(1 - np.exp(-(table[rate] + raised))) for rate in sorted(table)}


def _extrapolated(levels: dict[float, float]) -> dict[float, float]:
    tail = [rate for rate in levels if rate <= _TAIL]
    slope = np.polyfit(ndtri(tail), [levels[rate] for rate in tail], 1)[0]
    rarest = min(tail)
    beyond = [rate for rate in _MEASURED + _EXTRAPOLATED if rate < rarest]
    return levels | {r: levels[rarest] + slope * (ndtri(r) - ndtri(rarest)) for r in beyond}
