import numpy as np
import pytest
from sklearn import decomposition, discriminant_analysis, linear_model, multiclass, svm

from ecgbio import EcgbioError, Pipeline, RowByRow
from ecgbio_plugins.matching import classifiers, estimators, projections, wilks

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


@pytest.mark.parametrize(
    "stage", [projections.Pca(), projections.Pca(components=9), projections.Scale()]
)
@pytest.mark.parametrize("rows", [[[1, 2, 3]], [[1, 2, 3]] * 5, [[1]]])
def test_rows_without_variance_project_to_zero(stage, rows):
    rows = np.array(rows, float)
    stage.fit(rows, np.zeros(len(rows), int))
    assert stage.transform(rows).size
    assert not stage.transform(rows).any()


def test_pca_finds_a_line_far_from_the_origin():
    line = 1e9 + np.outer([-1, 0, 1], [3, 4])
    stage = projections.Pca()
    stage.fit(line, np.arange(3))
    np.testing.assert_allclose(abs(stage.transform(line)), [[5], [0], [5]], atol=1e-9)


def test_scale_standardises_and_leaves_a_constant_alone():
    stage = projections.Scale()
    stage.fit(np.array([[1, 0.1], [5, 0.1]]), np.arange(2))
    np.testing.assert_allclose(stage.transform(np.array([[7, 1.1]])), [[2, 1]])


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
    theirs = linear_model.LogisticRegression(solver="newton-cg", tol=1e-10).fit(VALUES, labels)
    ours, named = (
        classifiers.LogisticRegression(),
        estimators.Estimator("LogisticRegression", {"max_iter": 300}),
    )
    for stage in (ours, named):
        stage.fit(VALUES, labels)
    np.testing.assert_allclose(ours.score(VALUES), theirs.predict_log_proba(VALUES), atol=1e-6)
    assert (named.score(VALUES).argmax(axis=1) == theirs.predict(VALUES)).all()


def test_logistic_regression_minimises_its_penalised_loss():
    """At the minimum, the weights are `c` times the likelihood's gradient."""
    stage = fit(classifiers.LogisticRegression(c=0.05))
    errors = np.eye(4)[LABELS] - np.exp(stage.score(VALUES))
    np.testing.assert_allclose(stage.weights_[:, :-1], 0.05 * errors.T @ VALUES, atol=1e-6)


@pytest.mark.parametrize(
    ("place", "estimator", "params", "complaint"),
    [
        ("classify", "SVC", {"c": -1}, "'C' parameter of SVC must be"),
        ("classify", "SVC", {"colour": 1}, "Invalid parameter 'colour'"),
        ("project", "FastICA", {"n_components": "many"}, "'n_components' parameter of FastICA"),
    ],
)
def test_a_named_estimators_bad_parameter_is_refused_with_the_spec(
    place, estimator, params, complaint
):
    step = {"sklearn": {"estimator": estimator, "params": params}}
    spec = {"extract": "beat", "classify": "nearest", place: [step] if place == "project" else step}
    with pytest.raises(EcgbioError, match=complaint):
        Pipeline(spec)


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


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_nearest_in_single_precision_still_votes_exactly(monkeypatch, unit):
    rng = np.random.default_rng(1)
    labels = np.repeat(np.arange(600), rng.integers(1, 9, 600))
    rows = rng.normal(size=(len(labels), 5))
    # Rows come in twins, of two subjects, that are too close for single precision to tell apart.
    half = len(rows) // 2
    rows[::-1][:half] = rows[:half] + 1e-7 * rng.normal(size=(half, 5))
    probes = np.vstack([rows[[0, -1]], rng.normal(size=(300, 5))])
    direct, quick = classifiers.Nearest(), classifiers.Nearest()
    for stage in (direct, quick):
        stage.fit(unit * rows, labels)
    expected = direct.score(unit * probes)
    monkeypatch.setattr(classifiers, "_PRODUCT_ROWS", 1)
    monkeypatch.setattr(classifiers, "_SINGLE_PRECISION_ROWS", 1)
    scores = quick.score(unit * probes)
    assert scores[:2].argmax(axis=1).tolist() == [0, 599]
    np.testing.assert_array_equal(scores.argmax(axis=1), expected.argmax(axis=1))
    np.testing.assert_array_equal(scores.max(axis=1), expected.max(axis=1))
    np.testing.assert_allclose(scores, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "kind",
    [
        classifiers.Nearest,
        classifiers.Cosine,
        classifiers.Lda,
        classifiers.Svm,
        classifiers.LogisticRegression,
    ],
)
def test_classifiers_keep_their_promise_to_score_row_by_row(kind):
    stage = fit(kind())
    assert isinstance(stage, RowByRow)
    np.testing.assert_allclose(stage.score(VALUES)[7:8], stage.score(VALUES[7:8]), atol=1e-9)


def test_wilks_takes_the_first_of_features_that_say_the_same():
    labels = np.repeat(np.arange(4), 20)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, b = labels + rng.normal(size=80), labels % 2 + rng.normal(scale=0.8, size=80)
        stage = wilks.Wilks()
        stage.fit(np.column_stack([a, b, 3 * a + 1, 7 * b]), labels)
        assert stage.selected_.tolist() == [0, 1]
