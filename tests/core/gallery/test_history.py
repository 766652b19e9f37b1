import io
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError, Features, Gallery
from ecgbio._gallery.store import Store

pytestmark = pytest.mark.usefixtures("quick_keys")


def row(direction):
    """Return features of the default pipeline, whose scores are the directions' cosines."""
    values = np.zeros((1, 64), np.float32)
    values[0, : len(direction)] = direction / np.linalg.norm(direction)
    return (Features(values, [[0, 10]]),)


def at(degrees):
    return row([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def update(gallery, degrees):
    return gallery.verify("a", at(degrees), update=True)


@pytest.fixture
def gallery(tmp_path):
    made = Gallery(tmp_path / "g.db", key="secret")
    made.enroll_many([("a", at(0)), ("b", at(180))])
    return made


def test_a_person_is_scored_by_their_mean_and_their_nearest_recording(gallery):
    gallery.enroll_many([("a", at(40))])
    to_mean, to_nearest = 1 - np.cos(np.radians([30, 10]))
    expected = 1 - np.sqrt(to_mean * to_nearest)
    assert gallery.verify("a", at(50)).score == pytest.approx(expected, abs=1e-5)


def test_only_an_accepted_probe_that_is_new_is_added(gallery):
    assert not gallery.verify("a", at(33))
    assert [update(gallery, degrees).updated for degrees in (90, 0, 20, 20)] == [0, 0, 1, 0]
    assert gallery.verify("a", at(33))
    assert "very recording" in gallery.verify("a", at(20)).warning


def test_updates_are_bounded_and_never_replace_an_enrolment(gallery, tmp_path):
    other = Gallery(tmp_path / "g.db", key="secret")
    other.verify("a", at(3))
    for degrees in range(1, 16):
        assert update(gallery, degrees).updated
    assert [stored["is_update"] for stored in gallery.recordings("a")] == [False] + [True] * 10
    fresh = Gallery(tmp_path / "g.db", key="secret").identify(at(-7)).score
    for running in (gallery, other):
        assert running.identify(at(-7)).score == pytest.approx(fresh, abs=1e-6)


def test_an_update_loads_nobody_again(gallery, monkeypatch):
    before = gallery.verify("a", at(22)).score
    monkeypatch.setattr(Store, "load", None)
    update(gallery, 20)
    assert gallery.verify("a", at(22)).score > before


def test_a_stranger_who_is_accepted_once_does_not_displace_the_owner(gallery):
    assert update(gallery, 24).updated
    assert all(gallery.verify("a", at(degrees)) for degrees in (-15, 5))


def test_small_steps_do_not_lead_a_person_to_a_stranger(gallery):
    for degrees in range(2, 91, 2):
        update(gallery, degrees)
    assert not gallery.verify("a", at(90))
    assert all(gallery.verify("a", at(degrees)) for degrees in (-10, 5))


def test_a_pipeline_that_learns_can_be_updated(tmp_path, simulate):
    gallery = Gallery(tmp_path / "g.db", "beat-pca")
    gallery.enroll_many((name, simulate(n)) for n, name in enumerate("ab"))
    for day in (1, 2):
        assert gallery.verify("a", simulate(0, day), threshold=-1e9, update=True).updated
    assert gallery.subjects() == {"a": 3, "b": 1}


@pytest.mark.parametrize(
    "attack",
    [
        "DELETE FROM enrolments WHERE id = 3",
        "UPDATE enrolments SET subject = 'b' WHERE id = 3",
        "UPDATE enrolments SET features = (SELECT features FROM enrolments WHERE id = 1)",
    ],
)
def test_an_update_cannot_be_altered_without_the_key(gallery, tmp_path, attack):
    update(gallery, 20)
    with closing(sqlite3.connect(tmp_path / "g.db")) as db, db:
        db.execute(attack)
    with pytest.raises(EcgbioError, match="altered"):
        gallery.verify("a", at(5))


def test_a_full_disk_leaves_an_update_out_whole(gallery, monkeypatch):
    connect = sqlite3.connect

    def full(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA max_page_count = 1")
        return db

    added = 0
    with monkeypatch.context() as patch, pytest.raises(EcgbioError, match="disk is full"):
        patch.setattr(sqlite3, "connect", full)
        for degrees in range(1, 11):
            added += update(gallery, degrees).updated
            added += gallery.verify("b", at(180 + degrees), update=True).updated
    assert sum(gallery.subjects().values()) == 2 + added


@pytest.mark.parametrize("shared", [0, 2.5])
def test_forty_people_set_a_threshold_that_fits_their_group(tmp_path, shared):
    rng = np.random.default_rng(0)
    people = rng.normal(size=(440, 62)) + shared * np.r_[np.ones(31), np.zeros(31)]
    people /= np.linalg.norm(people, axis=1, keepdims=True)
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll_many((f"p{n}", row(people[n])) for n in range(39))
    assert "embedding" in gallery.verify("p0", row(people[50])).threshold_source
    gallery.enroll_many([("p39", row(people[39]))])
    decision = gallery.verify("p0", row(people[50]))
    strangers = people[40:] @ people[:40].T
    assert decision.threshold_source == "the enrolled people"
    assert 0.003 < np.mean(strangers >= decision.threshold) < 0.02
    assert decision.false_match_rate == pytest.approx(
        np.mean(strangers >= decision.score), abs=0.08
    )


def test_a_false_match_rate_stays_within_what_was_measured(gallery):
    limit = gallery.verify("a", at(5), fmr=0.02).threshold
    on_limit = gallery.verify("a", at(np.degrees(np.arccos(limit))))
    assert on_limit.false_match_rate == pytest.approx(0.02, rel=0.01)
    assert gallery.verify("a", at(1)).false_match_rate == 0.001


@pytest.mark.parametrize(
    ("name", "degrees", "words"),
    [
        ("c", 0, "enrolled as both 'a' and 'c'"),
        ("c", 10, "'c' matches the enrolled 'a'"),
        ("a", 90, "no more like their others"),
    ],
)
def test_a_mistake_is_warned_of_or_refused(gallery, caplog, name, degrees, words):
    with pytest.raises(EcgbioError, match="nothing was enrolled"):
        gallery.enroll_many([(name, at(degrees))], strict=True)
    assert gallery.subjects() == {"a": 1, "b": 1}
    gallery.enroll_many([(name, at(degrees))])
    assert words in caplog.text


def test_a_right_enrolment_passes_when_strict(gallery):
    gallery.enroll_many([("a", at(15))], strict=True)
    gallery.enroll_many([("c", at(90))], strict=True)
    assert gallery.subjects() == {"a": 2, "b": 1, "c": 1}


def test_one_recording_is_listed_and_erased(cli, as_file, simulate, tmp_path):
    for day, flags in enumerate([[], ["--keep-names"]]):
        cli("enroll", "g.db", "a", as_file(simulate(3, day), f"visit{day}.csv"), *flags)
    assert cli("verify", "g.db", "a", as_file(simulate(3, 2), "x.csv"), "--update").code == 0
    listed = cli("gallery", "list", "g.db", "a", "--json").json
    assert [list(stored.values()) for stored in listed] == [
        [1, False, ""],
        [2, False, "visit1.csv"],
        [3, True, ""],
    ]
    assert b"visit" in (tmp_path / "g.db").read_bytes()
    assert cli("gallery", "remove", "g.db", "a", "--recording", 2).code == 0
    assert b"visit" not in (tmp_path / "g.db").read_bytes()
    assert "only recording" in cli("gallery", "remove", "g.db", "a", "--recording", 1).err
    assert "no recording 3" in cli("gallery", "remove", "g.db", "a", "--recording", 3).err


def test_match_decides_as_a_gallery_does(cli, as_file, simulate, tmp_path):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll("a", simulate(3))
    found, usual = ecgbio.match(simulate(3), simulate(3, 1)), gallery.verify("a", simulate(3, 1))
    assert (found.score, found.threshold) == (usual.score, usual.threshold)
    first, same, other = (as_file(simulate(*who), f"{who}.csv") for who in [(3,), (3, 1), (1,)])
    assert [cli("match", first, second).code for second in (same, other, "absent.csv")] == [0, 1, 2]


def test_standard_input_can_be_enrolled_and_verified(cli, simulate, monkeypatch):
    for command, day in [("enroll", 0), ("verify", 1)]:
        lines = "\n".join(map(str, simulate(3, day).signal)).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines)))
        assert cli(command, "g.db", "a", "-", "--fs", 250).code == 0
    assert "give --fs" in cli("verify", "g.db", "a", "-").err


