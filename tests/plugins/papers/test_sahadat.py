import pytest

from ecgbio_plugins.sahadat.stages import Template
from tests.plugins.papers.drawn_beats import DRAWN


def test_the_template_and_its_features_on_a_drawn_beat():
    row = Template().extract(DRAWN).values[4]
    assert (len(row), row[:150].min(), row[:150].max()) == pytest.approx((162, 0, 1))
    assert row[150:154] == pytest.approx([1, 0.03, 0.19, 0.26], abs=0.004)
    assert row[154:158] == pytest.approx([1, 0, 0.4 / 1.25, 0.55 / 1.25], abs=0.01)
    assert Template(25, "none").extract(DRAWN).values.shape[1] == 6
