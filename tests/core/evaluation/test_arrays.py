import numpy as np
import pandas as pd
import pytest
import torch

from ecgbio import EcgbioError, equal_error_rate, evaluate_scores

SCORES = [[0.9, 0.2], [0.3, 0.8]]


def test_a_masked_score_is_a_comparison_that_could_not_be_made():
    masked = np.ma.array(SCORES, mask=[[True, False], [False, False]])
    assert evaluate_scores(masked, ["a", "b"], ["a", "b"]).rank1 == 0.5
    assert equal_error_rate([0.5], np.ma.array([0.1, 0.9], mask=[False, True])) == 0


def test_tensors_serve_as_scores_and_as_names():
    scores, names = torch.tensor(SCORES, requires_grad=True), torch.tensor([7, 3])
    assert evaluate_scores(scores, names, names[:, None]).rank1 == 1


def test_the_columns_of_a_frame_are_known_by_their_names():
    table = pd.DataFrame(SCORES, columns=["a", "b"], index=["a", "b"])
    assert evaluate_scores(table, ["b", "a"], ["a", "b"]).rank1 == 1
    assert evaluate_scores(pd.DataFrame(SCORES), [1, 0], [1, 0]).rank1 == 1
    with pytest.raises(EcgbioError, match="not among subjects: b"):
        evaluate_scores(table, ["a", "c"], ["a", "c"])
    with pytest.raises(EcgbioError, match="another order"):
        evaluate_scores(table, ["a", "b"], ["b", "a"])
