import numpy as np
import pytest

from ecgbio import Pipeline, Recording
from ecgbio_plugins.tseng.classifiers import RankDistance
from ecgbio_plugins.tseng.extractors import Pattern, Shape, word_frequencies
from tests.plugins.papers.drawn_beats import DRAWN, T


def test_shape_slides_its_group_and_skips_a_missed_beat():
    rows = Shape(group=3, length=100).extract(DRAWN.replace(peaks_s=np.delete(DRAWN.peaks_s, 8)))
    assert rows.spans_s[[0, -1]].tolist() == [[0.5, 3.5], [4.5, 7.5]]
    np.testing.assert_allclose(rows.values[0], DRAWN.signal[250:750:5], atol=1e-6)


def test_words_and_the_rank_distance_by_hand():
    x = np.array([[1, 3, 2, 4, 5, 0]])
    assert word_frequencies(x, 1, 2).tolist() == [[0, 0.25, 0.5, 0.25]]  # 1 0 1 1 0
    assert word_frequencies(x, 2, 1).tolist() == [[0.25, 0.75]]
    classifier = RankDistance()
    classifier.fit(np.array([[0.4, 0.3, 0.2, 0.1]]), np.array([0]))
    expected = (3 * 0.04 + 0.06 + 0.06 + 3 * 0.04) / (3 * 0.2)
    assert classifier.score(np.array([[0.1, 0.2, 0.3, 0.4]]))[0, 0] == pytest.approx(-expected)


def test_patterns_need_no_beats():
    assert Pattern().extract(Recording(np.sin(20 * T), 500)).spans_s.tolist() == [[0, 10]]
    for name in ("pattern-nn", "pattern-gabpnn", "rbp"):
        assert "qrs" not in str(Pipeline(name).spec["preprocess"])
