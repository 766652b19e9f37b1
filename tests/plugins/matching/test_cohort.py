import numpy as np
import pytest

import ecgbio
from ecgbio_plugins.matching.cohort import ScoreNorm
from tests.plugins.matching.training_rows import trained


@pytest.mark.parametrize(("side", "expected"), [("subject", 3), ("probe", 1.5), ("both", 2.25)])
def test_score_norm_by_hand(side, expected):
    stage = trained(ScoreNorm("euclidean", side, top=4), [[-3], [-3], [5], [5], [99]], range(5))
    stage.fit(np.array([[0.0]]), np.array([0]))
    # The subject at 0 scores -4 ± 1 against the four nearest, and the probe at -1 scores -4 ± 2.
    assert stage.score(np.array([[-1.0]])) == pytest.approx(expected)


def test_score_norm_of_cosines_ignores_size():
    rng = np.random.default_rng(0)
    stage = trained(ScoreNorm(), rng.normal(size=(9, 4)), range(9))
    stage.fit(rows := rng.normal(size=(3, 4)), np.arange(3))
    assert stage.score(rows).argmax(axis=1).tolist() == [0, 1, 2]
    np.testing.assert_allclose(stage.score(7 * rows), stage.score(rows))


def test_score_norm_needs_a_cohort():
    with pytest.raises(ecgbio.EcgbioError, match="at least 3 training people, and has 2"):
        trained(ScoreNorm(), np.eye(2), [0, 1])
