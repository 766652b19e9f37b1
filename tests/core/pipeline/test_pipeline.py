from dataclasses import dataclass

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError, Pipeline
from ecgbio._plugins.discovery import catalog

PREPROCESS = ["bandpass", {"resample": {"fs": 100}}, "qrs", "ste-segments"]
QUICK = {"gabpnn": {"steps": 150, "generations": 1, "population": 2, "trial_steps": 5}}


@pytest.mark.parametrize("extractor", sorted(catalog().names["extractor"]))
def test_every_extractor_works_with_every_classifier(extractor, simulate):
    spec = {"preprocess": PREPROCESS, "extract": extractor, "classify": "nearest"}
    templates = [Pipeline(spec).extract(simulate(person, leads=2)) for person in range(4)]
    for classifier in catalog().names["classifier"]:
        pipeline = Pipeline(spec | {"classify": {classifier: QUICK.get(classifier, {})}})
        pipeline.fit(templates, list("abcd"))
        totals = np.array([pipeline.score(template).total for template in templates])
        assert totals.shape == (4, 4)
        assert np.diag(totals).mean() >= totals.mean(), classifier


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
