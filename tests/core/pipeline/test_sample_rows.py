import pickle

import numpy as np
import pytest

import ecgbio
from ecgbio_plugins.matching.visits import Wccn

PLUGIN = """
from pathlib import Path
import ecgbio, numpy as np

class Weighted(ecgbio.Extractor):
    def extract(self, recording):
        beats = recording.beats(0.2, 0.4, fs=100)
        return beats.with_values(beats.values @ np.load(Path(__file__).with_name("w.npy")))
"""


def test_a_change_of_weights_that_no_parameter_names_is_noticed(cli, as_file, simulate, tmp_path):
    (tmp_path / "idea.py").write_text(PLUGIN)
    first, second = np.random.default_rng(0).normal(size=(2, 60, 8))
    np.save("w.npy", first)
    common = "g.db", "me", as_file(simulate(), "me.csv"), "--plugin", "idea.py"
    assert cli("enroll", *common, "--pipeline", "weighted").code == 0
    np.save("w.npy", second)
    ran = cli("verify", *common, "--threshold", "-0.01")
    assert ran.code == 2
    assert "'weighted' no longer gives the features" in ran.err
    np.save("w.npy", first)
    assert cli("verify", *common, "--threshold", "-0.01").code == 0


def test_an_edit_that_changes_the_features_is_an_error(cli, as_file, simulate, tmp_path):
    (tmp_path / "idea.py").write_text(PLUGIN)
    np.save("w.npy", np.eye(60))
    common = "g.db", "me", as_file(simulate(), "me.csv"), "--plugin", "idea.py"
    assert cli("enroll", *common, "--pipeline", "weighted").code == 0
    (tmp_path / "idea.py").write_text(PLUGIN.replace("beats.values @", "abs(beats.values) @"))
    assert "no longer gives the features" in cli("verify", *common, "--threshold", "-1").err


def test_the_weights_of_a_projection_notice_an_edit(tmp_path, monkeypatch):
    ecgbio.train("beat-wccn", "simulated:people=6,days=2,records=1", out=tmp_path)
    transform = Wccn.transform
    monkeypatch.setattr(Wccn, "transform", lambda self, rows: np.abs(transform(self, rows)))
    with pytest.raises(ecgbio.EcgbioError, match="projection wccn has changed since"):
        ecgbio.Pipeline(tmp_path)


def test_features_of_another_pipeline_are_refused(tmp_path, simulate):
    theirs, ours = (ecgbio.Pipeline(n).extract(simulate()) for n in ("embedding-1", "embedding"))
    gallery = ecgbio.Gallery(tmp_path / "g.db")
    gallery.enroll_many([("me", pickle.loads(pickle.dumps(ours)))])
    for use in (
        lambda: gallery.enroll_many([("you", theirs)]),
        lambda: gallery.verify("me", pickle.loads(pickle.dumps(theirs))),
        lambda: ecgbio.Pipeline().fit([theirs], ["me"]),
    ):
        with pytest.raises(ecgbio.EcgbioError, match="come from embedding-1"):
            use()
    other_classifier = ecgbio.Pipeline(
        {"extract": {"embedding": {"model": 2}}, "classify": "cosine"}
    )
    assert other_classifier.fit([ours], ["me"]).score(ours).total == pytest.approx([1])
    assert gallery.subjects() == {"me": 1}
