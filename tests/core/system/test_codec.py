import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from sklearn.svm import SVC

from ecgbio._system import codec

leaves = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
trees = st.recursive(
    leaves, lambda c: st.lists(c) | st.tuples(c, c) | st.dictionaries(leaves, c), max_leaves=10
)


@given(trees)
def test_plain_data_survives(value):
    assert codec.loads(codec.dumps(value)) == value


@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.integer_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_arrays_survive_in_either_order(array):
    for original, copy in zip(
        [array, array.T], codec.loads(codec.dumps([array, array.T])), strict=True
    ):
        np.testing.assert_array_equal(copy, original, strict=True)


def test_a_fitted_estimator_survives():
    x = np.random.default_rng(0).normal(size=(30, 3))
    model = SVC().fit(x, np.arange(30) % 3)
    copy = codec.loads(codec.dumps(model))
    np.testing.assert_array_equal(copy.decision_function(x), model.decision_function(x))


def test_nothing_that_runs_is_stored_or_rebuilt():
    with pytest.raises(codec.Unstorable):
        codec.dumps(print)
    header = b'["sklearn", "os.system", ["dict"]]'
    with pytest.raises(KeyError):
        codec.loads(len(header).to_bytes(4, "little") + header)
