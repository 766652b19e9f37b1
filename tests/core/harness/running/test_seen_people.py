"""`compare` recognises the people whom a pipeline was trained on."""

from functools import partial

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError
from tests.core.harness.running.spies import PLAIN, SPY, cohort


def test_a_trained_pipeline_is_warned_of_by_person_and_the_flag_leaves_them_out():
    trained = ecgbio.train(SPY, cohort(range(1, 4)))
    renamed = cohort([2], name="alias{}".format, days=1)
    later = cohort([2], name="alias{}".format, days=6)[4:]
    data = cohort([1], days=6)[4:] + renamed + later + cohort(range(4, 8))
    found = ecgbio.compare([trained, PLAIN], data, probe_seconds=5)
    assert found.attrs["warnings"][0] == (
        "leakage: spy uses trained-windows, which was trained on 2 people (alias2, p1) under test; "
        "--leave-out-seen leaves them out"
    )
    found = ecgbio.compare([trained, PLAIN], data, leave_out_seen=True)
    assert (found.gallery.tolist(), found.rank1.tolist()) == ([4, 4], [1, 1])
    assert found.attrs["left_out"] == ["alias2", "p1"]
    assert not any(warning.startswith("leakage") for warning in found.attrs["warnings"])
    with pytest.raises(EcgbioError, match="leaves nobody"):
        ecgbio.compare(trained, cohort([1, 2]), leave_out_seen=True)


def test_excerpts_of_one_population_hold_the_same_people(nsrdb_1min, nsrdb_15min):
    class Naive(ecgbio.Projection, ecgbio.Trainable):
        train = fit = lambda *_: None
        transform = staticmethod(np.asarray)

    spec = {"extract": "ac-dct", "project": Naive, "classify": "nearest"}
    trained = ecgbio.train(spec, "nsrdb-15min")
    [warning] = ecgbio.compare(trained, "nsrdb-1min", "within-record").attrs["warnings"]
    assert "was trained on 10 people (16265," in warning
    found = ecgbio.compare(spec, "nsrdb-1min", "within-record", train="nsrdb-15min")
    assert "left out of training" in found.attrs["warnings"][0]


@pytest.mark.parametrize("lead", ["I", "II", "V3"])
@pytest.mark.parametrize("gain", [1, -1])
def test_training_people_are_known_in_any_lead_and_either_polarity(ptbxl_train, lead, gain):
    def changed(entry):
        recording = entry.load()
        return ecgbio.Recording(gain * recording.signal, recording.fs)

    chosen = ecgbio.entries("ptbxl:part=train", lead=lead)[:4]
    renamed = [ecgbio.Entry(e.key, f"x{n}", partial(changed, e)) for n, e in enumerate(chosen)]
    warnings = ecgbio.compare("embedding", renamed, "within-record").attrs["warnings"]
    assert any("trained on 4 people" in text for text in warnings)


@pytest.mark.parametrize(("part", "has_seen"), [("train", False), ("test", True)])
def test_weights_that_name_a_part_have_seen_only_its_people(heartprint, part, has_seen):
    class Borrowed(ecgbio.Extractor):
        trained_on = (f"heartprint:part={part}",)

        def extract(self, recording):
            return recording.beats(before_s=0.2, after_s=0.4, fs=50)

    warnings = ecgbio.compare(Borrowed, "heartprint:part=test", "cross-day").attrs["warnings"]
    assert any("was trained on" in warning for warning in warnings) == has_seen
