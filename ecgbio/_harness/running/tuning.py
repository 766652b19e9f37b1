"""Choosing among a sweep's values on training people, before anybody is tested.

It is a small comparison of its own, in which the training people stand in for the tested ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ecgbio._data.groups import gathered
from ecgbio._data.source import Entry
from ecgbio._evaluation.results import ranked
from ecgbio._evaluation.rows import rates
from ecgbio._harness.planning.folds import Group, deal, most_folds
from ecgbio._harness.planning.protocols import NamedProtocol
from ecgbio._harness.planning.selection import Selection
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._harness.planning.sweeps import Variant
from ecgbio._harness.planning.trials import Trial, plan
from ecgbio._harness.running.session import Session
from ecgbio._pipeline.training_set import Example
from ecgbio._types.errors import EcgbioError

_INNER_FOLDS = 3  # each costs one training for every candidate


def tune(
    trials: Sequence[Trial], protocol: NamedProtocol, selection: Selection, session: Session
) -> None:
    """Give each round of these trials, which share a seed, the candidate that does best."""
    tuned = [trial for trial in trials if trial.variant.candidates]
    contests: dict[tuple[Trial, Group], list[Trial]] = {}
    for group in dict.fromkeys(own.group for trial in tuned for own in trial.rounds):
        seed = tuned[0].seed
        splits = _splits(group, protocol, selection, seed)
        for trial in tuned:
            learns = any(spec.trainable for spec in trial.variant.specs)
            inner = _inner_folds(splits, group, seed) if learns else [Group(splits)]
            # The training people are another number than the tested, so all of them are enrolled.
            conditions = replace(trial.variant.conditions, gallery_size=None)
            variants = [Variant(s.name, s, {}, conditions) for s in trial.variant.specs]
            strangers = any(own.halves for own in trial.rounds)
            contests[trial, group] = plan(variants, inner, seed, strangers=strangers)
    if contests:
        session.run([entrant for entrants in contests.values() for entrant in entrants])
    for (trial, group), entrants in contests.items():
        _choose(trial, group, entrants)


def _as_tested(example: Example) -> Entry:
    """Rename a recording, since two training sets can use one name for different people."""
    entry = example.entry
    return replace(entry, key=f"{example.data}:{entry.key}", subject=str(example.person))


def _splits(
    group: Group, protocol: NamedProtocol, selection: Selection, seed: int
) -> list[ItemSplit]:
    entries = [_as_tested(example) for example in group.training or []]
    groups = {str(example.person): str(example.group) for example in group.training or []}
    selection = selection.possible_in(entries)
    splits = selection.splits(protocol, entries, seed, groups) if entries else []
    # People without a probe would add much work and little evidence. They are still trained on.
    probed = {probe.subject for split in splits for probe in split.probes}
    background = [Item(entry) for entry in group.tuning_background]
    splits = [replace(s.only(probed), background=s.background + background) for s in splits]
    if most_folds(splits) < 2:
        raise EcgbioError(
            f"--tune needs training people whom {protocol.name} gives probes, and there are too "
            "few; add data with repeated recordings to --train"
        )
    return splits


def _inner_folds(splits: Sequence[ItemSplit], outer: Group, seed: int) -> list[Group]:
    """Deal the training people, so that a candidate is not judged on those it learned from."""
    n_groups = len(gathered({i.subject for s in splits for i in s.tested}, splits[0].groups))
    groups = deal(splits, min(_INNER_FOLDS, most_folds(splits), n_groups), seed)
    for group in groups:
        judged = {item.subject for split in group.splits for item in split.tested}
        examples = outer.training or []
        barred = {example.group for example in examples if str(example.person) in judged}
        group.training = [example for example in examples if example.group not in barred]
    return groups


def _choose(trial: Trial, group: Group, entrants: Sequence[Trial]) -> None:
    """Take the best rank-1 rate, then the lowest EER against strangers, then the first value."""
    records: list[dict[str, Any]] = []
    for candidate, entrant in zip(trial.variant.candidates, entrants, strict=True):
        every = rates(entrant.tally) if entrant.tally else {}
        found = {metric: every.get(metric) for metric in ("rank1", "eer")}
        found["stranger_eer"] = rates(entrant.strangers)["eer"] if entrant.strangers else None
        records.append({"values": candidate.values, **found, "error": entrant.error or None})
    best = ranked(records)[0]
    if best["error"]:
        trial.error = trial.error or f"no value could be tuned: {best['error']}"
        return
    trial.tunings.append({"seed": trial.seed, "chosen": best["values"], "candidates": records})
    for own in trial.rounds:
        if own.group is group:
            own.spec = next(c.spec for c in trial.variant.candidates if c.values is best["values"])
