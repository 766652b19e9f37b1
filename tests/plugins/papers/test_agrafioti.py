import numpy as np
import pytest
from scipy.linalg import eigh

import ecgbio
from ecgbio import EcgbioError, Pipeline
from ecgbio_plugins.agrafioti.population import shipped_strangers
from ecgbio_plugins.agrafioti.stages import PersonalLda


def scores(values, labels, **parameters):
    classifier = PersonalLda(**parameters)
    classifier.fit(values, labels)
    return classifier.score(values)


def test_a_personal_lda_is_the_lda_of_the_population_and_that_person():
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(6), 10)
    values = 3 * rng.normal(size=(6, 4))[labels] + rng.normal(size=(60, 4))
    classifier = PersonalLda(population_size=5, components=2, shrinkage=1e-12)
    classifier.fit_background(values[10:], labels[10:] - 1)
    classifier.fit(values[:10], labels[:10])
    means = values.reshape(6, 10, 4).mean(axis=1)
    within = (values - means[labels]).T @ (values - means[labels]) / 54
    axes = eigh(np.cov(means.T), within)[1][:, -2:]
    expected = -np.linalg.norm((values - means[0]) @ axes, axis=1)
    np.testing.assert_allclose(classifier.score(values)[:, 0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("people", "windows", "width", "same_as"),
    [
        (10, 4, 19, {"population": "enrolled"}),
        (9, 4, 19, {"population": "cinc2017", "shrinkage": 1e-3}),
        (30, 1, 19, {"population": "cinc2017", "shrinkage": 1e-3}),
        (3, 4, 7, {"population": "enrolled"}),  # the shipped statistics do not fit
    ],
)
def test_auto_takes_the_enrolled_people_when_there_are_enough(people, windows, width, same_as):
    values = shipped_strangers()[: people * windows, :width]
    labels = np.repeat(np.arange(people), windows)
    auto = scores(values, labels, population="auto")
    np.testing.assert_array_equal(auto, scores(values, labels, **same_as))


def test_a_trained_population_serves_as_the_same_people_in_the_background_do(simulate, tmp_path):
    others = ecgbio.entries("simulated:people=14,days=1,records=1,seconds=15,fs=250")[2:]
    ecgbio.train("ac-lda", others, out=tmp_path)
    trained = Pipeline(tmp_path / "spec.yaml").fit([simulate()], ["a"])
    with_background = Pipeline("ac-lda").fit(
        [simulate()], ["a"], background=[entry.load() for entry in others]
    )
    untrained = Pipeline("ac-lda").fit([simulate()], ["a"])
    learned, expected, shipped = (
        pipeline.score(simulate(1)).total for pipeline in (trained, with_background, untrained)
    )
    assert learned == pytest.approx(expected)
    assert learned != pytest.approx(shipped, rel=0.05)


def test_too_few_people_make_no_population():
    with pytest.raises(EcgbioError, match="at least 10 people"):
        ecgbio.train("ac-lda", "simulated:people=4,days=1,records=1,seconds=15")


@pytest.mark.parametrize(("personal", "farthest"), [(False, 25.188**0.5), (True, 2.5188**0.5)])
def test_a_user_far_from_all_strangers_gets_no_lax_threshold(personal, farthest):
    classifier = PersonalLda("auto", personal=personal)
    classifier.fit(shipped_strangers()[:1] + 100, np.array([0]))
    # 25.188 is the tabulated 99.5% point of chi-squared with ten degrees of freedom.
    assert classifier.stranger_scores() == pytest.approx(-farthest, rel=1e-4)


def test_one_user_on_a_card_is_verified_without_any_other_data(ecgid, cli):
    annas_files = [ecgid / f"Person_03/rec_{n}.hea" for n in (1, 2)]
    assert cli("enroll", "card.db", "anna", annas_files[0], "--pipeline", "ac-lda").code == 0
    assert cli("verify", "card.db", "anna", annas_files[1]).code == 0
    impostors = [ecgid / f"Person_{n}/rec_1.hea" for n in range(10, 20)]
    ran = cli("verify", "card.db", "anna", *impostors, "--json")
    assert [decision["accepted"] for decision in ran.json] == [False] * 10
