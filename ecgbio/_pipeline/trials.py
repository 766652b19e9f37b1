"""Trials among training people, in which a fuser sees how well each of its branches does."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.training_set import Example, Passed, labels_of
from ecgbio._pipeline.tree import Strangers, build_node
from ecgbio._plugins.training import TrainingTrial
from ecgbio._types.errors import EcgbioError

_FEWEST_PEOPLE, _MOST_PEOPLE = 3, 1000  # of a trial
_ENOUGH_RETURNING = 20


def trials_of(
    branches: Spec,
    examples: Sequence[Example],
    passed: Callable[[Spec, list[int]], Sequence[Passed]],
    trained: Callable[[list[int]], Spec],
    seed: int,
) -> list[TrainingTrial]:
    """Return one trial, or two if the branches must be trained on the other half of the people.

    Args:
        branches: A spec whose root holds the branches, and no fuser.
        examples: The training recordings.
        passed: Runs a spec's chains on the recordings at some places.
        trained: Trains the branches on the recordings at some places.
        seed: For dealing out the people.
    """
    groups = labels_of(examples).groups
    order = np.random.default_rng(seed).permutation(groups.max() + 1)
    trials = []
    for chosen in (order[::2], order[1::2]) if branches.trainable else (order,):
        is_judged = np.isin(groups, chosen)
        spec = trained(np.flatnonzero(~is_judged).tolist()) if branches.trainable else branches
        places = np.flatnonzero(is_judged).tolist()
        pairs = list(zip([examples[n] for n in places], passed(spec, places), strict=True))
        seen_groups = {e.group for e, found in pairs if _was_seen(branches, e, found)}
        seen = {example.person for example, _ in pairs if example.group in seen_groups}
        unseen = [(e, found) for e, found in pairs if not (found.problem or e.person in seen)]
        if (trial := _trial(spec, unseen)) is None:
            raise EcgbioError(
                f"a fuser of {branches.name} is trained on {_FEWEST_PEOPLE} or more people with "
                "several recordings, or twice as many if a branch is trained too; "
                + f"{len(seen)} do not count, as a branch's weights have seen them; " * bool(seen)
                + "train on other people"
            )
        trials.append(trial)
    return trials


def _was_seen(spec: Spec, example: Example, found: Passed) -> bool:
    recorded = any(
        seen.has_person(example.person) or any(map(seen.has_signal, found.landmarks))
        for seen in spec.seen()
    )
    stated = (step.build().trained_on for step in spec.steps() if not step.weights)
    return recorded or any(example.data.partition(":")[0] in names for names in stated)


def _trial(spec: Spec, pairs: Sequence[tuple[Example, Passed]]) -> TrainingTrial | None:
    """Enrol each person's first visit. If few people return, also split the others' only visit."""
    labels = labels_of([example for example, _ in pairs])
    by_person: dict[int, list[int]] = {}
    for place in np.lexsort((labels.visits, labels.days)).tolist():
        by_person.setdefault(labels.people[place], []).append(place)
    people = sorted(by_person.values(), key=lambda own: len(set(labels.visits[own])) == 1)
    few_return = sum(len(set(labels.visits[own])) > 1 for own in people) < _ENOUGH_RETURNING
    enrolled, probes = [], []
    for own in people[:_MOST_PEOPLE]:
        first = [place for place in own if labels.visits[place] == labels.visits[own[0]]]
        first = first[:1] if few_return and first == own else first
        enrolled += first
        probes += [place for place in own if place not in first]
    if len(set(labels.people[probes])) < _FEWEST_PEOPLE:
        return None

    templates, names = [tuple(found.features) for _, found in pairs], labels.people.astype(str)
    enrolment = Enrolment.of([templates[n] for n in enrolled], names[enrolled].tolist())
    strangers, places = Strangers(spec), count()
    nodes = [build_node(own, enrolment, None, strangers, places) for own in spec.root.branches]
    for node in nodes:
        node.fit()
    subjects = np.searchsorted(enrolment.subjects, names[probes])
    return TrainingTrial(nodes, [templates[n] for n in probes], subjects)
