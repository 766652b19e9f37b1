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
from ecgbio._harness.planning.sweeps import Candidate, Variant
from ecgbio._harness.planning.trials import Trial, plan
from ecgbio._harness.running.session import Session
from ecgbio._pipeline.training_set import Example
from ecgbio._types.errors import EcgbioError

_INNER_FOLDS = 3  # each costs one training for every candidate
_FEWEST_FOLDS = 2


def tune(
    trials: Sequence[Trial], protocol: NamedProtocol, selection: Selection, session: Session
) -> None:
    """Give each round of these trials, which share a seed, the candidate that does best."""
    tuned = [trial for trial in trials if trial.variant.candidates]
    if not tuned:
        return
    seed = tuned[0].seed
    contests: dict[tuple[Trial, Group], list[Trial]] = {}
    for group in dict.fromkeys(round_.group for trial in tuned for round_ in trial.rounds):
        splits = _training_splits(group, protocol, selection, seed)
        for trial in tuned:
            contests[trial, group] = _entrants(trial, group, splits)
    session.run([entrant for entrants in contests.values() for entrant in entrants])
    for (trial, group), entrants in contests.items():
        _choose(trial, group, entrants)


def _entrants(trial: Trial, group: Group, splits: list[ItemSplit]) -> list[Trial]:
    """Plan a trial for each candidate, on the splits of a group's training people."""
    specs = trial.variant.specs
    if any(spec.trainable for spec in specs):
        inner_groups = _inner_folds(splits, group, trial.seed)
    else:
        inner_groups = [Group(splits)]
    # The training people are another number than the tested, so all of them are enrolled.
    conditions = replace(trial.variant.conditions, gallery_size=None)
    variants = [Variant(spec.name, spec, swept={}, conditions=conditions) for spec in specs]
    strangers = any(round_.halves for round_ in trial.rounds)
    return plan(variants, inner_groups, trial.seed, strangers=strangers)


def _as_tested(example: Example) -> Entry:
    """Rename a recording, since two training sets can use one name for different people."""
    entry = example.entry
    return replace(entry, key=f"{example.data}:{entry.key}", subject=str(example.person))


def _training_splits(
    group: Group, protocol: NamedProtocol, selection: Selection, seed: int
) -> list[ItemSplit]:
    """Divide the recordings of a group's training people as those of the tested are divided."""
    examples = group.training or []
    entries = [_as_tested(example) for example in examples]
    groups = {str(example.person): str(example.group) for example in examples}
    selection = selection.possible_in(entries)
    splits = selection.splits(protocol, entries, seed, groups) if entries else []
    # People without a probe would add much work and little evidence. They are still trained on.
    probed = {probe.subject for split in splits for probe in split.probes}
    background = [Item(entry) for entry in group.tuning_background]
    splits = [
        replace(split.only(probed), background=split.background + background) for split in splits
    ]
    if most_folds(splits) < _FEWEST_FOLDS:
        raise EcgbioError(
            f"--tune needs training people whom {protocol.name} gives probes, and there are too "
            "few; add data with repeated recordings to --train"
        )
    return splits


def _inner_folds(splits: Sequence[ItemSplit], outer: Group, seed: int) -> list[Group]:
    """Deal the training people, so that a candidate is not judged on those it learned from."""
    examples = outer.training or []
    n_groups = len(gathered(_people_tested(splits), splits[0].groups))
    n_folds = min(_INNER_FOLDS, most_folds(splits), n_groups)
    folds = deal(splits, n_folds, seed)
    for fold in folds:
        judged = _people_tested(fold.splits)
        barred_groups = {example.group for example in examples if str(example.person) in judged}
        fold.training = [example for example in examples if example.group not in barred_groups]
    return folds


def _people_tested(splits: Sequence[ItemSplit]) -> set[str]:
    return {item.subject for split in splits for item in split.tested}


def _choose(trial: Trial, group: Group, entrants: Sequence[Trial]) -> None:
    """Take the best rank-1 rate, then the lowest EER against strangers, then the first value."""
    candidates = trial.variant.candidates
    records = [
        _record(candidate, entrant) for candidate, entrant in zip(candidates, entrants, strict=True)
    ]
    best = ranked(records)[0]
    if best["error"]:
        trial.error = trial.error or f"no value could be tuned: {best['error']}"
        return
    trial.tunings.append({"seed": trial.seed, "chosen": best["values"], "candidates": records})
    winner = next(candidate for candidate in candidates if candidate.values is best["values"])
    for round_ in trial.rounds:
        if round_.group is group:
            round_.spec = winner.spec


def _record(candidate: Candidate, entrant: Trial) -> dict[str, Any]:
    """Return how a candidate did, as results.json holds it."""
    figures = rates(entrant.tally) if entrant.tally else {}
    return {
        "values": candidate.values,
        "rank1": figures.get("rank1"),
        "eer": figures.get("eer"),
        "stranger_eer": rates(entrant.strangers)["eer"] if entrant.strangers else None,
        "error": entrant.error or None,
    }
