from contextlib import suppress

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import ecgbio
from ecgbio_plugins.matching.classifiers import Cosine
from ecgbio_plugins.matching.visits import Plda, Wccn
from tests.plugins.matching.training_rows import trained


def visits_of(n_people, rng):
    """Two visits each. Four features belong to the person, and twelve as large to the day."""
    personal = rng.normal(size=(n_people, 1, 4)) + 0.05 * rng.normal(size=(n_people, 2, 4))
    return np.concatenate([personal, rng.normal(size=(n_people, 2, 12))], axis=2)


def rank1(classifier, visits, project=lambda rows: rows):
    people = np.arange(len(visits))
    classifier.fit(project(visits[:, 0]), people)
    return np.mean(classifier.score(project(visits[:, 1])).argmax(axis=1) == people)


@pytest.mark.parametrize("method", ["wccn", "plda"])
def test_what_training_gains_disappears_with_shuffled_labels(method):
    rng = np.random.default_rng(0)
    rows, tested = visits_of(300, rng).reshape(600, -1), visits_of(50, rng)

    def after_training(people):
        if method == "plda":
            return rank1(trained(Plda(0.01), rows, people), tested)
        return rank1(Cosine(), tested, trained(Wccn(0.01), rows, people).transform)

    people, untrained = np.arange(600) // 2, rank1(Cosine(), tested)
    assert untrained < 0.3
    assert after_training(people) > 0.8
    assert after_training(rng.permutation(people)) < untrained + 0.1


def test_wccn_by_hand():
    # Two people change by 4 along x, and two by 2 along y: the variances are 4 and 1.
    rows = [[2, 0], [-2, 0], [12, 0], [8, 0], [-5, 1], [-5, -1], [-5, 1], [-5, -1]]
    stage = trained(Wccn(shrinkage=0.4), rows, [0, 0, 1, 1, 2, 2, 3, 3])
    # Shrinkage adds 0.4 of their mean, which is 1.
    np.testing.assert_allclose(stage.whitening_, np.diag([5**-0.5, 2**-0.5]), atol=1e-12)
    np.testing.assert_allclose(stage.transform(np.array([[3 * 5**0.5, 4 * 2**0.5]])), [[0.6, 0.8]])


def test_a_visit_counts_once_however_many_rows_it_has():
    rows = np.random.default_rng(0).normal(size=(12, 3))
    people, visits = np.arange(12) // 4, np.arange(12) // 2
    more = [*range(12), *[0, 1] * 20]
    once, often = (
        trained(Wccn(), rows, people, visits),
        trained(Wccn(), rows[more], people[more], visits[more]),
    )
    np.testing.assert_allclose(often.transform(rows), once.transform(rows))


def test_plda_is_the_ratio_of_two_normal_densities():
    rng = np.random.default_rng(0)
    visits = (2 * rng.normal(size=(40, 1, 3)) + rng.normal(size=(40, 2, 3))) @ rng.normal(
        size=(3, 3)
    )
    stage = trained(Plda(shrinkage=1e-12), visits.reshape(80, 3), np.arange(80) // 2)
    enrolled, probes = rng.normal(size=(2, 4, 3))
    stage.fit(enrolled, np.arange(4))

    change = visits[:, 0] - visits[:, 1]
    between, mean = np.cov(visits.mean(axis=1).T), visits.mean(axis=(0, 1))
    total = between + change.T @ change / 80
    pair = multivariate_normal([*mean, *mean], np.block([[total, between], [between, total]]))
    alone = multivariate_normal(mean, total)
    expected = [
        [pair.logpdf([*p, *e]) - alone.logpdf(p) - alone.logpdf(e) for e in enrolled]
        for p in probes
    ]
    np.testing.assert_allclose(stage.score(probes), expected, atol=1e-6)


@pytest.mark.parametrize("stage", [Wccn, Plda])
@pytest.mark.parametrize(
    ("rows", "people", "visits", "complaint"),
    [
        (np.eye(4), [0, 0, 1, 1], None, "at least 3 training people, and has 2"),
        (np.eye(6), [0, 0, 1, 1, 2, 2], [0, 0, 1, 1, 2, 2], "none of the 3 came on a second day"),
        (np.eye(5), [0, 0, 1, 1, 2], None, "2 of the 3 came on a second day"),
        (np.eye(3).repeat(2, axis=0), [0, 0, 1, 1, 2, 2], None, "gave the same features"),
    ],
)
def test_training_people_who_cannot_teach_are_refused(stage, rows, people, visits, complaint):
    with pytest.raises(ecgbio.EcgbioError, match=complaint):
        trained(stage(), rows, people, visits)


@pytest.mark.slow
def test_on_heartprint_wccn_gains_on_unseen_people_and_most_with_true_labels(heartprint):
    plain = ecgbio.Pipeline("beat-wccn").spec | {"project": []}
    extract, found = ecgbio.Pipeline(plain).extract, []
    for entry in ecgbio.entries("heartprint:part=train"):
        with suppress(ecgbio.UnusableSignal):
            found.append(
                (extract(entry.load())[0].values[0], entry.subject, entry.date.toordinal())
            )
    rows, names, days = map(np.array, zip(*found, strict=True))
    people = np.unique(names, return_inverse=True)[1]
    visits = np.unique([people, days], axis=1, return_inverse=True)[1].ravel()
    first_day = days == [days[people == person].min() for person in people]

    def by_five_folds(projection_from):
        right = []
        for fold in range(5):
            tested, classifier = people % 5 == fold, Cosine()
            projected = projection_from(np.flatnonzero(~tested))(rows)
            classifier.fit(projected[tested & first_day], people[tested & first_day] // 5)
            winners = classifier.score(projected[tested & ~first_day]).argmax(axis=1)
            right += list(winners == people[tested & ~first_day] // 5)
        return np.mean(right)

    def wccn(labelled_as):
        def projection_from(taught):
            labels = labelled_as(taught)
            return trained(Wccn(), rows[taught], people[labels], visits[labels]).transform

        return projection_from

    untrained, true = by_five_folds(lambda taught: np.array), by_five_folds(wccn(np.array))
    shuffled = by_five_folds(wccn(np.random.default_rng(0).permutation))
    assert true > untrained + 0.15
    # Shuffled labels still show which directions are large, and evening those out, which
    # needs no labels, is most of the gain on real beats.
    assert shuffled < true - 0.02
