"""Deciding which proposed pairs of recordings are copies, and which recordings they make spare."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ecgbio._sameness import waveform
from ecgbio._sameness.rhythm import Proposal

_MARGIN = 3.0  # above what chance reaches, in the unit of `Proposal.evidence`


class Proof(Enum):
    """What two copies share: their very samples, their noise, or only their beats' intervals."""

    SAMPLES = auto()
    WAVEFORM = auto()
    RHYTHM = auto()


class Copy(NamedTuple):
    """Two recordings that share their signal.

    Attributes:
        first, second: Their numbers, the lower first.
        proof: How that is known.
        correlation: How alike they are without their usual beats, in the best pair of leads.
        start_s: Where the second starts, on the clock of the first, if that is known.
    """

    first: int
    second: int
    proof: Proof
    correlation: float = 1.0
    start_s: float | None = None


def proved(
    proposals: Sequence[Proposal],
    align: Callable[[Sequence[Proposal]], Sequence[waveform.Alignment]],
    *,
    n_beats: int,
    patience: int,
) -> list[Copy]:
    """Return the proposals that prove to be copies.

    Args:
        proposals: The likeliest first.
        align: Loads the recordings of some proposals, and compares their waveforms.
        n_beats: How many beats all the recordings have.
        patience: Proposals are tried in rounds of this many, until a round proves none.
    """
    # Every beat meets every other, so chance alone reaches about the logarithm of that many pairs.
    beyond_chance = 2 * np.log(1 + n_beats) + _MARGIN
    copies: list[Copy] = []
    for start in range(0, len(proposals), patience):
        tried = proposals[start : start + patience]
        n_before = len(copies)
        for proposal, (correlation, start_s) in zip(tried, align(tried), strict=True):
            if correlation >= waveform.SHARED:
                proof = Proof.WAVEFORM
            elif proposal.evidence > beyond_chance:  # they may have no lead in common
                proof = Proof.RHYTHM
            else:
                continue
            copies.append(Copy(proposal.first, proposal.second, proof, correlation, start_s))
        if len(copies) == n_before:
            break
    return copies


def families(pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Return each set of recordings that copies link, directly or through others, in order."""
    from scipy.cluster.hierarchy import DisjointSet

    linked = DisjointSet()
    for first, second in pairs:
        linked.add(first)
        linked.add(second)
        linked.merge(first, second)
    return sorted(sorted(family) for family in linked.subsets())
