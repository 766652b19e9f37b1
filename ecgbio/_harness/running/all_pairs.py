"""Scoring every recording against every other on the workers, and keeping each person's rivals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgbio._harness.running import scorer
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node
from ecgbio._sameness.kinds import numbered_kinds, offsets_between, sample_of_each
from ecgbio._sameness.rivals import RankedPerson, Roster, likeness_of, ranked_person
from ecgbio._system.workers import joined_in_order
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array

_PROBES_PER_TASK, _FEWEST_TASKS, _PROBES_AT_ONCE = 2000, 8, 64


@dataclass(frozen=True)
class _Everybody:
    """A pipeline with every recording enrolled by itself, and what puts its scores on one scale."""

    tree: Node
    roster: Roster
    kinds: Array
    offsets: Array


def features_held(template: Template) -> bytes:
    """Return a bit for each feature that a recording has. Such recordings are of one kind.

    An extractor leaves zeros for what a recording lacks, as `embedding-leads` does for a lead.
    """
    is_held = np.concatenate([features.values.any(axis=0) for features in template])
    return np.packbits(is_held).tobytes()


def rank_everybody(
    spec: Spec, templates: Sequence[Template], roster: Roster, resources: Resources
) -> list[RankedPerson]:
    """Return each person's rivals. `templates` holds the features of the roster's recordings."""
    people_in_a_task = _PROBES_PER_TASK * roster.n_people // len(templates)
    people_in_a_task = max(min(people_in_a_task, roster.n_people // _FEWEST_TASKS), 1)
    tasks = []
    for first in range(0, roster.n_people, people_in_a_task):
        people = range(first, min(first + people_in_a_task, roster.n_people))
        recordings = [number for person in people for number in roster.recordings_of(person)]
        probes = [templates[number] for number in recordings]
        tasks.append(partial(_rank, people, probes))
    results = resources.workers.sharing(partial(_enrol, spec, templates, roster), tasks)
    return joined_in_order(results, lambda n_done: resources.progress("Scores", n_done, len(tasks)))


def _enrol(spec: Spec, templates: Sequence[Template], roster: Roster) -> _Everybody:
    names = [f"{number:09}" for number in range(len(templates))]  # which sort as they are numbered
    fitted = scorer.fit(spec, Enrolment.of(templates, names), None, names)
    if isinstance(fitted, str):
        raise EcgbioError(f"the pipeline could not be fitted: {fitted}")
    kinds = numbered_kinds([features_held(template) for template in templates])
    sample = sample_of_each(kinds, roster.people)
    rows = _likeness_rows(fitted.tree, [templates[number] for number in sample])
    among_sample = np.reshape([row[sample] for row in rows], (len(sample), len(sample)))
    offsets = offsets_between(among_sample, kinds[sample], roster.people[sample])
    return _Everybody(fitted.tree, roster, kinds, offsets)


def _rank(people: range, probes: Sequence[Template], everybody: _Everybody) -> list[RankedPerson]:
    """Rank the rivals of some people, whose recordings are the probes. This runs on a worker."""
    roster, kinds = everybody.roster, everybody.kinds
    offset_rows = everybody.offsets[:, kinds]  # for each kind of probe, against each recording
    numbered = enumerate(_likeness_rows(everybody.tree, probes), roster.starts[people[0]])
    rows = (row - offset_rows[kinds[number]] for number, row in numbered)
    return [ranked_person(person, rows, roster) for person in people]


def _likeness_rows(tree: Node, probes: Sequence[Template]) -> Iterator[Array]:
    for start in range(0, len(probes), _PROBES_AT_ONCE):
        some = dict(enumerate(probes[start : start + _PROBES_AT_ONCE]))
        for _, scores in scorer.scores_of(tree, some, together=True):
            if isinstance(scores, str):
                raise EcgbioError(f"the pipeline could not score an enrolled recording: {scores}")
            # The total would not do: it may be a share of votes, which all go to the probe itself.
            yield likeness_of(scores.values.mean(axis=0))