def test_monitor_explains_bare_arrays(gallery):
    with pytest.raises(EcgbioError, match=r"ecgbio.Recording\(samples, fs\)"):
        list(gallery.monitor("a", [np.zeros(500)]))


def test_fifty_recordings_are_no_easier_to_impersonate_than_two():
    rng = np.random.default_rng(0)
    people, pipeline = rng.normal(size=(1040, 8)), ecgbio.Pipeline("embedding")

    def strangers_scores(n):
        templates = [
            row(person + 0.25 * rng.normal(size=8)) for person in people[:40] for _ in range(n)
        ]
        pipeline.fit(templates, [str(place // n) for place in range(len(templates))])
        return np.array([pipeline.score(row(person)).total for person in people[40:]])

    assert np.mean(strangers_scores(50) >= np.quantile(strangers_scores(2), 0.99)) <= 0.01


def test_follow_up_probes_each_day_against_those_before_it():
    from ecgbio._harness.planning.protocols import find_protocol

    entries = ecgbio.entries("simulated:people=2,days=3,records=1")[:-1]
    rounds = [
        [[item.key[11:-2] for item in side] for side in (split.reference, split.probes)]
        for split in find_protocol("follow-up").apply(entries, 0)
    ]
    assert rounds == [
        [["01/day1", "02/day1"], ["01/day2", "02/day2"]],
        [["01/day1", "01/day2", "02/day1", "02/day2"], ["01/day3"]],
    ]


@pytest.mark.parametrize("lenient", [{"threshold": 0.5}, {"fmr": 0.5}])
def test_a_lenient_decision_stores_no_stranger(gallery, lenient):
    decision = gallery.verify("a", at(40), update=True, **lenient)
    assert (decision.accepted, decision.updated) == (True, False)
    assert "was not added to 'a'" in decision.warning
    assert not gallery.verify("a", at(41))
    assert gallery.verify("a", at(10), update=True, **lenient).updated


def test_strict_refuses_two_people_in_one_call_as_in_two(gallery, tmp_path):
    for target in (gallery, Gallery(tmp_path / "new.db")):
        with pytest.raises(EcgbioError, match="no more like their others"):
            target.enroll("c", at(70), at(120), strict=True)
    assert gallery.subjects() == {"a": 1, "b": 1}
    assert not (tmp_path / "new.db").exists()
    gallery.enroll("c", at(80), at(100), strict=True)


def test_strict_checks_one_call_with_a_pipeline_that_learns(tmp_path, simulate, caplog):
    gallery = Gallery(tmp_path / "g.db", "beat-pca")
    gallery.enroll("first", simulate(0), simulate(0, 1), strict=True)
    assert "cannot check whose recording this is: it has too few people" in caplog.text
    gallery.enroll_many((f"p{person}", simulate(person)) for person in range(1, 9))
    with pytest.raises(EcgbioError, match="no more like their others"):
        gallery.enroll("new", simulate(9), simulate(10), simulate(11), simulate(12), strict=True)
