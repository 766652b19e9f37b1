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
        split: The recordings that are enrolled and probed.
        group: The people under test, and whom the pipeline may learn from.
        suffix: The text that is added to its probes' keys, since splits can share a probe.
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
        tally: Its result, unless it failed.
        strangers: Its result against strangers, if that was measured.
        stranger_error: Why it failed on a half of a gallery, if it did.
        is_refitted: Whether its scores depend on who else is enrolled.
        fit_warnings: What its stages warned of while they were fitted.
        tunings: For each group, how the candidates did and which was chosen.
        not_acquired: The reason for each recording that was of no use, by key.
        warnings: Pairs of a recording's key and what a stage warned of in it.
        n_enrolled: How many people could be enrolled in its smallest gallery.
        not_enrolled: The people who could not be enrolled in one or more of its galleries.
        template_values: How many numbers an enrolled recording gives, on average.
        rows: How many beats or windows its genuine probes have.
        right_rows: How many of those rows named their owner.
        fit_s: The time that its longest fit took.
        probes_s: The time that the features and scores of all its probes took.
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
        return sum(len(round_.split.probes) for round_ in self.rounds)

    @property
    def n_scores(self) -> int:
        return sum(len(round_.split.probes) * len(round_.split.subjects) for round_ in self.rounds)


def plan(
    variants: Sequence[Variant],
    groups: Sequence[Group],
    seed: int,
    groupings: Sequence[Grouping] = (),
    *,
    strangers: bool,
) -> list[Trial]:
    """Return a trial for each variant. Those with equal conditions share splits and halves."""
    shared_rounds: dict[Conditions, list[Round]] = {}
    trials = []
    for variant in variants:
        conditions = variant.conditions
        if conditions not in shared_rounds:
            shared_rounds[conditions] = _rounds(variant, groups, seed)
            if strangers:
                _deal_halves(shared_rounds[conditions], seed)
        rounds = [replace(round_, spec=variant.spec) for round_ in shared_rounds[conditions]]
        trials.append(Trial(variant, seed, rounds, groupings))
    return trials


def _rounds(variant: Variant, groups: Sequence[Group], seed: int) -> list[Round]:
    """Return a round for each split that has a gallery and probes under a variant's conditions."""
    conditions = variant.conditions
    rounds = []
    for group in groups:
        for number, split in enumerate(group.splits, 1):
            if not split.reference:
                continue
            suffix = f"@{number}" if len(group.splits) > 1 else ""
            rounds.append(Round(variant.spec, conditions.applied_to(split, seed), group, suffix))
    if not any(round_.split.has_genuine_probes for round_ in rounds):
        raise EcgbioError(
            f"nobody in a gallery of {conditions.gallery_size} has a probe; choose a larger one"
        )
    return [round_ for round_ in rounds if round_.split.probes]


def _deal_halves(rounds: Sequence[Round], seed: int) -> None:
    """Give every round its halves, or none if one is too small: a figure covers all probes."""
    all_halves = [
        halves_of(round_.split, seed, round_.group.tested_background) for round_ in rounds
    ]
    if None not in all_halves:
        for round_, halves in zip(rounds, all_halves, strict=True):
            round_.halves = halves


def splits_of(trials: Sequence[Trial]) -> list[ItemSplit]:
    """Return the splits of these trials, each once."""
    return list(dict.fromkeys(round_.split for trial in trials for round_ in trial.rounds))
