"""The plan of a comparison: a trial for each row and seed, with a round for each gallery."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ecgbio._evaluation.tally import Tally
from ecgbio._harness.planning.conditions import Conditions
from ecgbio._harness.planning.folds import Group
from ecgbio._harness.planning.halves import Halves, halves_of
from ecgbio._harness.planning.selection import Grouping
from ecgbio._harness.planning.splits import ItemSplit
from ecgbio._harness.planning.sweeps import Variant
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import EcgbioError


@dataclass(eq=False)
class Round:
    """One pipeline, fitted on one gallery and scored on its probes.

    Attributes:
        spec: The pipeline. Tuning and training replace it with their result.
        split: The recordings.
        group: The people under test, and whom the pipeline may learn from.
        suffix: What its probes' keys get, since a protocol's splits can share a probe.
        halves: The galleries that strangers meet, if they are measured.
    """

    spec: Spec
    split: ItemSplit
    group: Group
    suffix: str = ""
    halves: Halves | None = None


@dataclass(eq=False)
class Trial:
    """One row of the results with one seed, and what is gathered for it as it runs.

    Attributes:
        variant: The pipeline and the conditions.
        seed: The source of its random choices.
        rounds: Its galleries, whose results are pooled.
        groupings: The groups of probes that get figures of their own.
        error: Why it failed, if it did.
        tally: Its result, if it did not.
        strangers: Its result against strangers, if that was measured.
        stranger_error: Why it failed on a half of a gallery, if it did.
        is_refitted: Whether its scores depend on who else is enrolled.
        fit_warnings: What its stages warned of while they were fitted.
        tunings: For each group, how the candidates did and which was chosen.
        not_acquired: The reason for each recording that was of no use, by key.
        warnings: Pairs of a recording's key and what a stage warned of in it.
        n_enrolled: The people who could be enrolled in its smallest gallery.
        not_enrolled: Those who could not, in any of its galleries.
        template_values: How many numbers an enrolled recording gives, on average.
        rows, right_rows: The beats or windows of genuine probes, and those that named their owner.
        fit_s, probes_s: The time of its longest fit, and that of all its probes.
    """

    variant: Variant
    seed: int
    rounds: list[Round]
    groupings: Sequence[Grouping] = ()
    error: str = ""
    tally: Tally | None = None
    strangers: Tally | None = None
    stranger_error: str = ""
    is_refitted: bool = False
    fit_warnings: list[str] = field(default_factory=list)
    tunings: list[dict[str, Any]] = field(default_factory=list)
    not_acquired: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, str]] = field(default_factory=list)
    n_enrolled: int = 0
    not_enrolled: set[str] = field(default_factory=set)
    template_values: int = 0
    rows: int = 0
    right_rows: int = 0
    fit_s: float = 0.0
    probes_s: float = 0.0

    @property
    def n_probes(self) -> int:
        return sum(len(own.split.probes) for own in self.rounds)

    @property
    def n_scores(self) -> int:
        return sum(len(own.split.probes) * len(own.split.subjects) for own in self.rounds)


def plan(
    variants: Sequence[Variant],
    groups: Sequence[Group],
    seed: int,
    groupings: Sequence[Grouping] = (),
    *,
    strangers: bool,
) -> list[Trial]:
    """Return a trial for each variant. Those with equal conditions share splits and halves."""
    rounds: dict[Conditions, list[Round]] = {}
    trials = []
    for variant in variants:
        if variant.conditions not in rounds:
            rounds[variant.conditions] = _rounds(variant, groups, seed)
            if strangers:
                _deal_halves(rounds[variant.conditions], seed)
        with_spec = [replace(shared, spec=variant.spec) for shared in rounds[variant.conditions]]
        trials.append(Trial(variant, seed, with_spec, groupings))
    return trials


def _rounds(variant: Variant, groups: Sequence[Group], seed: int) -> list[Round]:
    conditions, rounds = variant.conditions, []
    for group in groups:
        for number, split in enumerate(group.splits, 1):
            suffix = f"@{number}" if len(group.splits) > 1 else ""
            if split.reference:
                rounds.append(
                    Round(variant.spec, conditions.applied_to(split, seed), group, suffix)
                )
    if not any(own.split.has_genuine_probes for own in rounds):
        raise EcgbioError(
            f"nobody in a gallery of {conditions.gallery_size} has a probe; choose a larger one"
        )
    return [own for own in rounds if own.split.probes]


def _deal_halves(rounds: Sequence[Round], seed: int) -> None:
    """Give every round its halves, or none if one is too small: a figure covers all probes."""
    dealt = [halves_of(own.split, seed, own.group.tested_background) for own in rounds]
    if None not in dealt:
        for own, halves in zip(rounds, dealt, strict=True):
            own.halves = halves


def splits_of(trials: Sequence[Trial]) -> list[ItemSplit]:
    """Return the splits of these trials, each once."""
    return list(dict.fromkeys(own.split for trial in trials for own in trial.rounds))
