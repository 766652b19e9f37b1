import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import ecgbio
from ecgbio.testing import check_plugin
from ecgbio_survey.chan import WaveletDistance
from ecgbio_survey.coutinho import ZivMerhav
from ecgbio_survey.ghofrani import ArPsd
from ecgbio_survey.odinaka import LikelihoodRatio
from ecgbio_survey.wuebbeler import HeartVector


def test_keeps_the_plugin_contract():
    check_plugin("survey")


@pytest.mark.parametrize("name", ["odinaka", "ye", "ghofrani", "wuebbeler"])
def test_recognises_people_better_than_chance(name):
    results = ecgbio.compare(name, "simulated:people=10,days=2,leads=2", cache=False)
    assert results.rank1[0] >= 0.4


def test_wavelet_distance_by_hand():
    classifier = WaveletDistance(floor=1)
    classifier.fit(np.array([[1.0, -1.0], [-1.0, 1.0]]), np.array([0, 1]))
    assert classifier.score(np.array([[4.0, 0.5]])).tolist() == [[-(0.75 + 1.5), -(1.25 + 0.5)]]


def test_cross_parsing_agrees_with_a_plain_string_search():
    rng = np.random.default_rng(0)
    enrolled, probes = rng.integers(4, size=(6, 30)), rng.integers(4, size=(3, 30))
    classifier = ZivMerhav(levels=4)
    classifier.fit(enrolled.astype(float), np.repeat([0, 1], 3))

    def phrases(row, rows):
        text, book, count = bytes(row.tolist()), b"|".join(bytes(r.tolist()) for r in rows), 0
        while text:
            text, count = text[max(n for n in range(1, 9) if text[:n] in book) :], count + 1
        return count

    expected = [[phrases(row, enrolled[:3]), phrases(row, enrolled[3:])] for row in probes]
    np.testing.assert_allclose(-30 * classifier.score(probes.astype(float)), expected)


def test_likelihood_ratio_is_that_of_two_normals():
    values = np.random.default_rng(0).normal([[0]] * 20_000 + [[3]] * 20_000)
    classifier = LikelihoodRatio()
    classifier.fit(values, np.repeat([0, 1], 20_000))
    expected = norm.logpdf(1, [0, 3]) - norm.logpdf(1, 1.5, np.sqrt(3.25))
    np.testing.assert_allclose(classifier.score(np.array([[1.0]]))[0], expected, atol=0.05)


def test_autoregression_recovers_a_known_model():
    x = lfilter([1], [1, -0.9, 0.4], np.random.default_rng(0).normal(size=20_000))
    rows = ArPsd(window_s=200).extract(ecgbio.Recording(x, 100)).values
    np.testing.assert_allclose(rows[0, :4], [0.9, -0.4, 0, 0], atol=0.03)


def test_a_vector_along_lead_one_has_no_vertical_part():
    one = np.sin(np.arange(2000) / 9)
    recording = ecgbio.Recording(np.array([one, one / 2]), 500, peaks_s=np.array([2.0]))
    horizontal, vertical = HeartVector().extract(recording).values.reshape(3, 2, -1)[0]
    np.testing.assert_allclose(horizontal, one[975:1025], atol=1e-9)
    np.testing.assert_allclose(vertical, 0, atol=1e-9)
