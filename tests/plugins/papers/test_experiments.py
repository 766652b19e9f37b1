import numpy as np
import pytest

from ecgbio import EcgbioError, Features, Pipeline, Recording
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Outcome, Sample
from ecgbio_plugins.ste.paper import split_apart

NEAREST = {"extract": "beat", "classify": "nearest"}


def sample(subject, values, starts, length=1.0):
    spans = np.column_stack([starts, np.add(starts, length)])
    return Sample(subject, f"{subject}/1", (Features(np.c_[values], spans),))


def test_a_probe_that_overlaps_the_enrolment_is_refused_unless_that_is_allowed():
    gallery = [sample("a", [0], [0]), sample("b", [5], [0])]
    probes = [sample("a", [0, 0], [0.5, 1]), sample("b", [5], [1])]
    pipeline = Pipeline(NEAREST)
    with pytest.raises(EcgbioError, match="leakage: 1 of 3 probe rows"):
        experiments.tested(pipeline, gallery, probes)
    assert Outcome(pipeline, gallery, probes, allow_overlap=True).rows.rank1 == 1


def test_overlap_is_seen_through_cropping(simulate):
    whole = Excerpt("a", "a/1", simulate())
    first = [whole.crop(0, 7.501)]
    assert experiments.run(Pipeline("ac-lda"), first, [whole.crop(7.501, 15)]).rows.rank1 == 1
    with pytest.raises(EcgbioError, match="leakage"):
        experiments.run(Pipeline("ac-lda"), first, [whole.crop(2, 15).crop(2, 13)])


def test_ties_unusable_probes_and_failed_enrolments_are_misses():
    flat = experiments.extracted(
        Pipeline("beat-pca"), [Excerpt(name, name, Recording(np.zeros(2500), 250)) for name in "ac"]
    )
    gallery = [sample("a", [0], [0]), sample("b", [4], [0]), flat[1]]
    right, tie, unenrolled = sample("b", [3], [1]), sample("a", [2], [1]), sample("c", [9], [1])
    outcome = experiments.tested(Pipeline(NEAREST), gallery, [right, tie, flat[0], unenrolled])
    assert (outcome.recordings.rank1, outcome.rows.rank1) == (1 / 4, 1 / 3)
    assert outcome.rows.contingency[:2, :2].tolist() == [[0, 1], [0, 1]]


def test_the_heart_sound_split_drops_test_segments_that_overlap_a_training_segment():
    people = [sample("a", range(5), [2, 0, 1.5, 1, 4]), sample("b", range(3), [0, 1, 0.5])]
    training, (tested,) = split_apart(people, 2)
    assert [person.template[0].spans_s[:, 0].tolist() for person in training] == [[2, 0], [0, 1]]
    assert (tested.subject, tested.template[0].spans_s[:, 0].tolist()) == ("a", [1, 4])
