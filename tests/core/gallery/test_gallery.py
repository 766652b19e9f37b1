from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio import EcgbioError, Gallery
from ecgbio._pipeline.pipeline import spec_of
from ecgbio._plugins.discovery import catalog
from ecgbio._system.process import one_thread

LEARNER = """
import os
import ecgbio

class Learner(ecgbio.Extractor):
    version = "a"

    def extract(self, recording):
        return recording.beats(0.2, 0.4)

    def fit(self, values, labels):
        print("fitted", file=os.sys.stderr)
        self.mean_ = values.mean(axis=0)

    def transform(self, values):
        return values - self.mean_
"""


@pytest.fixture
def files(simulate, as_file):
    for person, day in np.ndindex(3, 2):
        as_file(simulate(person, day), f"{'abc'[person]}{day}.csv")
    as_file(ecgbio.Recording(np.random.default_rng(0).normal(size=3000), 250), "noise.csv")


def every_pipeline():
    for name in sorted(catalog().names["pipeline"]):
        is_slow = "gabpnn" in name or spec_of(name).trainable
        yield pytest.param(name, marks=pytest.mark.slow) if is_slow else name


@pytest.mark.parametrize("name", list(every_pipeline()))
def test_a_reopened_gallery_scores_as_the_harness_does(name, tmp_path):
    data, pipeline = "simulated:people=4,days=2,records=1,leads=2", name
    if spec_of(name).trainable:
        pipeline = tmp_path / name
        sets = [f"simulated:people=12,days=2,records=1,seconds=8,cohort={n}" for n in (1, 2)]
        ecgbio.train(name, sets, out=pipeline)
    ecgbio.compare(pipeline, data, out=tmp_path)
    expected = pd.read_csv(tmp_path / "scores" / f"{name}.csv", converters={"score": float})
    listed = ecgbio.entries(data)
    for entry in listed[-2::-2]:
        Gallery(tmp_path / "g.db", pipeline).enroll(entry.subject, entry.load())
    for probe in listed[1::2]:  # the first fits, and the others use the stored fit
        with one_thread():  # as in the harness, since several threads round differently
            found = Gallery(tmp_path / "g.db").identify(probe.load(), threshold=0)
        rows = expected[expected.probe_key == probe.key]
        scores = dict(zip(rows.bio_ref_subject_id, rows.score, strict=True))
        assert dict(found.candidates) == scores


def test_the_commands_with_one_enrolled_person(cli, files):
    assert cli("enroll", "g.db", "alice", "a0.csv").code == 0
    ran = cli("verify", "g.db", "alice", "a1.csv", "b1.csv", "--json")
    assert ran.code == 1
    assert [line["accepted"] for line in ran.json] == [True, False]
    assert set(ran.json[0]) == {
        "file",
        "subject",
        "accepted",
        "score",
        "threshold",
        "false_match_rate",
        "threshold_source",
    }
    assert [
        line["subject"] for line in cli("identify", "g.db", "a1.csv", "b1.csv", "--json").json
    ] == ["alice", None]
    assert cli("verify", "g.db", "alice", "a1.csv", "--personal").code == 0
    assert cli("verify", "g.db", "alice", "noise.csv", "absent.csv", "a1.csv").code == 3
    assert "did you mean 'alice'" in cli("verify", "g.db", "alise", "a1.csv").err
    assert cli("enroll", "g.db", "alice", "a1.csv", "noise.csv").code == 3
    assert cli("gallery", "list", "g.db", "--json").json == [{"subject": "alice", "recordings": 2}]
    assert (
        "was made with the pipeline embedding"
        in cli("enroll", "g.db", "b", "b0.csv", "--pipeline", "ac-dct").err
    )
    assert cli("gallery", "remove", "g.db", "alice").code == 0
    assert "nobody is enrolled" in cli("identify", "g.db", "a1.csv").err


def test_an_unusable_signal_creates_nothing(cli, files, tmp_path):
    assert cli("enroll", "g.db", "alice", "noise.csv").code == 3
    assert not list(tmp_path.glob("*g.db*"))


def test_thresholds_follow_the_rate_and_the_gallerys_size(tmp_path, simulate):
    gallery, probe = Gallery(tmp_path / "g.db"), simulate()
    gallery.enroll("a", probe)
    loose, strict = (gallery.verify("a", probe, fmr=fmr).threshold for fmr in (0.01, 0.001))
    assert loose < strict
    assert gallery.identify(probe).threshold == loose
    Gallery(tmp_path / "g.db").enroll_many(
        (str(n), gallery.pipeline.extract(probe)) for n in range(9)
    )
    found = gallery.identify(probe, fpir=1 - 0.999**10)
    assert found.threshold == pytest.approx(strict)
    assert found.subject is None  # ten people share the best score


