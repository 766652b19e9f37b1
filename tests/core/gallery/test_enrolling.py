"""Updates from accepted probes, and enrolments that are doubted or refused."""

import pytest

from ecgbio import EcgbioError, Gallery
from ecgbio._gallery.store import Store
from tests.core.gallery.directions import at, update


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
