from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import ecgbio

SMALL = "simulated:people=2,days=2,records=1,seconds=8"


def test_the_frame_holds_what_the_pipeline_extracts():
    first, *rest = [replace(e, attributes={"site": "north"}) for e in ecgbio.entries(SMALL)]
    flat = replace(first, origin=partial(ecgbio.Recording, np.zeros(2000), 250))
    frame = ecgbio.extract_features("beat-pca", [flat, *rest])
    assert list(frame)[:7] == ["key", "subject", "date", "site", "start_s", "end_s", "beat_0"]
    assert list(frame.attrs["not_acquired"]) == [first.key]
    assert frame.key.unique().tolist() == [entry.key for entry in rest]
    for entry in rest:
        [features] = ecgbio.Pipeline("beat-pca").extract(entry.load())
        rows = frame[frame.key == entry.key]
        assert np.array_equal(rows[frame.attrs["features"]], features.values)
        assert np.array_equal(rows[["start_s", "end_s"]], features.spans_s)
        assert (set(rows.subject), set(rows.date)) == ({entry.subject}, {entry.date})


def test_several_extractors_stand_side_by_side_and_later_stages_need_no_training():
    branches = [{"extract": {"beat": {"fs": fs}}} for fs in (5, 10)]
    spec = {"fuse": "concat", "branches": branches, "project": ["wccn"], "classify": "cosine"}
    columns = ecgbio.extract_features(spec, SMALL).attrs["features"]
    assert columns == [f"beat_{n}" for n in range(4)] + [f"beat2_{n}" for n in range(8)]


def test_a_stage_that_raises_is_named():
    class Faulty(ecgbio.Extractor):
        def extract(self, recording):
            return 1 / 0

    with pytest.raises(ecgbio.EcgbioError, match="faulty failed: ZeroDivisionError"):
        ecgbio.extract_features(Faulty, SMALL)
