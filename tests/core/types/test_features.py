import numpy as np

from ecgbio import Features, Scores


def test_rows_align_by_overlap_or_nearness():
    windows = Features([[10], [20]], [[0, 4], [4, 8]])
    beats = Features(np.zeros((3, 1)), [[1, 2], [3.75, 4.75], [9, 10]])
    assert windows.aligned_to(beats).tolist() == [[10], [17.5], [20]]


def test_votes_decide_and_scores_only_break_ties():
    scores = Scores([[1, 0, -9], [1, 0, -5], [0, 90, -7]], np.zeros((3, 2))).voted()
    np.testing.assert_allclose(scores.total, [2 / 3, 1 / 3, 0], atol=1e-3)
    tied = Scores([[1, 0], [0, 5]], np.zeros((2, 2))).voted()
    assert tied.total[1] > tied.total[0]
