"""A network that was trained elsewhere, and saved as an ONNX file."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import Array, EcgbioError, Features, Recording
from ecgbio_deep.inputs import CutsInputs, standardized

_INPUT_TYPES = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(float16)": np.float16,
}
_WEIGHTS_SUFFIXES = (".data", "_data")  # added to a model's name for weights outside its file
_VERSION_DIGITS = 16
_ROWS_AT_ONCE = 256
_ONLY_FATAL_MESSAGES = 4  # the runtime would print each error that is also raised


@dataclass(kw_only=True)
class Onnx(CutsInputs):
    """The output of an ONNX model for each beat or window. It needs `ecgbio-deep[onnx]`.

    The model has one input, of shape (batch, leads, samples), (batch, samples, leads) or, for one
    lead, (batch, samples). Preprocess and cut the recording as was done when it was trained.

    Args:
        file: The `.onnx` file. Weights outside it must be beside it, named like `model.onnx.data`.
        output: The name of the output that holds the embedding. By default it is the first.
        standardize: Whether to give each row mean 0 and standard deviation 1. Otherwise the model
            gets the preprocessed signal, in millivolts if the recording has a unit.
        training_data: The names of the data sets that the model was trained on, so that testing on
            one of them brings a warning.
    """

    file: Path
    output: str | None = None
    standardize: bool = True
    training_data: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if find_spec("onnxruntime") is None:
            raise ImportError("it needs onnxruntime: pip install 'ecgbio-deep[onnx]'")
        if not Path(self.file).is_file():
            raise ValueError(f"there is no file {self.file}")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the runtime's session, which cannot be sent to a worker."""
        return {name: value for name, value in vars(self).items() if name != "_session"}

    @property
    def version(self) -> str:
        """A digest of the weights, so that features of other weights are never mixed with these."""
        file = Path(self.file)
        weights_files = [file.with_name(file.name + suffix) for suffix in _WEIGHTS_SUFFIXES]
        digest = hashlib.sha256()
        for path in [file, *weights_files]:
            if path.is_file():
                with path.open("rb") as opened:
                    digest.update(hashlib.file_digest(opened, "sha256").digest())
        return digest.hexdigest()[:_VERSION_DIGITS]

    @property
    def trained_on(self) -> Sequence[str]:
        return self.training_data

    def extract(self, recording: Recording) -> Features:
        inputs, spans_s = self.cut(recording)
        [model_input] = self._session.get_inputs()
        if self.standardize:
            inputs = standardized(inputs)
        inputs = self._arranged(inputs, model_input.shape)
        inputs = np.ascontiguousarray(inputs, _INPUT_TYPES[model_input.type])
        batches = _batches(inputs, declared_size=model_input.shape[0])
        embeddings = np.concatenate([self._run(model_input.name, batch) for batch in batches])
        return Features(embeddings[: len(inputs)], spans_s)

    def _run(self, input_name: str, batch: Array) -> Array:
        output = self.output or self._session.get_outputs()[0].name
        try:
            [result] = self._session.run([output], {input_name: batch})
        except Exception as error:  # the runtime's errors share no narrower base
            raise EcgbioError(f"{self.file} cannot run on shape {batch.shape}: {error}") from error
        if np.shape(result)[:1] != (len(batch),):
            raise EcgbioError(
                f"{self.file}: the output {output!r} has shape {np.shape(result)} for {len(batch)} "
                "rows; set `output` to one that has a row for each"
            )
        return np.reshape(result, (len(batch), -1))

    def _arranged(self, inputs: Array, declared: Sequence[int | str | None]) -> Array:
        """Return inputs in the first layout that fits the shape that the model declares."""
        layouts = [inputs, inputs.transpose(0, 2, 1)]
        if self.leads == 1:
            layouts.append(inputs[:, 0])
        for layout in layouts:
            if _fits(layout.shape, declared):
                return layout
        durations = "before_s, after_s" if self.rows == "beats" else "window_s"
        raise EcgbioError(
            f"{self.file} reads shape {tuple(declared)}, but the spec gives (batch, {self.leads}, "
            f"{self.n_samples}); set rows, leads, {durations} and fs as the model was trained"
        )

    @cached_property
    def _session(self) -> Any:
        # Without this, the runtime stores an identifier of the device and starts an uploader.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()  # the variable does not reach Windows' own tracing
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # recordings are spread over workers instead
        options.log_severity_level = _ONLY_FATAL_MESSAGES
        try:
            session = onnxruntime.InferenceSession(self.file, options, ["CPUExecutionProvider"])
        except Exception as error:  # the runtime's errors share no narrower base
            raise EcgbioError(f"{self.file} is not an ONNX model that can run: {error}") from error
        self._check_inputs_and_outputs(session)
        return session

    def _check_inputs_and_outputs(self, session: Any) -> None:
        types = [port.type for port in session.get_inputs()]
        if len(types) != 1 or types[0] not in _INPUT_TYPES:
            raise EcgbioError(
                f"{self.file} must have one input of real numbers, the signal, but takes {types}"
            )
        outputs = [port.name for port in session.get_outputs()]
        if self.output not in (None, *outputs):
            raise EcgbioError(f"{self.file} has no output {self.output!r}; choose from {outputs}")


def _fits(shape: Sequence[int], declared: Sequence[int | str | None]) -> bool:
    """Tell whether shapes agree after the batch's axis. A size that is no number fits any."""
    if len(shape) != len(declared):
        return False
    sizes = zip(shape[1:], declared[1:], strict=True)
    return all(size == wanted for size, wanted in sizes if isinstance(wanted, int))


def _batches(inputs: Array, declared_size: int | str | None) -> Iterator[Array]:
    """Yield the inputs in batches.

    An export often fixes the batch's size. The last batch is then filled up with repeats.
    """
    size = declared_size if isinstance(declared_size, int) else _ROWS_AT_ONCE
    for start in range(0, len(inputs), size):
        batch = inputs[start : start + size]
        if isinstance(declared_size, int):
            batch = np.resize(batch, (size, *batch.shape[1:]))
        yield batch
