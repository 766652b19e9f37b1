"""Running the ensemble of networks, with numpy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import expit

from ecgbio import Array


def channels(rows: Array, window: tuple[int, int]) -> Array:
    """Return what a member sees, shape (n, 128, 2): its part of the beat, plain and compressed.

    The compressed copy lets small waves count beside the QRS.
    """
    x = np.zeros_like(rows)
    x[:, slice(*window)] = rows[:, slice(*window)]
    x /= np.sqrt(np.einsum("ij,ij->i", x, x) / x.shape[1] + 1e-12)[:, None]
    return np.concatenate([x[..., None], np.arcsinh(4 * x[..., None]) / 2], axis=2)


def unit_length(rows: Array) -> Array:
    """Return the rows scaled to length 1. A row of zeros stays as it is."""
    return rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1e-30)[:, None]


@lru_cache
def _taps(length: int, kernel: int, stride: int) -> Array:
    """Return the input samples under the kernel at each of its positions."""
    return np.arange(0, length, stride)[:, None] + np.arange(kernel)


@dataclass
class Ensemble:
    """Several small networks that each describe a beat.

    Attributes:
        members: For each network, the "window" of the input that it sees, its "weight" in the
            score, and the "strides" of its convolutions.
        tensors: "M.L.weight" and "M.L.bias" for layer L of member M.
    """

    members: Sequence[Mapping[str, Any]]
    tensors: Mapping[str, Array]

    def joined(self, rows: Array) -> Array:
        """Return the members' outputs side by side, so that a cosine is their weighted mean.

        Args:
            rows: Beats from `frontend.network_input`, shape (n, 128).
        """
        inputs: dict[tuple[int, int], Array] = {}
        outputs = []
        for number, member in enumerate(self.members):
            if (window := tuple(member["window"])) not in inputs:
                inputs[window] = channels(rows, window)
            outputs.append(
                member["weight"] ** 0.5 * self._run(number, member["strides"], inputs[window])
            )
        return np.hstack(outputs)

    def _run(self, member: int, strides: list[int], x: Array) -> Array:
        layer = 0
        while (weight := self.tensors.get(f"{member}.{layer}.weight")) is not None:
            x = x * expit(x) if layer else x  # SiLU, between layers
            if layer < len(strides):
                # A convolution is one matrix product, once each position's inputs form a row.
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
