"""Fitting a pipeline on each half of a gallery, unless a sample shows that this changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, fitted
from ecgbio._types.errors import EcgbioError

SAMPLED_PROBES = 20
_SAMPLED_PEOPLE = 200  # a half up to this size is the sample, so that its fit serves twice
_TOLERANCE = 1e-4  # of the usual distance between two scores; far above their rounding


@dataclass(frozen=True)
class Refitting:
    """What a worker needs to enrol the two halves.

    Attributes:
        halves: The names of the people in each half.
        background: The recordings of other people, of whom none is tested.
        probes: A sample of the probes, each with its owner's name.
    """

    halves: Sequence[Sequence[str]]
    background: Enrolment | None
    probes: Sequence[tuple[str, Template]]


def fit_halves(spec: Spec, whole: Node, refitting: Refitting) -> list[Node]:
    """Return the pipeline fitted on each half, or nothing if those would score as `whole` does."""
    first, second = refitting.halves
    # The owners of the sampled probes come first, so that genuine scores are checked too.
    owners = {owner for owner, _ in refitting.probes}
    in_order = sorted(first, key=lambda person: person not in owners)
    sample = _fitted_on(in_order[:_SAMPLED_PEOPLE], spec, whole, refitting)
    if _scores_alike(sample, whole, refitting):
        return []
    if len(first) > _SAMPLED_PEOPLE:
        sample = _fitted_on(first, spec, whole, refitting)
    return [sample, _fitted_on(second, spec, whole, refitting)]


def _fitted_on(people: Sequence[str], spec: Spec, whole: Node, refitting: Refitting) -> Node:
    labels = np.flatnonzero(np.isin(whole.enrolment.subjects, people))
    if not len(labels):
        raise EcgbioError("nobody of one half of the people could be enrolled")
    return fitted(spec, whole.enrolment.only(labels), refitting.background)


def _scores_alike(sample: Node, whole: Node, refitting: Refitting) -> bool:
    """Tell whether the sampled probes score the same against some people as against everybody.

    What a stage says of itself, as with `learns = False`, is not trusted.
    """
    columns = np.searchsorted(whole.enrolment.subjects, sample.enrolment.subjects)
    for _, probe in refitting.probes:
        try:
            whole_scores = whole.score(probe).total
            sample_scores = sample.score(probe).total
        except (Exception, SystemExit):  # scoring the halves will tell whether it matters
            return False
        spread = np.median(np.abs(whole_scores - np.median(whole_scores)))
        if np.abs(sample_scores - whole_scores[columns]).max() > _TOLERANCE * spread:
            return False
    return True
