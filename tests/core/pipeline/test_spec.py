from dataclasses import replace

from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.spec import Training

MIX = {"name": "mix", "fuse": "sum", "branches": ["beat-pca", "ac-dct"]}


def test_branches_keep_the_shared_steps_and_labels_change_nothing():
    leaf = {"extract": "beat", "classify": "nearest"}
    spec = load_spec({"name": "m", "preprocess": "qrs", "fuse": "sum", "branches": [leaf, leaf]})
    alone = spec.branches_alone()
    assert [branch.name for branch in alone] == ["m/beat-1", "m/beat-2"]
    assert alone[0].identity() == load_spec(leaf | {"preprocess": "qrs"}).identity()
    assert load_spec(load_spec(MIX).as_data()).layout() == load_spec(MIX).layout()


def test_trained_thresholds_hold_only_for_the_layout_that_they_were_measured_with():
    spec = load_spec("beat-pca")
    training = Training("beat-pca", ("d",), 9, 3, ((0.01, 0.5),), spec.layout())
    assert replace(spec, training=training).thresholds() == {0.01: 0.5}
    assert replace(load_spec("ac-dct"), training=training).thresholds() == {}
