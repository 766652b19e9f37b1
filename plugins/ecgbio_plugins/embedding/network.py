"""Running the ensemble of networks, with numpy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypedDict

import numpy as np

from ecgbio import Array


def channels(rows: Array, window: Sequence[int]) -> Array:
    """Return what a member sees, shape (n, 128, 2): its part of the beat, plain and compressed.

    The compressed copy lets small waves count beside the QRS.
    """
    x = np.zeros_like(rows)
    start, stop = window
    x[:, start:stop] = rows[:, start:stop]
    x /= np.sqrt(np.einsum("ij,ij->i", x, x) / x.shape[1] + 1e-12)[:, None]
    plain = x[..., None]
    compressed = np.arcsinh(4 * plain) / 2
    return np.concatenate([plain, compressed], axis=2)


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


class _Layer(NamedTuple):
    """The weights and the biases of one layer, each stacked over several members."""

    weight: Array
    bias: Array


class _Stack(NamedTuple):
    """Members of the same design, which run as one.

    Attributes:
        numbers: Their places in the ensemble.
        layers: Their stacked layers, the convolutions first.
        strides: The stride of each convolution.
    """

    numbers: list[int]
    layers: list[_Layer]
    strides: Sequence[int]


class MemberDesign(TypedDict):
    """What a weights file says of one network, beside its tensors.

    Attributes:
        window: The start and the end of the part of the input that it sees.
        weight: How much it counts in the score.
        strides: The stride of each of its convolutions.
    """

    window: Sequence[int]
    weight: float
    strides: Sequence[int]


@dataclass
class Ensemble:
    """Several small networks that each describe a beat.

    Attributes:
        members: The design of each network.
        tensors: "M.L.weight" and "M.L.bias" for layer L of member M.
    """

    members: Sequence[MemberDesign]
    tensors: Mapping[str, Array]

    def joined(self, rows: Array) -> Array:
        """Return the members' outputs side by side, so that a cosine is their weighted mean.

        Args:
            rows: Beats from `frontend.network_input`, shape (n, 128).
        """
        windows = [tuple(member["window"]) for member in self.members]
        inputs = {window: channels(rows, window) for window in set(windows)}
        outputs: dict[int, Array] = {}
        for stack in self._stacks:
            stacked_inputs = np.stack([inputs[windows[number]] for number in stack.numbers])
            outputs.update(zip(stack.numbers, _run(stack, stacked_inputs), strict=True))
        weighted = [
            member["weight"] ** 0.5 * outputs[number] for number, member in enumerate(self.members)
        ]
        return np.hstack(weighted)

    @cached_property
    def _stacks(self) -> list[_Stack]:
        numbers_by_design: dict[object, list[int]] = {}
        for number, member in enumerate(self.members):
            shapes = [weight.shape for weight in self._of_layers(number, "weight")]
            design = (*member["strides"], *shapes)
            numbers_by_design.setdefault(design, []).append(number)
        return [self._stack_of(numbers) for numbers in numbers_by_design.values()]

    def _stack_of(self, numbers: list[int]) -> _Stack:
        def stacked(part: str) -> list[Array]:
            by_member = [self._of_layers(number, part) for number in numbers]
            return [np.stack(of_one_layer) for of_one_layer in zip(*by_member, strict=True)]

        weights, biases = stacked("weight"), stacked("bias")
        layers = [_Layer(weight, bias) for weight, bias in zip(weights, biases, strict=True)]
        return _Stack(numbers, layers, self.members[numbers[0]]["strides"])

    def _of_layers(self, member: int, part: str) -> list[Array]:
        """Return the "weight" or the "bias" of each of a member's layers."""
        arrays: list[Array] = []
        while (name := f"{member}.{len(arrays)}.{part}") in self.tensors:
            arrays.append(self.tensors[name])
        return arrays


def _run(stack: _Stack, x: Array) -> Array:
    """Run several members, from shape (n_members, n, 128, 2) to (n_members, n, n_outputs)."""
    n_members, n = x.shape[:2]
    for number, (weight, bias) in enumerate(stack.layers):
        _, n_inputs, n_outputs = weight.shape
        if number > 0:
            x = _silu(x)
        if number < len(stack.strides):
            x = _under_kernel(x, n_inputs, stack.strides[number])
        x = x.reshape(n_members, -1, n_inputs) @ weight + bias[:, None]
        x = x.reshape(n_members, n, -1, n_outputs)
    return unit_length(x.reshape(n_members * n, -1)).reshape(n_members, n, -1)


def _under_kernel(x: Array, n_inputs: int, stride: int) -> Array:
    """Gather the `n_inputs` values at each position of a convolution, to make it one product."""
    n_members, n, length, width = x.shape
    kernel = n_inputs // width
    padded = np.zeros((n_members, n, length + kernel - 1, width), np.float32)
    padded[:, :, kernel // 2 : kernel // 2 + length] = x
    return padded.take(_taps(length, kernel, stride), axis=2)
