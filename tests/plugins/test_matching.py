import numpy as np
import pytest
from sklearn import decomposition, discriminant_analysis, linear_model, multiclass, svm

from ecgbio import Branch, Scores
from ecgbio_plugins.matching import classifiers, estimators, fusers, projections, wilks

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(np.repeat(np.arange(4), 30))
VALUES = (RNG.normal(size=(4, 6))[LABELS] + RNG.normal(size=(120, 6))) @ RNG.normal(size=(6, 6))


def fit(stage, values=VALUES):
    stage.fit(values, LABELS)
    return stage


def test_pca_agrees_with_scikit_learn():
    expected = decomposition.PCA(0.95).fit_transform(VALUES)
    np.testing.assert_allclose(
        abs(fit(projections.Pca(0.95)).transform(VALUES)), abs(expected), atol=1e-9
    )


def test_both_ldas_agree_with_scikit_learn():
    theirs = discriminant_analysis.LinearDiscriminantAnalysis().fit(VALUES, LABELS)
    assert (fit(classifiers.Lda(1e-9)).score(VALUES).argmax(axis=1) == theirs.predict(VALUES)).all()
    ours = fit(projections.Lda(shrinkage=1e-9)).transform(VALUES)
    np.testing.assert_allclose(
        abs(np.diag(np.corrcoef(ours.T, theirs.transform(VALUES).T), 3)), 1, atol=1e-4
    )


@pytest.mark.parametrize("kernel", ["poly", "rbf", "linear"])
@pytest.mark.parametrize("rows", [10, 6000])
def test_svm_agrees_with_scikit_learn(kernel, rows, monkeypatch):
    monkeypatch.setattr(classifiers, "_CACHED_KERNEL_ROWS", rows)
    machine = svm.SVC(C=10, kernel=kernel, coef0=1, gamma=1 / VALUES.var(axis=0).sum())
    expected = multiclass.OneVsRestClassifier(machine).fit(VALUES, LABELS).decision_function(VALUES)
    np.testing.assert_allclose(fit(classifiers.Svm(kernel)).score(VALUES), expected, atol=0.02)


@pytest.mark.parametrize("labels", [LABELS, LABELS % 2])
def test_logistic_regression_and_named_estimators_agree_with_scikit_learn(labels):
    theirs = linear_model.LogisticRegression(max_iter=300).fit(VALUES, labels)
    ours, named = (
        classifiers.LogisticRegression(),
        estimators.Estimator("LogisticRegression", {"max_iter": 300}),
    )
    for stage in (ours, named):
        stage.fit(VALUES, labels)
    np.testing.assert_allclose(ours.score(VALUES), theirs.predict_log_proba(VALUES), atol=1e-6)
    assert (named.score(VALUES).argmax(axis=1) == theirs.predict(VALUES)).all()


def test_wilks_ends_where_determinants_say_no_step_is_left():
    values = np.column_stack(
        [VALUES, RNG.normal(size=(120, 5)), VALUES[:, 0] + RNG.normal(size=120)]
    )
    chosen = set(fit(wilks.Wilks(), values).selected_.tolist())

    def lambda_(columns):
        x = values[:, sorted(columns)]
        within = x - np.array([x[k == LABELS].mean(axis=0) for k in range(4)])[LABELS]
        return np.linalg.det(within.T @ within) / np.linalg.det(
            (x - x.mean(axis=0)).T @ (x - x.mean(axis=0))
        )

    def partial_f(others, feature):
        return (lambda_(others) / lambda_(others | {feature}) - 1) * (120 - 4 - len(others)) / 3

    assert 2 <= len(chosen) <= 7
    assert all(partial_f(chosen - {k}, k) >= 2.71 for k in chosen)
    assert all(partial_f(chosen, k) < 3.84 for k in set(range(12)) - chosen)


def test_wilks_takes_no_copy_and_no_constant():
    selected = fit(
        wilks.Wilks(), np.column_stack([VALUES[:, 0], 2 * VALUES[:, 0], np.ones(120)])
    ).selected_
    assert selected.tolist() in ([0], [1])


class Fixed(Branch):
    def __init__(self, rows, impostors=(-1, 1)):
        self.rows, self.impostors, self.refits = np.array(rows, float), np.array(impostors), []

    def score(self, probe):
        return Scores(self.rows, [[k, k + 1] for k in range(len(self.rows))])

    def refit(self, subjects):
        self.refits.append(list(subjects))
        return Fixed(-self.rows[:, subjects])

    def impostor_scores(self):
        return self.impostors


def fused(fuser, *branches):
    fuser.fit(branches)
    return fuser.fuse(branches, None)


def test_sum_normalises_and_weighs():
    found = fused(fusers.Sum((3, 1)), Fixed([[1, 0]]), Fixed([[100, 500]], (0, 200)))
    assert found.total.tolist() == [0.75, 1.0]


def test_a_majority_outvotes_one_confident_branch():
    branches = Fixed([[1, 0]]), Fixed([[1, 0]]), Fixed([[0, 99]])
    np.testing.assert_allclose(fused(fusers.Vote(), *branches).total, [2 / 3, 1 / 3], atol=1e-3)


def test_the_hierarchy_asks_its_second_level_only_about_the_candidates():
    split, second = Fixed([[3, 0, 1], [1, 0, 3]]), Fixed([[5, 9, 2], [5, 9, 2]])
    assert fused(fusers.Hierarchical(), Fixed([[0, 0, 1]] * 2), second).total.argmax() == 2
    restricted = fused(fusers.Hierarchical(refit=False), split, second)
    assert np.argsort(-restricted.total).tolist() == [0, 2, 1]
    assert restricted.values.argmax(axis=1).tolist() == [0, 0]
    assert second.refits == []
    assert fused(fusers.Hierarchical(), split, second).total.argmax() == 2
    assert second.refits == [[0, 2]]


@pytest.mark.parametrize("offset", [0, 100, 1e9])
def test_nearest_among_many_rows_keeps_its_digits_and_its_ties(monkeypatch, offset):
    monkeypatch.setattr(classifiers, "_PRODUCT_ROWS", 1)
    rows = VALUES + offset
    rows[LABELS == 3] = rows[LABELS == 0]
    probes = np.vstack([rows[:20], rows[:20] + RNG.normal(size=(20, 6))])
    apart = np.linalg.norm(probes[:, None] - rows, axis=2)
    expected = -np.column_stack([apart[:, k == LABELS].min(axis=1) for k in range(4)])
    stage = fit(classifiers.Nearest(), 2 * rows)
    stage.score(probes)
    scores = fit(stage, rows).score(probes)
    np.testing.assert_allclose(scores, expected, rtol=1e-9)
    twins_win = expected.argmax(axis=1) == 0
    assert twins_win.any()
    np.testing.assert_array_equal(scores[twins_win, 0], scores[twins_win, 3])
