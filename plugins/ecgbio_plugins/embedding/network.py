"""The weights file, and running its networks with numpy alone."""

import hashlib
import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save
from scipy.special import expit

from ecgbio import Array, EcgbioError

FORMAT = 1


def channels(rows: Array, window: tuple[int, int]) -> Array:
    """Return what a member sees, shape (n, 128, 2): its part of the beat, plain and compressed.

    The compressed copy lets small waves count beside the QRS.
    """
    x = np.zeros_like(rows)
    x[:, slice(*window)] = rows[:, slice(*window)]
    x /= np.sqrt(np.einsum("ij,ij->i", x, x) / x.shape[1] + 1e-12)[:, None]
    return np.concatenate([x[..., None], np.arcsinh(4 * x[..., None]) / 2], axis=2)


def unit_length(rows: Array) -> Array:
    return rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1e-30)[:, None]


@lru_cache
def _taps(length: int, kernel: int, stride: int) -> Array:
    return np.arange(0, length, stride)[:, None] + np.arange(kernel)


@dataclass
class Model:
    """An ensemble.

    Attributes:
        about: "members" (each with its "window", "weight" and the "strides" of its convolutions),
            "thresholds", "trained_on", "steps" and "seed".
        tensors: "M.L.weight" and "M.L.bias" for layer L of member M, "reduction" from the joined
            members to the embedding, and the embeddings of "strangers".
    """

    about: dict[str, Any]
    tensors: dict[str, Array]
    digest: str = ""

    def joined(self, rows: Array) -> Array:
        """Return the members' outputs side by side, so that a cosine is their weighted mean."""
        inputs: dict[tuple[int, int], Array] = {}
        outputs = []
        for number, member in enumerate(self.about["members"]):
            if (window := tuple(member["window"])) not in inputs:
                inputs[window] = channels(rows, window)
            outputs.append(
                member["weight"] ** 0.5 * self._run(number, member["strides"], inputs[window])
            )
        return np.hstack(outputs)

    def embed(self, rows: Array) -> Array:
        """Return unit vectors for rows from `frontend.network_input`."""
        return unit_length(self.joined(rows) @ self.tensors["reduction"])

    def _run(self, member: int, strides: list[int], x: Array) -> Array:
        layer = 0
        while (weight := self.tensors.get(f"{member}.{layer}.weight")) is not None:
            x = x * expit(x) if layer else x
            if layer < len(strides):
                n, length, width = x.shape
                kernel = len(weight) // width
                padded = np.zeros((n, length + kernel - 1, width), np.float32)
                padded[:, kernel // 2 : kernel // 2 + length] = x
                x = padded.take(_taps(length, kernel, strides[layer]), axis=1).reshape(
                    n, -1, len(weight)
                )
            else:
                x = x.reshape(len(x), -1)
            x = x @ weight + self.tensors[f"{member}.{layer}.bias"]
            layer += 1
        return unit_length(x)

    def save(self, path: Path) -> None:
        tensors = {name: np.ascontiguousarray(t, np.float16) for name, t in self.tensors.items()}
        path.write_bytes(save(tensors, {"ecgbio": json.dumps({"format": FORMAT, **self.about})}))


def load_model(path: Path) -> Model:
    if not path.is_file():
        raise EcgbioError(f"{path}: no such weights file")
    status = path.stat()
    return _load(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _load(path: Path, *stamp: int) -> Model:
    data = path.read_bytes()
    try:
        tensors = {name: tensor.astype(np.float32) for name, tensor in load(data).items()}
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        about = json.loads(header["__metadata__"]["ecgbio"])
    except (SafetensorError, KeyError, ValueError) as error:
        raise EcgbioError(f"{path} is not a weights file of the embedding") from error
    if about["format"] > FORMAT:
        raise EcgbioError(f"{path} has the newer format {about['format']}; upgrade ecgbio")
    return Model(about, tensors, hashlib.sha256(data).hexdigest()[:12])
