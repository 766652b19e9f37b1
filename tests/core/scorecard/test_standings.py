import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgbio._scorecard.cards import Card, Figure, TaskResult
from ecgbio._scorecard.standings import Standings
from ecgbio._scorecard.tasks import OVERALL, Suite, Task, TaskSet


def suite_on(*sets):
    """A task for each of these sets, named by its place."""
    tasks = {str(n): Task(about="", compare={"data": key}) for n, key in enumerate(sets)}
    unchecked = TaskSet(name="", recordings=0, fingerprint="")
    return Suite(format=1, version=1, sets=dict.fromkeys(sets, unchecked), train="", tasks=tasks)


def card(name, *hits):
    """A scorecard on which each person has one probe. `hits` has a list for each task."""
    tasks = {}
    for number, outcomes in enumerate(hits):
        figure = Figure(value=float(np.mean(outcomes)), by_person=list(map(float, outcomes)))
        tasks[str(number)] = TaskResult(
            rank1=figure, stranger_eer=Figure(value=0.1), probes=[1] * len(outcomes)
        )
    return Card(format=1, tasks_version=1, pipeline=name, spec={}, versions={}, tasks=tasks)


def first(n_right, n_people=100):
    return [1] * n_right + [0] * (n_people - n_right)


@pytest.mark.parametrize(("sets", "people"), [("aa", 100), ("ab", 200)])
def test_tasks_that_share_people_are_resampled_together(sets, people):
    half_right = card("a", first(50), first(50))
    low, high = Standings(suite_on(*sets), [half_right]).figure(half_right, OVERALL).ci
    assert high - low == pytest.approx(2 * 1.96 * (0.25 / people) ** 0.5, rel=0.1)


@pytest.mark.parametrize(("sets", "p"), [("aa", 2 / 2**4), ("ab", 2 / 2**8)])
def test_a_person_counts_once_in_the_paired_test(sets, p):
    better, worse = card("better", first(54), first(54)), card("worse", first(50), first(50))
    standings = Standings(suite_on(*sets), [better, worse])
    assert standings.p_value(better, worse, OVERALL) == pytest.approx(p, rel=0.3)


def test_neighbours_are_tied_up_to_the_first_that_can_be_told_apart():
    cards = [card(str(n_right), first(n_right)) for n_right in (30, 58, 60, 62, 90)]
    place = Standings(suite_on("a"), cards).place(cards[2], OVERALL)
    assert (place.number, place.of) == (3, 5)
    assert [other.pipeline for other in place.tied] == ["62", "58"]


@given(st.lists(st.lists(st.booleans(), min_size=8, max_size=8), min_size=1, max_size=5))
def test_a_place_is_one_more_than_the_number_of_better_pipelines(outcomes):
    cards = [card(str(number), hits) for number, hits in enumerate(outcomes)]
    standings = Standings(suite_on("a"), cards)
    for one, hits in zip(cards, outcomes, strict=True):
        assert standings.number(one, OVERALL) == 1 + sum(sum(o) > sum(hits) for o in outcomes)
        figure = standings.figure(one, OVERALL)
        assert figure.ci[0] <= figure.value <= figure.ci[1]
