"""Warnings about enrolments and probes that are probably mistakes."""

from dataclasses import dataclass

import numpy as np
import pytest

import ecgbio
from ecgbio import Features, Gallery

SPEC = {"extract": "ac-dct", "classify": "nearest"}


def row(value):
    return (Features([[float(value)]], [[0, 1]]),)


@pytest.fixture
def warned(caplog):
    """Return the warnings since the last call."""

    def since():
        text = caplog.text
        caplog.clear()
        return text

    return since


def test_a_new_name_that_looks_like_an_enrolled_one(tmp_path, warned):
    gallery = Gallery(tmp_path / "g.db", SPEC)
    gallery.enroll_many([("Ann", row(0)), ("Ann", row(1)), ("Anna", row(2))])
    assert not warned()
    gallery.enroll_many([("Ann.", row(3))])
    assert "'Ann.' looks like 'Ann'" in warned()
    gallery.enroll_many([("Ann.", row(4))])
    assert not warned()
    gallery.enroll_many((f"{name}{n}", row(n)) for name in ("p", "P0") for n in range(50))
    assert len(warned().splitlines()) == 6


def test_an_enrolled_person_in_the_background_is_no_stranger_to_themselves(tmp_path, warned):
    gallery = Gallery(tmp_path / "g.db", SPEC)
    gallery.enroll_many([("ann", row(0))])
    gallery.enroll_many(((f"other {n}", row(n)) for n in range(1, 100)), background=True)
    assert not warned()
    # Of 99 strangers at distances 1 to 99, the nearest sets the threshold for 1%.
    assert gallery.verify("ann", row(0)).threshold == np.nextafter(-1, 0)
    gallery.enroll_many([("Ann", row(0.5))], background=True)
    assert "'ann' is enrolled, and the background holds 'Ann'" in warned()
    assert gallery.verify("ann", row(0)).threshold == np.nextafter(-1, 0)
    gallery.enroll_many([("bob", row(7))])
    assert "'other 7' has a recording of the enrolled 'bob'" in warned()


def test_a_background_that_nothing_can_use(tmp_path, warned):
    class Contrast(ecgbio.Classifier):
        fit = score = fit_background = lambda *_: None

    for name, classifier, expected in [("a.db", "nearest", True), ("b.db", Contrast, False)]:
        gallery = Gallery(tmp_path / name, SPEC | {"classify": classifier})
        gallery.enroll_many([("ann", row(0)), ("bob", row(-1))])
        gallery.enroll_many(((str(n), row(n)) for n in range(1, 50)), background=True)
        assert ("no effect yet" in warned()) == expected
        gallery.enroll_many([("50", row(50))], background=True)
        assert not warned()


def test_a_probe_of_another_lead(tmp_path, simulate, warned, cli, as_file):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll("a", simulate().replace(leads="Lead I"))
    for lead in ("i", "ECG", ""):
        gallery.verify("a", simulate(0, 1).replace(leads=lead))
    assert not warned()
    other = simulate().replace(leads="MLII")
    for use in (
        lambda: gallery.identify(other),
        lambda: list(gallery.monitor("a", other)),
    ):
        use()
        assert warned().count("is of lead II, but the gallery was enrolled from lead I") == 1
    file = as_file(other, "other.csv")
    file.write_text(file.read_text().replace("ECG", "II"))
    for command in ("verify", "enroll"):
        assert "other.csv is of lead II" in cli(command, "g.db", "a", "other.csv").err


def test_an_extractor_may_match_leads_itself(tmp_path, simulate, warned):
    @dataclass
    class AnyLead(ecgbio.Extractor):
        matches_leads = True

        def extract(self, recording):
            return recording.beats(0.1, 0.1)

    gallery = Gallery(tmp_path / "g.db", AnyLead)
    gallery.enroll("a", simulate().replace(leads="I"))
    gallery.verify("a", simulate(0, 1).replace(leads="II"), threshold=0)
    assert not warned()


JOINED, APART = "Jos\u00e9", "Jose\u0301"


@pytest.mark.parametrize(("first", "other"), [(JOINED, APART), (APART, JOINED)])
def test_a_name_is_one_however_its_accents_are_composed(tmp_path, simulate, warned, first, other):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll_many([(first, simulate(3)), (other, simulate(3, 1))])
    gallery.enroll(other, simulate(3, 2), strict=True)
    assert gallery.verify(other, simulate(3, 3), update=True).updated
    assert (gallery.subjects(), warned()) == ({first: 4}, "")
    assert len(gallery.recordings(other)) == 4
    gallery.remove(other)
    assert gallery.subjects() == {}


@pytest.mark.parametrize("unit", ["mV", "uV", None])
@pytest.mark.parametrize("pipeline", ["embedding", "beat-pca", "fiducial", "ghofrani"])
def test_an_enrolled_recording_is_known_in_any_unit(tmp_path, simulate, pipeline, unit):
    gallery = Gallery(tmp_path / "g.db", pipeline)
    gallery.enroll_many([("a", simulate(3)), ("b", simulate(1))])
    again = simulate(3).replace(unit=unit)
    decision = gallery.verify("a", again, threshold=-1e12, update=True)
    assert (decision.was_enrolled, decision.updated) == (True, False)
    assert not gallery.verify("a", simulate(3, 1), threshold=-1e12).was_enrolled


def test_repeats_are_skipped_for_their_own_person_alone(tmp_path, warned):
    gallery = Gallery(tmp_path / "g.db", SPEC)
    pairs = [("Ann", row(1)), ("Ann", row(2)), ("Ann", row(1))]
    gallery.enroll_many(pairs, skip_repeats=True)
    assert gallery.subjects() == {"Ann": 2}
    assert "not stored twice" in warned()
    gallery.enroll_many([*pairs, ("Ann", row(3)), ("Bo", row(1))], skip_repeats=True)
    assert gallery.subjects() == {"Ann": 3, "Bo": 1}
    gallery.enroll_many(pairs)
    assert gallery.subjects() == {"Ann": 6, "Bo": 1}
