import numpy as np
import pytest

from ecgbio import Branch, EcgbioError, Features, Pipeline, Scores
from ecgbio_plugins.matching.classifiers import Nearest
from ecgbio_plugins.matching.fusers import Sum, Vote
from ecgbio_plugins.matching.hierarchy import Hierarchical


class Fixed(Branch):
    def __init__(self, rows, impostors=(-1, 1)):
        self.rows, self.impostors, self.refits = np.array(rows, float), np.array(impostors), []

    def score(self, probe):
        return Scores(self.rows, [[k, k + 1] for k in range(len(self.rows))])

    def refit(self, subjects):
        self.refits.append(list(subjects))
        return Fixed(-self.rows[:, subjects])

    def impostor_scores(self):
        return self.impostors


def fused(fuser, *branches):
    fuser.fit(branches)
    return fuser.fuse(branches, None)


def test_sum_normalises_and_weighs():
    found = fused(Sum((3, 1)), Fixed([[1, 0]]), Fixed([[100, 500]], (0, 200)))
    assert found.total.tolist() == [0.75, 1.0]


@pytest.mark.parametrize("fuser", ["sum", "vote"])
def test_a_weight_of_0_switches_a_branch_off(fuser, simulate):
    def order(spec):
        enrolled = [simulate(person) for person in range(5)]
        return Pipeline(spec).fit(enrolled, list("abcde")).score(simulate(0, 1)).total.argsort()

    mixture = {"fuse": {fuser: {"weights": [0, 1]}}, "branches": ["ac-dct", "embedding"]}
    assert order(mixture).tolist() == order("embedding").tolist()
    with pytest.raises(EcgbioError, match="every weight is 0"):
        Pipeline(mixture | {"fuse": {fuser: {"weights": [0, 0]}}})


def test_a_majority_outvotes_one_confident_branch():
    branches = Fixed([[1, 0]]), Fixed([[1, 0]]), Fixed([[0, 99]])
    np.testing.assert_allclose(fused(Vote(), *branches).total, [2 / 3, 1 / 3], atol=1e-3)


def test_the_hierarchy_asks_its_second_level_only_about_the_candidates():
    split, second = Fixed([[3, 0, 1], [1, 0, 3]]), Fixed([[5, 9, 2], [5, 9, 2]])
    assert fused(Hierarchical(), Fixed([[0, 0, 1]] * 2), second).total.argmax() == 2
    restricted = fused(Hierarchical(refit=False), split, second)
    assert np.argsort(-restricted.total).tolist() == [0, 2, 1]
    assert restricted.values.argmax(axis=1).tolist() == [0, 0]
    assert second.refits == []
    assert fused(Hierarchical(), split, second).total.argmax() == 2
    assert second.refits == [[0, 2]]


def test_with_both_levels_evidence_the_second_cannot_overrule_a_clear_first():
    first = Fixed([[3, 1, 0]] * 3 + [[1, 3, 0]])
    second = Fixed([[0, 5, 1]] * 4)
    assert fused(Hierarchical(refit=False), first, second).total.argmax() == 1
    both = Hierarchical(refit=False, evidence="both", second_weight=0.25)
    # Three quarters of the first level's votes, 3:1, and a quarter of the second's, 0:4.
    np.testing.assert_allclose(fused(both, first, second).total, [9 / 16, 7 / 16, 0], atol=1e-4)


def test_with_both_levels_evidence_the_second_also_orders_those_without_a_vote():
    first, second = Fixed([[9, 1.1, 1, 0]]), Fixed([[9, 0, 8, 1]])
    for evidence, order in [("second", [0, 1, 2, 3]), ("both", [0, 2, 1, 3])]:
        total = fused(Hierarchical(evidence=evidence), first, second).total
        assert np.argsort(-total).tolist() == order


def test_with_both_levels_evidence_one_enrolled_person_can_be_verified():
    near, far_in_first, far_in_second = (
        fused(Hierarchical(evidence="both"), Fixed([[a]]), Fixed([[b]])).total[0]
        for a, b in [(-1, -1), (-5, -1), (-1, -5)]
    )
    assert near > far_in_second > far_in_first


MEAN = {"extract": "beat", "classify": "nearest"}
OWN_TOTALS = {"sum": {"totals": "own"}}


def total_of(spec, *probe):
    """Enrol one person at 0 and one at 10 in every branch, and score each branch's numbers."""

    def template(branches):
        return tuple(
            Features(np.c_[values], [[k, k + 1] for k in range(len(values))]) for values in branches
        )

    enrolled = [template([[place]] * len(probe)) for place in (0, 10)]
    return Pipeline(spec).fit(enrolled, "ab").score(template(probe)).total


# In these cases an averaging branch's impostors all score -10, so a probe at 5 gives it 5 for both
# people. A voting branch's totals at enrolment are 0 and 1, so a share s becomes (s - 0.5) / 0.5.


def test_sum_hears_a_branch_that_decides_by_vote():
    spec = {"fuse": OWN_TOTALS, "branches": [MEAN | {"decide": "vote"}, MEAN]}
    # Two of three rows are nearer to the first person, but their mean is beyond the second.
    expected = [(5 + 1 / 3) / 2, (5 - 1 / 3) / 2]
    assert total_of(spec, [4, 4, 100], [5]) == pytest.approx(expected, abs=1e-3)


def test_sum_hears_a_nested_vote():
    spec = {"fuse": OWN_TOTALS, "branches": [{"fuse": "vote", "branches": [MEAN] * 3}, MEAN]}
    expected = [(5 + 1 / 3) / 2, (5 - 1 / 3) / 2]
    assert total_of(spec, [4], [4], [100], [5]) == pytest.approx(expected, abs=1e-3)


def test_a_voting_branch_does_not_drown_a_confident_one():
    spec = {"fuse": OWN_TOTALS, "branches": [MEAN | {"decide": "vote"}, MEAN]}
    assert total_of(spec, [4], [9]) == pytest.approx([(1 + 1) / 2, (-1 + 9) / 2], abs=1e-3)


def test_sum_of_averaging_branches_is_the_mean_of_its_rows():
    spec = {"fuse": OWN_TOTALS, "branches": [MEAN, MEAN]}
    # The mean distances are 36 and 34 in the first branch.
    assert total_of(spec, [4, 4, 100], [5]) == pytest.approx([(-26 + 5) / 2, (-24 + 5) / 2])


def test_a_voting_branch_brings_its_order_on_the_scale_of_its_rows():
    class Voting(Fixed):
        def score(self, probe):
            return super().score(probe).voted()

    # The second person wins two of three rows, narrowly, and so gets the better mean, 3.
    found = fused(Sum(), Voting([[0, 1], [0, 1], [9, 1]]), Fixed([[1, 0]] * 3))
    assert found.total.tolist() == [(1 + 1) / 2, (3 + 0) / 2]


class Loud(Nearest):
    def score(self, values):
        return 1000 * super().score(values) + 7


@pytest.mark.parametrize("n_people", [1, 2, 6])
def test_a_branchs_scale_does_not_change_its_say(n_people, simulate):
    def totals(classifier):
        spec = {"fuse": "sum", "branches": [MEAN | {"classify": classifier}, "ac-dct"]}
        people = range(n_people)
        pipeline = Pipeline(spec).fit([simulate(n) for n in people], [str(n) for n in people])
        return [pipeline.score(simulate(n, 1)).total for n in (0, 7)]

    (genuine, stranger), loud = totals("nearest"), totals(Loud)
    np.testing.assert_allclose(loud, [genuine, stranger], atol=1e-3)
    assert genuine[0] > stranger[0]
