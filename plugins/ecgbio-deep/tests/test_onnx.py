import builtins
import os
import pickle

import numpy as np
import pytest

import ecgbio
from ecgbio.testing import check_stage
from ecgbio_deep.onnx_file import Onnx

onnx = pytest.importorskip("onnx")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # these tests import the runtime before the stage does
pytest.importorskip("onnxruntime")

RNG = np.random.default_rng(0)
RECORDING = ecgbio.Recording(RNG.normal(size=(2, 1000)), 125, peaks_s=np.arange(1.0, 8))


def linear_model(path, shape, seed=0, **saving):
    """Write a model that flattens each row and multiplies it by a matrix, which is returned."""
    matrix = np.random.default_rng(seed).normal(size=(np.prod(shape[1:]), 5)).astype(np.float32)
    helper, real = onnx.helper, onnx.TensorProto.FLOAT
    graph = helper.make_graph(
        [
            helper.make_node("Flatten", ["x"], ["flat"]),
            helper.make_node("MatMul", ["flat", "w"], ["y"]),
        ],
        "linear",
        [helper.make_tensor_value_info("x", real, shape)],
        [helper.make_tensor_value_info(name, real, None) for name in ("y", "flat")],
        [onnx.numpy_helper.from_array(matrix, "w")],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, path, **saving)
    return matrix


def beats(lead):
    return RECORDING.beats(0.24, 0.4, 125, lead).values


@pytest.mark.parametrize(
    ("shape", "leads", "flat"),
    [
        (["n", 2, 80], 2, np.hstack([beats(0), beats(1)])),
        (["n", 80, 2], 2, np.dstack([beats(0), beats(1)]).reshape(7, -1)),
        (["n", 80], 1, beats(0)),
        ([1, 1, 80], 1, beats(0)),
        ([4, 1, 80], 1, beats(0)),
    ],
)
def test_each_layout_and_batch_size_gives_the_models_output(tmp_path, shape, leads, flat):
    matrix = linear_model(tmp_path / "m.onnx", shape)
    stage = Onnx(file=tmp_path / "m.onnx", leads=leads, standardize=False)
    np.testing.assert_allclose(stage.extract(RECORDING).values, flat @ matrix, atol=1e-4)
    copy = pickle.loads(pickle.dumps(stage))
    np.testing.assert_allclose(copy.extract(RECORDING).values, flat @ matrix, atol=1e-4)


def test_another_output_of_standardised_rows(tmp_path):
    linear_model(tmp_path / "m.onnx", ["n", 1, 80])
    rows = Onnx(file=tmp_path / "m.onnx", output="flat").extract(RECORDING).values
    expected = (beats(0) - beats(0).mean(axis=1)[:, None]) / beats(0).std(axis=1)[:, None]
    np.testing.assert_allclose(rows, expected, atol=1e-5)


@pytest.mark.parametrize("saving", [{}, {"save_as_external_data": True, "location": "m.onnx.data"}])
def test_the_version_follows_the_weights(tmp_path, saving):
    versions = []
    for name, seed in [("a", 0), ("b", 0), ("c", 1)]:
        (tmp_path / name).mkdir()
        linear_model(tmp_path / name / "m.onnx", ["n", 80], seed, **saving)
        versions.append(Onnx(file=tmp_path / name / "m.onnx").version)
    assert versions[0] == versions[1] != versions[2]


def test_it_keeps_the_plugin_contract(tmp_path):
    linear_model(tmp_path / "m.onnx", ["n", 1, 80])
    check_stage(Onnx(file=tmp_path / "m.onnx"))


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"file": "absent.onnx"}, "there is no file"),
        ({"file": "text.onnx"}, "is not an ONNX model"),
        ({"file": "m.onnx", "fs": 250}, r"reads shape \('n', 1, 80\), but .* \(batch, 1, 160\)"),
        ({"file": "m.onnx", "output": "z"}, r"no output 'z'; choose from \['y', 'flat'\]"),
    ],
)
def test_mistakes_are_explained(tmp_path, monkeypatch, parameters, complaint):
    monkeypatch.chdir(tmp_path)
    linear_model(tmp_path / "m.onnx", ["n", 1, 80])
    (tmp_path / "text.onnx").write_text("no model")
    spec = {"gate": "none", "extract": {"onnx": parameters}, "classify": "cosine"}
    with pytest.raises(ecgbio.EcgbioError, match=complaint):
        ecgbio.Pipeline(spec).extract(RECORDING)


def test_telemetry_is_switched_off_before_the_runtime_starts(tmp_path, monkeypatch):
    at_import = []

    def noting(name, *arguments, importing=builtins.__import__):
        if name == "onnxruntime":
            at_import.append(os.environ.get("ORT_DISABLE_TELEMETRY"))
        return importing(name, *arguments)

    linear_model(tmp_path / "m.onnx", ["n", 80])
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    monkeypatch.setattr(builtins, "__import__", noting)
    Onnx(file=tmp_path / "m.onnx").extract(RECORDING)
    assert at_import[0] == "1"
