import numpy as np
import pytest

from ecgbio._gallery.decisions import best_places


@pytest.mark.parametrize("size", [1, 7, 50_000])
def test_the_best_scores_are_those_of_a_full_sort(size):
    scores = np.random.default_rng(0).integers(1000, size=size).astype(float)
    assert best_places(scores, 9).tolist() == np.argsort(-scores, kind="stable")[:9].tolist()
