"""Fitting a pipeline on each half of a gallery, unless a sample shows that this changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, fitted
from ecgbio._types.errors import EcgbioError

SAMPLED_PROBES = 20
_SAMPLED_PEOPLE = 5
_TOLERANCE = 1e-4  # of the usual distance between two scores; far above their rounding


@dataclass(frozen=True)
class Refitting:
    """What a worker needs to enrol the two halves.

    Attributes:
        halves: The names of the people in each half.
        background: Other people, of whom none is tested.
        probes: A sample of the probes, each with its owner's name.
    """

    halves: Sequence[Sequence[str]]
    background: Enrolment | None
    probes: Sequence[tuple[str, Template]]


def fit_halves(spec: Spec, whole: Node, refitting: Refitting) -> list[Node]:
    """Return the pipeline fitted on each half, or nothing if the scores of `whole` would result."""
    if not _depends_on_the_gallery(spec, whole, refitting):
        return []
    return [_fitted_on(half, spec, whole, refitting) for half in refitting.halves]


def _fitted_on(people: Sequence[str], spec: Spec, whole: Node, refitting: Refitting) -> Node:
    labels = np.flatnonzero(np.isin(whole.enrolment.subjects, people))
    if not len(labels):
        raise EcgbioError("nobody of one half of the people could be enrolled")
    return fitted(spec, whole.enrolment.only(labels), refitting.background)


def _depends_on_the_gallery(spec: Spec, whole: Node, refitting: Refitting) -> bool:
    """Enrol a few people alone, and tell whether any sampled probe then scores otherwise.

    The first probes are those of the few, and the rest are strangers to them. What a stage says of
    itself, as with `learns = False`, is not trusted.
    """
    subjects = whole.enrolment.subjects
    owners = [owner for owner, _ in refitting.probes if owner in subjects]
    size = min(_SAMPLED_PEOPLE, len(subjects) // 2)
    few = list(dict.fromkeys([*owners, *subjects[:size]]))[:size]
    try:
        small = _fitted_on(few, spec, whole, refitting)
        columns = np.searchsorted(subjects, small.enrolment.subjects)
        for _, probe in refitting.probes:
            scores = whole.score(probe).total
            spread = np.median(np.abs(scores - np.median(scores)))
            if np.abs(small.score(probe).total - scores[columns]).max() > _TOLERANCE * spread:
                return True
    except (Exception, SystemExit):  # a stage may need more people than these
        return True
    return False
