import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from safetensors.numpy import save

import ecgbio
from ecgbio import EcgbioError
from ecgbio._plugins.weights import Seen, Weights

NOBODY = Seen.of(["set"], [], [])
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | arrays(st.sampled_from(["f2", "f4", "f8", "i8", "u1", "?"]), array_shapes(min_side=0)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner)
        | st.dictionaries(st.text() | st.integers(), inner, max_size=3)
    ),
    max_leaves=6,
)


@given(VALUES)
def test_a_state_comes_back_as_it_was(value):
    content = Weights.of({"value_": value}, {}, NOBODY).content
    np.testing.assert_equal(Weights.parse(content).state(), {"value_": value})


@given(st.data())
def test_a_changed_byte_is_noticed_or_changes_nothing(data):
    content = bytearray(Weights.of({"value_": np.arange(4.0)}, {}, NOBODY).content)
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        state = Weights.parse(bytes(content)).state()
    except EcgbioError:
        return
    np.testing.assert_equal(state, {"value_": np.arange(4.0)})


def test_a_newer_format_is_refused():
    with pytest.raises(EcgbioError, match="newer format 3; upgrade ecgbio"):
        Weights.parse(save({"x": np.zeros(1)}, {"ecgbio": json.dumps({"format": 3})}), Path("x"))


def test_the_stored_spec_and_weights_of_format_2_score_as_they_did(simulate):
    folder = Path(__file__).parents[2] / "fixtures/trained-2"
    pipeline = ecgbio.Pipeline(folder).fit([simulate(0), simulate(1)], ["a", "b"])
    expected = json.loads((folder / "expected.json").read_text())
    np.testing.assert_allclose(pipeline.score(simulate(1, day=1)).total, expected["total"], 1e-5)
    assert pipeline.spec["training"]["thresholds"] == expected["thresholds"]
