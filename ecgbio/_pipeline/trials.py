"""Trials among training people, in which a fuser sees how well each of its branches does."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.training_set import ChainOutcome, Example, labels_of
from ecgbio._pipeline.tree import Strangers, build_node
from ecgbio._plugins.training import Labels, TrainingTrial
from ecgbio._types.errors import EcgbioError

# How many people one trial has.
_FEWEST_PEOPLE = 3
_MOST_PEOPLE = 1000
_ENOUGH_RETURNING = 20  # if fewer people have a second visit, single visits give probes too


class _Candidate(NamedTuple):
    """A recording that may take part in a trial, with the outcome of the branches' chains."""

    example: Example
    outcome: ChainOutcome


def trials_of(
    branches: Spec,
    examples: Sequence[Example],
    run_chains: Callable[[Spec, list[int]], Sequence[ChainOutcome]],
    train_branches: Callable[[list[int]], Spec],
    seed: int,
) -> list[TrainingTrial]:
    """Return one trial, or two if the branches must be trained on the other half of the people.

    Args:
        branches: A spec whose root holds the branches, and no fuser.
        examples: The training recordings.
        run_chains: Runs a spec's chains on the examples at some places.
        train_branches: Trains the branches on the examples at some places.
        seed: The seed for dealing the people into halves.
    """
    groups = labels_of(examples).groups
    shuffled = np.random.default_rng(seed).permutation(groups.max() + 1)
    groups_by_trial = [shuffled[::2], shuffled[1::2]] if branches.trainable else [shuffled]
    trials = []
    for tested_groups in groups_by_trial:
        is_tested = np.isin(groups, tested_groups)
        spec = branches
        if branches.trainable:
            spec = train_branches(np.flatnonzero(~is_tested).tolist())
        places = np.flatnonzero(is_tested).tolist()
        candidates = [
            _Candidate(examples[place], outcome)
            for place, outcome in zip(places, run_chains(spec, places), strict=True)
        ]
        seen_people = _people_seen(branches, candidates)
        usable = [
            candidate
            for candidate in candidates
            if not candidate.outcome.problem and candidate.example.person not in seen_people
        ]
        trial = _trial(spec, usable)
        if trial is None:
            raise _too_few_people(branches.name, len(seen_people))
        trials.append(trial)
    return trials


def _too_few_people(pipeline: str, n_seen: int) -> EcgbioError:
    message = (
        f"a fuser of {pipeline} is trained on {_FEWEST_PEOPLE} or more people with "
        "several recordings, or twice as many if a branch is trained too; "
    )
    if n_seen:
        message += f"{n_seen} do not count, as a branch's weights have seen them; "
    return EcgbioError(message + "train on other people")


def _people_seen(spec: Spec, candidates: Sequence[_Candidate]) -> set[int]:
    """Return the people whom a spec was trained on, with the other members of their groups."""
    groups = {example.group for example, outcome in candidates if _was_seen(spec, example, outcome)}
    return {example.person for example, _ in candidates if example.group in groups}


def _was_seen(spec: Spec, example: Example, outcome: ChainOutcome) -> bool:
    for seen in spec.seen():
        if seen.has_person(example.person) or any(map(seen.has_signal, outcome.landmarks)):
            return True
    # A stage without a weights file can only name whole data sets.
    source_name = example.data.partition(":")[0]
    return any(source_name in step.build().trained_on for step in spec.steps() if not step.weights)


def _trial(spec: Spec, candidates: Sequence[_Candidate]) -> TrainingTrial | None:
    """Fit the branches on some of these recordings. Return None if too few people have probes."""
    labels = labels_of([candidate.example for candidate in candidates])
    enrolled, probes = _enrolled_and_probes(labels)
    if len(set(labels.people[probes])) < _FEWEST_PEOPLE:
        return None

    templates = [tuple(candidate.outcome.features) for candidate in candidates]
    names = labels.people.astype(str)
    enrolment = Enrolment.of([templates[place] for place in enrolled], names[enrolled].tolist())
    strangers = Strangers(spec)
    extractor_places = count()
    nodes = [
        build_node(branch, enrolment, background=None, strangers=strangers, places=extractor_places)
        for branch in spec.root.branches
    ]
    for node in nodes:
        node.fit()
    columns = np.searchsorted(enrolment.subjects, names[probes])
    return TrainingTrial(nodes, [templates[place] for place in probes], columns)


def _enrolled_and_probes(labels: Labels) -> tuple[list[int], list[int]]:
    """Return the places of the recordings to enrol, and those of the probes.

    Each person's first visit is enrolled. If few people return for another, the only visit of each
    of the others is split: its first recording is enrolled, and the rest are probes.
    """
    by_person: dict[int, list[int]] = {}
    by_day_and_visit = np.lexsort((labels.visits, labels.days))
    for place in by_day_and_visit.tolist():
        by_person.setdefault(labels.people[place], []).append(place)

    def returns(places: list[int]) -> bool:
        return len(set(labels.visits[places])) > 1

    returning = [places for places in by_person.values() if returns(places)]
    one_time = [places for places in by_person.values() if not returns(places)]
    few_return = len(returning) < _ENOUGH_RETURNING
    enrolled, probes = [], []
    for places in (returning + one_time)[:_MOST_PEOPLE]:
        if few_return and not returns(places):
            to_enrol = places[:1]
        else:
            first_visit = labels.visits[places[0]]
            to_enrol = [place for place in places if labels.visits[place] == first_visit]
        enrolled += to_enrol
        probes += [place for place in places if place not in to_enrol]
    return enrolled, probes
