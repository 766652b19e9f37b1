import numpy as np
import pytest

from ecgbio._report.details import _spread


@pytest.mark.parametrize(
    ("errors", "named"),
    [
        ([0] * 8, None),
        ([1] * 8, None),
        ([1] * 7 + [0], None),
        ([1] * 7 + [2], "h (2/2)"),
        ([0] * 6 + [1, 1], "g (1/2), h (1/2)"),
    ],
)
def test_people_who_tie_with_the_rest_are_not_called_the_hardest(errors, named):
    rows = _spread("row", "abcdefgh", np.array(errors, float), np.full(8, 2.0))
    assert [row[-1] for row in rows] == ([named] if named else [])
