from dataclasses import dataclass

import numpy as np
import pytest
import torch

import ecgbio
from ecgbio import EcgbioError, Pipeline
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import make_step

PREPROCESS = ["bandpass", {"resample": {"fs": 100}}, "qrs", "ste-segments"]
QUICK = {"gabpnn": {"steps": 150, "generations": 1, "population": 2, "trial_steps": 5}}


def ready(kind):
    """Return the shipped stages of a kind that work as they are, without training or a file."""
    names = [n for n, found in catalog().names[kind].items() if found.plugin.package == "ecgbio"]
    steps = [make_step(kind, name, {}) for name in sorted(names)]
    return [step.name for step in steps if not (step.untrained and step.build().needs_training)]


def totals_of(extractor, classifier, simulate):
    """Enrol four people, and score the same recordings."""
    spec = {"preprocess": PREPROCESS, "extract": extractor, "classify": classifier}
    pipeline = Pipeline(spec)
    templates = [pipeline.extract(simulate(person, leads=2)) for person in range(4)]
    pipeline.fit(templates, list("abcd"))
    return np.array([pipeline.score(template).total for template in templates])


@pytest.mark.parametrize("extractor", ready("extractor"))
def test_every_extractor_tells_people_apart(extractor, simulate):
    totals = totals_of(extractor, "nearest", simulate)
    assert (np.sort(totals)[:, -2] < np.diag(totals)).all()


@pytest.mark.parametrize("extractor", ["beat", "ac-dct", "embedding"])
@pytest.mark.parametrize("classifier", sorted(set(ready("classifier")) - {"cosine-leads"}))
def test_every_classifier_takes_any_extractors_rows(extractor, classifier, simulate):
    totals = totals_of(extractor, {classifier: QUICK.get(classifier, {})}, simulate)
    assert np.diag(totals).mean() > totals.mean()


class Written(ecgbio.Classifier):
    """Gives the scores that a test wrote down."""

    def __init__(self, rows=()):
        self.rows = rows

    def fit(self, values, labels):
        pass

    def score(self, values):
        return np.array(self.rows, float)


class ThreeRows(ecgbio.Extractor):
    def extract(self, recording):
        return ecgbio.Features(np.eye(3), [[0, 1], [1, 2], [2, 3]])


def test_a_vote_inside_a_sum_decides(simulate):
    # Subject a wins two rows narrowly, and b wins one by far: the mean says b, the vote says a.
    leaf = {"extract": ThreeRows, "classify": Written([[1, 0], [1, 0], [0, 9]])}
    for decide, winner in [("mean", 1), ("vote", 0)]:
        spec = {"fuse": "sum", "branches": [leaf | {"decide": decide}] * 2}
        pipeline = Pipeline(spec).fit([simulate(0), simulate(1)], ["a", "b"])
        assert pipeline.score(simulate(0)).total.argmax() == winner


def test_three_papers_fuse_in_nested_fusers():
    spec = {
        "fuse": {"sum": {"weights": [2, 1]}},
        "branches": [
            {"fuse": "vote", "branches": ["hierarchical", "ac-lda", "shape-nn"]},
            {"pipeline": "template-logreg"},
        ],
    }
    assert ecgbio.compare(spec, "simulated:people=8,days=2").rank1[0] >= 0.8


def test_a_shared_start_runs_once_and_no_stage_sees_a_name(simulate):
    names = []

    @dataclass
    class Spy(ecgbio.Preprocessor):
        def process(self, recording):
            names.append(recording.name)
            return recording

    spec = {"preprocess": [Spy], "fuse": "sum", "branches": ["beat-pca", "ac-dct"]}
    Pipeline(spec).extract(simulate().replace(name="alice/rec_1"))
    assert names == [""]


def test_features_that_follow_the_rate_get_a_remedy(simulate):
    class Raw(ecgbio.Extractor):
        def extract(self, recording):
            return recording.beats(0.2, 0.2)

    pipeline = Pipeline({"extract": Raw, "classify": "nearest"}).fit([simulate()], ["a"])
    with pytest.raises(EcgbioError, match="add `resample`"):
        pipeline.score(simulate(fs=500))


def test_a_classifier_of_the_wrong_shape_is_named(simulate):
    class Labels(ecgbio.Classifier):
        def fit(self, values, labels):
            pass

        def score(self, values):
            return np.zeros(len(values))

    pipeline = Pipeline({"extract": "beat", "classify": Labels}).fit([simulate()], ["a"])
    with pytest.raises(EcgbioError, match="classifier labels must give"):
        pipeline.score(simulate())


@pytest.mark.parametrize("kind", ["classifier", "projection", "preprocessor", "fuser"])
def test_any_single_stage_gets_a_starter_pipeline(kind, simulate):
    name = {"classifier": "cosine", "projection": "pca", "preprocessor": "notch", "fuser": "sum"}
    stage = type("Mine", (catalog().load(kind, name[kind]),), {})
    ecgbio.register(stage)
    pipeline = Pipeline("mine").fit([simulate(0), simulate(1)], ["a", "b"])
    assert "mine" in str(pipeline.spec | {"name": ""})
    assert pipeline.score(simulate(1, day=1)).total.argmax() == 1


def test_subjects_may_be_a_tensor_or_a_column(simulate):
    recordings = [simulate(0), simulate(1)]
    for subjects in (torch.tensor([3, 4]), np.array([[3], [4]])):
        assert ecgbio.Pipeline("beat-pca").fit(recordings, subjects).subjects_ == ["3", "4"]
    with pytest.raises(ecgbio.EcgbioError, match="subject is missing"):
        ecgbio.Pipeline("beat-pca").fit(recordings, [3, np.nan])
