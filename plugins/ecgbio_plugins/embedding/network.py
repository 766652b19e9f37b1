"""Running the ensemble of networks, with numpy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, takewhile
from typing import Any

import numpy as np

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


def _silu(x: Array) -> Array:
    """Return x times its sigmoid, by way of tanh, which numpy computes several times faster."""
    half = 0.5 * x
    return half + half * np.tanh(half)


@lru_cache
def _taps(length: int, kernel: int, stride: int) -> Array:
    """Return the input samples under the kernel at each of its positions."""
    return np.arange(0, length, stride)[:, None] + np.arange(kernel)


Layer = tuple[Array, Array]
"""The weights and the biases of one layer, each stacked over several members."""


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
        windows = [tuple(member["window"]) for member in self.members]
        inputs = {window: channels(rows, window) for window in set(windows)}
        outputs: dict[int, Array] = {}
        for numbers, layers in self._groups:
            stacked = np.stack([inputs[windows[number]] for number in numbers])
            found = _run(layers, self.members[numbers[0]]["strides"], stacked)
            outputs |= dict(zip(numbers, found, strict=True))
        return np.hstack([m["weight"] ** 0.5 * outputs[n] for n, m in enumerate(self.members)])

    @cached_property
    def _groups(self) -> list[tuple[list[int], list[Layer]]]:
        """The members of each design, with their layers stacked so that they run as one."""
        designs: dict[object, list[int]] = {}
        for number, member in enumerate(self.members):
            shapes = [weight.shape for weight in self._of_layers(number, "weight")]
            designs.setdefault((*member["strides"], *shapes), []).append(number)

        def stacked(numbers: list[int], part: str) -> list[Array]:
            own = (self._of_layers(number, part) for number in numbers)
            return [np.stack(layer) for layer in zip(*own, strict=True)]

        return [
            (numbers, list(zip(stacked(numbers, "weight"), stacked(numbers, "bias"), strict=True)))
            for numbers in designs.values()
        ]

    def _of_layers(self, member: int, part: str) -> list[Array]:
        names = (f"{member}.{layer}.{part}" for layer in count())
        return [self.tensors[name] for name in takewhile(self.tensors.__contains__, names)]


def _run(layers: Sequence[Layer], strides: Sequence[int], x: Array) -> Array:
    """Run several members, from shape (n_members, n, 128, 2) to (n_members, n, n_outputs)."""
    n_members, n = x.shape[:2]
    for number, (weight, bias) in enumerate(layers):
        x = _silu(x) if number else x
        if number < len(strides):
            # A convolution is one matrix product, once each position's inputs form a row.
            length, width = x.shape[2:]
            kernel = weight.shape[1] // width
            padded = np.zeros((n_members, n, length + kernel - 1, width), np.float32)
            padded[:, :, kernel // 2 : kernel // 2 + length] = x
            x = padded.take(_taps(length, kernel, strides[number]), axis=2)
        x = x.reshape(n_members, -1, weight.shape[1]) @ weight + bias[:, None]
        x = x.reshape(n_members, n, -1, weight.shape[2])
    return unit_length(x.reshape(n_members * n, -1)).reshape(n_members, n, -1)
