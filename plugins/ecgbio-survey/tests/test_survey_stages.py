"""The shared stages, against cases that can be worked by hand or by another library."""

import numpy as np
import pytest
from scipy.special import eval_hermite, log_softmax
from scipy.stats import multivariate_normal
from sklearn.neural_network import MLPClassifier

import ecgbio
from ecgbio_survey.classifiers import BackpropNet, GaussianBayes
from ecgbio_survey.coutinho import ZivMerhav
from ecgbio_survey.fatemian import WaveletScales
from ecgbio_survey.fiducial import StretchedWaves, WaveMeasures
from ecgbio_survey.li import AdaptedMixture
from ecgbio_survey.transforms import HermiteTerms, SectionSpectra
from ecgbio_survey.venkatesh import WarpedTemplate
from ecgbio_survey.waves import locate_waves


def drawn(t_end_s=0.36, rr_s=1.0, t_height=0.3):
    """Beats of straight lines, with a P wave from -0.2 to -0.1 s and a QRS from -0.04 to 0.05 s."""
    p = [(-0.2, 0), (-0.15, 0.15), (-0.1, 0)]
    qrs = [(-0.04, 0), (-0.024, -0.2), (0, 1), (0.03, -0.4), (0.05, 0)]
    t = [(0.05 + 0.4 * (t_end_s - 0.05), 0), (0.05 + 0.7 * (t_end_s - 0.05), t_height)]
    times = (np.arange(5000) / 500 + 0.3) % rr_s - 0.3
    signal = np.interp(times, *np.transpose([*p, *qrs, *t, (t_end_s, 0)]))
    return ecgbio.Recording(signal, 500, peaks_s=rr_s * np.arange(1, 9))


@pytest.mark.parametrize("t_height", [0.3, -0.3])
def test_waves_are_found_where_they_were_drawn(t_height):
    waves = locate_waves(drawn(t_height=t_height))
    expected = {"p_onset": -0.2, "p": -0.15, "p_end": -0.1, "qrs_onset": -0.04, "q": -0.024}
    expected |= {"s": 0.03, "qrs_end": 0.05, "t": 0.267, "t_end": 0.36}
    found = {point: waves.seconds("r", point).mean() for point in expected}
    assert found == pytest.approx(expected, abs=0.008)


def test_measures_by_hand():
    stage = WaveMeasures([("q", "s")], [("r", "s")], [("r", "s")], ["area"], per_cycle=True)
    area = (0.024 * 0.2 + 0.054 * 1.2) / 2
    expected = [0.054 / 0.8, 1.4, -1.4 / 0.03 * 0.8, area]
    np.testing.assert_allclose(stage.extract(drawn(rr_s=0.8)).values[3], expected, rtol=1e-6)


def test_stretching_undoes_a_shorter_qt():
    def gap(stage):
        slow, fast = (stage.extract(r).values[3] for r in (drawn(), drawn(0.3, rr_s=0.7)))
        return np.abs(slow - fast).max()

    assert gap(StretchedWaves(["t"])) < 0.03
    assert gap(StretchedWaves(["t"], t_end="framingham")) < 0.06  # it expects 46 ms of the 60


def test_wavelet_scales_keep_the_heartbeats_band_in_place():
    t = np.arange(10_000) / 500
    wanted = np.sin(2 * np.pi * 8 * t)
    noisy = wanted + 5 + np.sin(2 * np.pi * 0.1 * t) + np.sin(2 * np.pi * 100 * t)
    cleaned = WaveletScales().process(ecgbio.Recording(noisy, 500)).signal
    np.testing.assert_allclose(cleaned[2000:-2000], wanted[2000:-2000], atol=0.02)


def test_a_hermite_function_has_one_term():
    t = np.linspace(-10, 10, 175)
    function = eval_hermite(3, t) * np.exp(-(t**2) / 2)
    terms = HermiteTerms(terms=6).transform(function[None] / np.linalg.norm(function))
    np.testing.assert_allclose(terms, [[0, 0, 0, 1, 0, 0]], atol=1e-9)


def test_each_section_has_its_own_spectrum():
    row = np.concatenate([np.ones(4), [1, 0, -1, 0]])
    spectra = SectionSpectra(sections=2, terms=2).transform(row[None])
    np.testing.assert_allclose(spectra, [[2, 0, 0, 1]], atol=1e-12)


def test_warping_forgives_a_shift_within_its_band():
    classifier = WarpedTemplate(band=0.2)
    classifier.fit(np.array([[0, 0, 1, 0, 0.0], [0, 0, 3, 0, 0]]), np.array([0, 1]))
    scores = classifier.score(np.array([[0, 1, 0, 0, 0.0], [1, 0, 0, 0, 0]]))
    np.testing.assert_allclose(scores, -np.sqrt([[0, 4], [2, 10]]))


@pytest.fixture
def rows():
    labels = np.repeat([0, 1, 2], 30)
    return np.random.default_rng(0).normal(labels[:, None], 1 + labels[:, None], (90, 2)), labels


def test_bayes_agrees_with_scipys_densities(rows):
    values, labels = rows
    classifier = GaussianBayes(pooling=1e-9)
    classifier.fit(values, labels)
    densities = [
        multivariate_normal(group.mean(axis=0), np.cov(group.T, bias=True)).logpdf(values)
        for group in values.reshape(3, 30, 2)
    ]
    expected = log_softmax(np.transpose(densities), axis=1)
    np.testing.assert_allclose(classifier.score(values), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n_rows", [60, 90])
def test_the_network_scores_as_scikit_learn_does(rows, n_rows):
    values, labels = (part[:n_rows] for part in rows)
    classifier = BackpropNet(units=3, steps=10)
    classifier.fit(values, labels)
    theirs = MLPClassifier((3,), "tanh", solver="lbfgs", alpha=1, max_iter=10, random_state=0)
    expected = theirs.fit(values, labels).predict_log_proba(values)
    np.testing.assert_allclose(classifier.score(values), expected)


def test_a_mixture_of_one_moves_its_mean_by_the_relevance():
    classifier = AdaptedMixture(components=1, relevance=2)
    classifier.fit(np.array([[-1.0], [-1], [1], [1]]), np.array([0, 0, 1, 1]))
    # Everybody is N(0, 1), and the subjects are N(-0.5, 1) and N(0.5, 1).
    np.testing.assert_allclose(classifier.score(np.array([[1.0]])), [[-0.625, 0.375]], atol=1e-3)


@pytest.mark.parametrize(("relative", "wins"), [(False, (0.95, 1)), (True, (0.3, 0.7))])
def test_more_enrolled_beats_win_only_without_relative(relative, wins):
    """Both people's rows are the same noise, so each should win half of the probes."""
    noise = np.random.default_rng(0).random((420, 60))
    classifier = ZivMerhav(levels=8, relative=relative)
    classifier.fit(noise[:220], np.repeat([0, 1], [20, 200]))
    assert wins[0] <= classifier.score(noise[220:]).argmax(axis=1).mean() <= wins[1]