def test_a_pipeline_without_calibration_says_what_it_needs_and_then_keeps_its_rate(cli, files):
    cli("enroll", "g.db", "--data", "simulated:people=3,days=1,records=1", "--pipeline", "odinaka")
    ran = cli("verify", "g.db", "simulated-001", "a1.csv")
    assert ran.code == 2
    assert "--background" in ran.err
    assert (
        cli("enroll", "g.db", "--background", "simulated:people=60,days=1,records=1,cohort=1").code
        == 0
    )
    gallery = Gallery("g.db")
    strangers = [e.load() for e in ecgbio.entries("simulated:people=60,days=1,records=1,cohort=2")]
    for personal in (False, True):
        accepted = [
            gallery.verify(s, r, fmr=0.1, personal=personal).accepted
            for s in gallery.subjects()
            for r in strangers
        ]
        assert 0.02 < np.mean(accepted) < 0.2
    assert len(gallery.subjects()) == 3


def test_enough_enrolled_people_calibrate_each_other(cli, files):
    cli(
        "enroll", "g.db", "--data", "simulated:people=16,days=1,records=1", "--pipeline", "beat-pca"
    )
    assert [
        line["accepted"]
        for line in cli("verify", "g.db", "simulated-001", "a0.csv", "b0.csv", "--json").json
    ] == [True, False]


def test_a_changed_default_spec_does_not_borrow_the_shipped_thresholds(tmp_path, simulate):
    gallery = Gallery(
        tmp_path / "g.db",
        {"preprocess": ["bandpass"], "extract": "embedding", "classify": "cosine-size"},
    )
    gallery.enroll("a", simulate())
    with pytest.raises(EcgbioError, match="no calibration"):
        gallery.verify("a", simulate())


def test_a_learner_refits_only_when_the_people_change(cli, files, tmp_path):
    (tmp_path / "idea.py").write_text(LEARNER)
    probe = ["identify", "g.db", "a1.csv", "b1.csv", "--plugin", "idea.py", "--threshold", "0"]
    for person in "ab":
        cli(
            "enroll",
            "g.db",
            person,
            f"{person}0.csv",
            "--pipeline",
            "learner",
            "--plugin",
            "idea.py",
        )
        first, second = cli(*probe), cli(*probe)
        assert (first.err.count("fitted"), second.err.count("fitted")) == (1, 0)
        assert first.out == second.out

    (tmp_path / "idea.py").write_text(LEARNER + "# edited\n")
    assert "was made with release" in cli(*probe).err
    (tmp_path / "idea.py").write_text(LEARNER.replace('"a"', '"b"'))
    ran = cli(*probe)
    assert (ran.code, ran.out) == (2, "")
    assert "made with version a of the extractor 'learner'" in ran.err
    catalog.cache_clear()
    assert "needs the missing extractor 'learner'" in cli("identify", "g.db", "a1.csv").err
    assert cli("gallery", "remove", "g.db", "a").code == 0


def test_a_fit_that_cannot_be_stored_still_works(tmp_path, simulate):
    @dataclass
    class Closure(ecgbio.Classifier):
        def fit(self, values, labels):
            self.score = lambda rows: -np.linalg.norm(rows - values.mean(axis=0), axis=1)[:, None]

        def score(self, values):
            raise NotImplementedError

    Gallery(tmp_path / "g.db", {"extract": "ac-dct", "classify": Closure}).enroll("a", simulate())
    genuine, impostor = (
        Gallery(tmp_path / "g.db").verify("a", simulate(p), threshold=0).score for p in (0, 1)
    )
    assert genuine > impostor


def test_a_classifier_that_knows_strangers_serves_a_single_user(tmp_path, simulate):
    class Card(ecgbio.Classifier, ecgbio.KnowsStrangers):
        def fit(self, values, labels):
            pass

        def score(self, values):
            return np.ones((len(values), 1))

        def stranger_scores(self):
            return np.arange(199.0)[:, None]

    gallery = Gallery(tmp_path / "g.db", {"extract": "ac-dct", "classify": Card})
    gallery.enroll("a", simulate())
    for personal in (False, True):
        found = gallery.verify("a", simulate(), personal=personal)
        assert found.threshold == np.nextafter(197, np.inf)  # 2 of 200 gaps lie above it
    with pytest.raises(EcgbioError, match="999 impostor comparisons, and the gallery allows 199"):
        gallery.verify("a", simulate(), fmr=0.001)
