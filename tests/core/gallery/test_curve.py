"""A stricter rate is never looser, stated rates agree with thresholds, and only the file counts."""

import shutil
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgbio import EcgbioError, Features, Gallery
from ecgbio._evaluation.metrics import threshold_for
from ecgbio._gallery.curve import Curve, ScoredStrangers, TabledStrangers

RATES = [0.9, 0.5, 0.2, 0.05, 0.02, 0.011, 0.01, 0.009, 0.005, 0.002, 0.001, 9e-4, 1e-4, 1e-7]
PIPELINES = [
    "embedding",
    {"extract": "embedding", "classify": "cosine"},
    {"extract": "embedding", "classify": "nearest", "decide": "vote"},
    {"extract": "embedding", "project": [{"pca": {"components": 3}}], "classify": "cosine"},
]


def scored(scores, rarest, margin=1.0):
    return ScoredStrangers("scored", rarest, lambda: np.array(scores, float), margin)


def threshold_of(curve, rate):
    return curve.stretch_of(rate).threshold_at(rate)


def test_a_curve_stays_level_until_the_next_group_catches_up():
    nine = scored(np.arange(1, 10), rarest=0.1)
    curve = Curve([nine, TabledStrangers("tabled", 0.001, {0.1: 5, 0.01: 8, 0.001: 12, 1e-4: 13})])
    rates = [0.5, 0.1, 0.09, 0.01, 0.001, 1e-4]
    assert [threshold_of(curve, rate) for rate in rates] == pytest.approx([5, 9, 9, 9, 12, 13])
    assert [curve.is_assured(rate) for rate in (0.001, 1e-4)] == [True, False]
    assert curve.stretch_of(1e-5) is None
    stated = [curve.rate_at(score) for score in (0, 5.5, 10, 99)]
    assert stated == pytest.approx([1, 0.5, 10**-2.5, 0.001])


def test_a_group_is_not_scored_unless_it_is_needed():
    never = ScoredStrangers("never", 0.001, lambda: pytest.fail("it was scored"))
    assert threshold_of(Curve([scored(range(99), 0.01), never]), 0.01) == pytest.approx(98)


scores = st.lists(st.integers(-20, 20), min_size=1, max_size=200)
rates = st.floats(0.004, 0.999)
groups = st.lists(st.builds(scored, scores, rates, st.sampled_from([1.0, 0.8])), max_size=4)


@given(scores, rates)
def test_one_group_follows_the_rule_of_the_metrics(scores, rate):
    stretch = Curve([scored(scores, rarest=1e-9)]).stretch_of(rate)
    found = stretch.threshold_at(rate) if stretch else np.inf
    assert found == threshold_for(np.array(scores), rate)


@given(groups, st.lists(rates, min_size=2, max_size=20), st.integers(-21, 21))
def test_any_groups_make_a_curve_that_never_falls(groups, rates, score):
    curve = Curve(groups)
    rates = [rate for rate in sorted(rates, reverse=True) if curve.stretch_of(rate)]
    thresholds = [threshold_of(curve, rate) for rate in rates]
    assert thresholds == sorted(thresholds)
    stated = curve.rate_at(score)
    for rate, threshold in zip(rates, thresholds, strict=True):
        if curve.is_assured(rate) and rate != pytest.approx(stated, abs=1e-6):
            assert (score >= threshold) == (stated < rate)


class People:
    """Makes up features of the default extractor, for people who are more or less alike."""

    def __init__(self, rng):
        self.rng = rng
        self.centres = rng.normal(size=(200, 12)) + rng.uniform(0, 3)

    def recording(self, person):
        direction = self.centres[person] + 0.15 * self.rng.normal(size=12)
        values = np.zeros((1, 64), np.float32)
        values[0, :12] = direction / np.linalg.norm(direction)
        return (Features(values, [[0, 10]]),)


