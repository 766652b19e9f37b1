"""Matching people on made-up score matrices."""

import datetime

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from ecgbio._sameness.attributes import UNKNOWN, Attributes, compared, evidence_of
from ecgbio._sameness.kinds import numbered_kinds, offsets_between, sample_of_each
from ecgbio._sameness.matches import least_confident, match_everybody, tail_of
from ecgbio._sameness.rivals import Rivals, Roster, likeness_of, ranked_person

ONE_PERSON = 20.0  # a likeness far above that of any strangers


def strangers(n_recordings, seed=0):
    """Return a symmetric likeness whose tail is exponential, with the decay 1."""
    upper = np.triu(np.random.default_rng(seed).exponential(size=(n_recordings,) * 2), 1)
    return upper + upper.T


def link(likeness, first, second, value=ONE_PERSON):
    likeness[first, second] = likeness[second, first] = value


def ranked(likeness, people=None, sides=None):
    """Each recording is a visit of its own, and by default a person of its own."""
    visits = np.arange(len(likeness))
    roster = Roster(visits, visits if people is None else np.array(people), sides)
    rows = iter(likeness.copy())
    return [ranked_person(person, rows, roster) for person in range(roster.n_people)]


def matches(likeness, people=None, sides=None, attributes=UNKNOWN, explained=()):
    everybody = ranked(likeness, people, sides)
    stated = [[attributes] * len(person.visits) for person in everybody]
    return match_everybody(everybody, stated, explained)


def confident(found):
    return sorted((pair.first, pair.second) for pair in found.pairs if pair.confident)


def stated(sex, age, year):
    return Attributes.stated({"sex": sex, "age": age}, datetime.date(year, 1, 1))


def test_halving_the_distance_from_the_best_score_adds_log_two():
    likeness = likeness_of(np.array([1, 0.75, 0.5, 0]))
    np.testing.assert_allclose(likeness[1:], np.log([4, 2, 1]), atol=1e-6)
    assert np.isfinite(likeness_of(np.ones(3))).all()


def test_a_person_is_as_like_as_the_mean_and_the_best_of_their_recordings():
    likeness = np.array([[9, 4, 1, 3, 2], [4, 9, 5, 1, 0], *np.zeros((3, 5))], float)
    first, *_ = ranked(likeness, people=[0, 0, 1, 1, 2])
    assert [visit.rivals.likeness.tolist() for visit in first.visits] == [[2.5, 2], [4, 0]]
    assert (first.rivals.people.tolist(), first.rivals.likeness.tolist()) == ([1, 2], [3.25, 1])
    assert (first.visits[0].likeness_to_name, first.nearest) == (4, [1, 2])


def test_a_tail_is_measured_without_its_first_third():
    rng = np.random.default_rng(0)
    samples = -np.sort(-rng.exponential(0.5, (500, 1000)))
    tails = [tail_of(Rivals(np.arange(16), np.append(99, row[1:16]))) for row in samples]
    level, decay, n_above = np.mean(tails, axis=0)
    assert decay == pytest.approx(0.5, rel=0.05)
    assert n_above == pytest.approx(1000 * np.exp(-level / 0.5), rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_confidence_is_that_of_benjamini_and_hochberg(seed):
    evidence = np.random.default_rng(seed).exponential(size=200) + np.repeat([0, 6.5], [190, 10])
    expected = false_discovery_control(np.exp(-evidence)) <= 0.03
    assert expected.any()
    np.testing.assert_array_equal(evidence >= least_confident(evidence, 200), expected)


@pytest.mark.parametrize("attributes", [UNKNOWN, stated("f", "20", 2020)])
def test_strangers_rarely_give_a_confident_pair_even_as_classmates(attributes):
    found = [matches(strangers(40, seed), attributes=attributes) for seed in range(100)]
    assert sum(bool(confident(draw)) for draw in found) <= 10


def test_a_double_name_is_found_unless_it_is_explained():
    likeness = strangers(60)
    link(likeness, 3, 7)
    link(likeness, 5, 40)
    assert confident(matches(likeness)) == [(3, 7), (5, 40)]
    assert confident(matches(likeness, explained=[(7, 3)])) == [(5, 40)]
    assert confident(matches(likeness, sides=np.arange(60) // 30)) == [(5, 40)]


def test_a_common_kind_of_heart_needs_a_closer_match():
    likeness = strangers(80)
    likeness[:20, :20] += ONE_PERSON
    link(likeness, 30, 31)
    assert confident(matches(likeness)) == [(30, 31)]


def test_a_misfiled_visit_is_more_like_its_owner_than_like_its_name():
    likeness = strangers(80)
    for first in range(2, 80, 2):
        link(likeness, first, first + 1)
    link(likeness, 1, 10)
    link(likeness, 1, 11)
    misfiled = matches(likeness, people=np.arange(80) // 2).visits[1]
    assert (misfiled.person, misfiled.other, misfiled.confident) == (0, 5, True)
    assert misfiled.evidence_for_name < 2


def test_too_few_people_give_no_matches():
    assert [matches(strangers(n)) is None for n in (1, 4, 5)] == [True, True, False]
    assert matches(strangers(9), sides=np.zeros(9)) is None


@pytest.mark.parametrize("n_rare", [2, 10, 50])
def test_offsets_put_two_kinds_of_recording_on_one_scale(n_rare):
    likeness, people = strangers(110), np.arange(110)
    is_rare = people < n_rare
    likeness += 9 * (is_rare[:, None] | is_rare)  # on their one lead, everybody looks more alike
    link(likeness, 0, 1, 9 + ONE_PERSON)
    link(likeness, 70, 80)
    kinds = numbered_kinds(is_rare.tolist())
    sample = sample_of_each(kinds, people)
    offsets = offsets_between(likeness[np.ix_(sample, sample)], kinds[sample], people[sample])
    assert offsets[1] - offsets[0, 0] == pytest.approx([9, 9], abs=0.4)
    assert confident(matches(likeness - offsets[kinds][:, kinds])) == [(0, 1), (70, 80)]


@pytest.mark.parametrize(
    ("other", "evidence", "words"),
    [
        (stated("F", "50", 2010), 2.3, "the same sex and ages that fit the dates"),
        (stated("female", "42", 1990), 1, "the same sex and a similar age"),
        (stated("male", "50", 2010), -2, "another sex and ages that fit the dates"),
        (stated("", "70", 2001), -4, "another age"),
        (stated("1", "", 2001), 0, ""),
    ],
)
def test_attributes_count_as_far_as_they_are_rare(other, evidence, words):
    outcomes = compared(stated("female", "40", 2000), other)
    assert " and ".join(outcomes) == words
    assert evidence_of(outcomes, [outcomes, *[[]] * 31]) == pytest.approx(evidence)
    assert evidence_of(outcomes, [outcomes] * 32) == (-4 if evidence < 0 else 0)
