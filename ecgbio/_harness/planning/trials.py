"""The plan of a comparison: a trial for each row and seed, with a round for each gallery."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ecgbio._evaluation.tally import Tally
from ecgbio._harness.planning.conditions import Conditions
from ecgbio._harness.planning.folds import Group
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
    """

    spec: Spec
    split: ItemSplit
    group: Group
    suffix: str = ""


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
        tunings: For each group, how the candidates did and which was chosen.
        not_acquired: The reason for each recording that was of no use, by key.
        warnings: Pairs of a recording's key and what a stage warned of in it.
        n_enrolled: The people who could be enrolled in its smallest gallery.
        not_enrolled: Those who could not, in any of its galleries.
        rows, right_rows: The beats or windows of genuine probes, and those that named their owner.
        fit_s, probes_s: The time of its longest fit, and that of all its probes.
    """

    variant: Variant
    seed: int
    rounds: list[Round]
    groupings: Sequence[Grouping] = ()
    error: str = ""
    tally: Tally | None = None
    tunings: list[dict[str, Any]] = field(default_factory=list)
    not_acquired: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, str]] = field(default_factory=list)
    n_enrolled: int = 0
    not_enrolled: set[str] = field(default_factory=set)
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
) -> list[Trial]:
    """Return a trial for each variant. Those with equal conditions share their splits."""
    tests: dict[Conditions, list[tuple[ItemSplit, Group, str]]] = {}
    for conditions in dict.fromkeys(variant.conditions for variant in variants):
        every = [
            (conditions.applied_to(split, seed), group, f"@{n}" if len(group.splits) > 1 else "")
            for group in groups
            for n, split in enumerate(group.splits, 1)
            if split.reference
        ]
        if not any(split.has_genuine_probes for split, _, _ in every):
            raise EcgbioError(
                f"nobody in a gallery of {conditions.gallery_size} has a probe; choose a larger one"
            )
        tests[conditions] = [test for test in every if test[0].probes]
    return [
        Trial(v, seed, [Round(v.spec, *test) for test in tests[v.conditions]], groupings)
        for v in variants
    ]


def splits_of(trials: Sequence[Trial]) -> list[ItemSplit]:
    """Return the splits of these trials, each once."""
    return list(dict.fromkeys(own.split for trial in trials for own in trial.rounds))