def random_gallery(path, seed):
    rng = np.random.default_rng(seed)
    people = People(rng)
    n_enrolled, n_background = rng.choice([4, 5, 12, 21, 45, 110]), rng.choice([0, 3, 21, 35, 80])
    gallery = Gallery(path, PIPELINES[seed % len(PIPELINES)])
    visits = [person for person in range(n_enrolled) for _ in range(rng.integers(1, 4))]
    gallery.enroll_many((f"p{person}", people.recording(person)) for person in visits)
    if n_background:
        others = ((f"b{n}", people.recording(199 - n)) for n in range(n_background))
        gallery.enroll_many(others, background=True)
    return gallery, people


def decisions(gallery, probe, *, personal):
    """Return the decision at each rate, from lenient to strict, as far as the gallery has one."""
    found = {}
    for rate in RATES:
        with suppress(EcgbioError):
            found[rate] = gallery.verify("p0", probe, fmr=rate, personal=personal)
    assert list(found) == RATES[: len(found)] and found
    return found


@pytest.mark.parametrize("seed", range(24))
def test_a_random_gallery_keeps_its_word(tmp_path, seed):
    gallery, people = random_gallery(tmp_path / "g.db", seed)
    for personal in (False, True):
        for person in range(3):
            found = decisions(gallery, people.recording(person), personal=personal)
            thresholds = [decision.threshold for decision in found.values()]
            assert thresholds == sorted(thresholds)
            for rate, decision in found.items():
                assert decision.accepted == (decision.false_match_rate <= rate)


@pytest.mark.parametrize("seed", range(12))
def test_thresholds_depend_only_on_what_the_file_holds(tmp_path, seed):
    running, people = random_gallery(tmp_path / "g.db", seed)
    probe = people.recording(1)
    decisions(running, probe, personal=True)
    updates = [
        running.verify(f"p{person}", people.recording(person), threshold=-1e9, update=True)
        for person in (0, 0, 1, 2)
    ]
    assert any(decision.updated for decision in updates)
    shutil.copy(tmp_path / "g.db", tmp_path / "bare.db")
    with closing(sqlite3.connect(tmp_path / "bare.db")) as db, db:
        db.execute("DELETE FROM derived")
    for personal in (False, True):
        expected = [d.threshold for d in decisions(running, probe, personal=personal).values()]
        for name in ("g.db", "bare.db"):
            again = decisions(Gallery(tmp_path / name), probe, personal=personal)
            assert [d.threshold for d in again.values()] == pytest.approx(expected, abs=1e-6)


def test_a_personal_threshold_is_lenient_only_on_the_gallerys_own_evidence(tmp_path):
    people = People(np.random.default_rng(0))
    gallery, probe = Gallery(tmp_path / "g.db"), people.recording(50)
    gallery.enroll_many((f"p{person}", people.recording(person)) for person in range(20))

    def n_more_lenient():
        common = gallery.verify("p0", probe).threshold
        personal = [gallery.verify(name, probe, personal=True) for name in gallery.subjects()]
        return sum(decision.threshold < common for decision in personal)

    for first, last, expects_any in [(60, 95, False), (95, 160, True)]:
        others = ((f"b{person}", people.recording(person)) for person in range(first, last))
        gallery.enroll_many(others, background=True)
        assert (n_more_lenient() > 0) == expects_any


def test_identify_reads_the_curve_of_verify(tmp_path):
    people = People(np.random.default_rng(0))
    gallery, probe = Gallery(tmp_path / "g.db"), people.recording(150)
    gallery.enroll_many((f"p{person}", people.recording(person)) for person in range(90))
    rate = 1 - 0.95 ** (1 / 90)
    expected = gallery.verify("p0", probe, fmr=rate).threshold
    assert gallery.identify(probe).threshold == pytest.approx(expected)


@pytest.mark.parametrize("option", [{"fmr": 0.001}, {"personal": True}])
def test_a_rate_beside_a_threshold_is_said_to_have_no_effect(tmp_path, option):
    gallery, people = random_gallery(tmp_path / "g.db", 0)
    probe = people.recording(0)
    assert gallery.verify("p0", probe, threshold=0.5).warning is None
    assert "has no effect" in gallery.verify("p0", probe, threshold=0.5, **option).warning
    assert "`fpir` has no effect" in gallery.identify(probe, threshold=0.5, fpir=0.1).warning
