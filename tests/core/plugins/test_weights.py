import json
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from safetensors.numpy import save

import ecgbio
from ecgbio import EcgbioError
from ecgbio._pipeline.trained import step_with_state
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import TrainingRecord, Weights

NOBODY = TrainingRecord.of(["set"], [], [])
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


@dataclass
class Net(ecgbio.Projection, ecgbio.Trainable):
    """Has layers that depend on the data, on the mode, and on a type that numpy lacks."""

    def make_net(self):
        import torch
        from torch import nn

        net = nn.Sequential(nn.Linear(self.width_, 4), nn.BatchNorm1d(4), nn.Dropout())
        net.register_buffer("coarse", torch.rand(2, dtype=torch.bfloat16))
        return net.double()

    def train(self, training):
        import torch

        self.width_ = training.values.shape[1]
        self.net_ = self.make_net()
        self.net_.coarse = self.net_.coarse.bfloat16()
        self.net_(torch.tensor(training.values).double())

    def fit(self, values, labels):
        pass

    def transform(self, values):
        import torch

        return self.net_(torch.tensor(values).double()).detach().numpy()


ROWS = np.random.default_rng(0).normal(size=(8, 3))


def trained_and_saved(stage):
    stage.train(ecgbio.TrainingRows(ROWS, None))
    return step_with_state(
        Step("projection", "net", type(stage), {}), stage, {}, [], NOBODY, frozen=False
    )


def test_a_torch_module_is_saved_as_arrays_and_restored_on_each_instance():
    import torch

    stage = Net()
    step = trained_and_saved(stage)
    assert step.trained.state()["net_"]["0.weight"].shape == (4, 3)
    before = torch.get_rng_state()
    first, second = step.build(), step.build()
    assert torch.equal(before, torch.get_rng_state())
    first.net_[0].weight.data.zero_()
    np.testing.assert_allclose(second.transform(ROWS), stage.transform(ROWS))


def test_a_torch_module_serves_a_gallery_from_a_saved_folder(tmp_path, simulate):
    spec = {"preprocess": ["qrs"], "extract": "beat", "project": [Net], "classify": "logreg"}
    ecgbio.train(spec, "simulated:people=3,days=1,records=1,cohort=1", out=tmp_path / "model")
    gallery = ecgbio.Gallery(tmp_path / "people.db", pipeline=tmp_path / "model")
    for person in range(3):
        gallery.enroll(str(person), simulate(person))
    again = ecgbio.Gallery(tmp_path / "people.db")
    first, second = (
        opened.verify("0", simulate(0, day=1), threshold=0) for opened in (gallery, again)
    )
    assert first.score == pytest.approx(second.score)


def test_layers_that_cannot_be_made_again_are_refused(monkeypatch):
    from torch import nn

    stage = Net()
    step = trained_and_saved(stage)
    monkeypatch.setattr(Net, "make_net", lambda self: nn.Linear(1, 1))
    with pytest.raises(EcgbioError, match=r"Net\.make_net must return the module that `net_`"):
        step.build()
    monkeypatch.delattr(Net, "make_net")
    with pytest.raises(EcgbioError, match=r"Net needs a method `make_net\(self\)`"):
        step_with_state(replace(step, trained=None), stage, {}, [], NOBODY, frozen=False)


def test_a_stage_without_a_module_is_trained_without_torch():
    code = (
        "import sys, ecgbio; ecgbio.train('beat-wccn', 'simulated:people=4,days=2,records=1');"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
