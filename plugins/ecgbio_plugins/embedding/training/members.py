"""The ensemble's networks in torch, their training, and their export."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgbio import Array, TrainingRecordings
from ecgbio_plugins.embedding.network import Ensemble, MemberDesign, channels
from ecgbio_plugins.embedding.training.augment import MOSTLY_IMITATED, MOSTLY_REAL, Change


class _Convolution(NamedTuple):
    width: int
    kernel: int
    stride: int


_CONVOLUTIONS = (
    _Convolution(width=16, kernel=7, stride=2),
    _Convolution(width=32, kernel=5, stride=2),
    _Convolution(width=48, kernel=5, stride=2),
    _Convolution(width=64, kernel=3, stride=2),
)
_INPUT_CHANNELS, _INPUT_LENGTH = 2, 128  # as `channels` gives them
_HIDDEN, _OUTPUTS = 256, 64
_STEPS_BETWEEN_CHECKPOINTS = 250
_TEMPERATURE, _LEARNING_RATE, _WEIGHT_DECAY = 0.03, 4e-3, 0.2


@dataclass(frozen=True)
class Member:
    """One network of the ensemble.

    Attributes:
        convolutional: Whether it starts with convolutions, or has only dense layers.
        window: The part of the 128 inputs that it sees.
        weight: Its share of the score.
        change: How its training views are changed.
    """

    convolutional: bool
    window: tuple[int, int]
    weight: float
    change: Change

    @property
    def convolutions(self) -> Sequence[_Convolution]:
        return _CONVOLUTIONS if self.convolutional else ()

    @property
    def strides(self) -> list[int]:
        return [convolution.stride for convolution in self.convolutions]


# Members that differ make different errors, which gains more than longer training does. The last
# two see a part of the beat: from its start to the ST segment, and from R to the top of the T wave.
ENSEMBLE = (
    Member(convolutional=True, window=(0, 128), weight=0.23, change=MOSTLY_REAL),
    Member(convolutional=True, window=(0, 128), weight=0.23, change=MOSTLY_IMITATED),
    Member(convolutional=False, window=(0, 128), weight=0.2, change=MOSTLY_REAL),
    Member(convolutional=True, window=(0, 84), weight=0.17, change=MOSTLY_IMITATED),
    Member(convolutional=False, window=(52, 100), weight=0.17, change=MOSTLY_REAL),
)


class Network(nn.Module):
    """One member's network. It turns the output of `channels` into rows of length 1."""

    def __init__(self, member: Member) -> None:
        super().__init__()
        convolutions: list[nn.Module] = []
        width, length = _INPUT_CHANNELS, _INPUT_LENGTH
        for outputs, kernel, stride in member.convolutions:
            convolution = nn.Conv1d(width, outputs, kernel, stride, kernel // 2, bias=False)
            convolutions += [convolution, nn.BatchNorm1d(outputs), nn.SiLU()]
            width, length = outputs, length // stride
        dense: list[nn.Module] = []
        width *= length
        n_hidden_layers = 1 if member.convolutional else 3
        for _ in range(n_hidden_layers):
            dense += [nn.Linear(width, _HIDDEN, bias=False), nn.BatchNorm1d(_HIDDEN), nn.SiLU()]
            width = _HIDDEN
        self.convolutions = nn.Sequential(*convolutions)
        self.dense = nn.Sequential(*dense, nn.Linear(width, _OUTPUTS))

    def forward(self, x: Tensor) -> Tensor:
        x = self.convolutions(x.transpose(1, 2)).transpose(1, 2)
        return nn.functional.normalize(self.dense(x.flatten(1)))

    def exported(self) -> dict[str, Array]:
        """Return the layers as matrices, with batch normalisation folded in."""
        layers: list[dict[str, Tensor]] = []
        for module in [*self.convolutions, *self.dense]:
            if isinstance(module, nn.Conv1d):
                layers.append({"weight": module.weight.permute(2, 1, 0).flatten(0, 1)})
            elif isinstance(module, nn.Linear):
                layers.append({"weight": module.weight.T, "bias": module.bias})
            elif isinstance(module, nn.BatchNorm1d):
                # The layer before a normalisation has no bias until it gets this one.
                assert module.running_var is not None and module.running_mean is not None
                gain = module.weight / torch.sqrt(module.running_var + module.eps)
                layers[-1]["weight"] = layers[-1]["weight"] * gain
                layers[-1]["bias"] = module.bias - module.running_mean * gain
        return {
            f"{number}.{name}": tensor.detach().cpu().numpy()
            for number, layer in enumerate(layers)
            for name, tensor in layer.items()
        }


class _Learner:
    """One member's network, with its optimiser."""

    def __init__(self, member: Member, steps: int, device: str) -> None:
        self.network = Network(member).to(device)
        self._optimizer = torch.optim.AdamW(
            self.network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True
        )
        self._schedule = torch.optim.lr_scheduler.OneCycleLR(
            self._optimizer, _LEARNING_RATE, steps + 1, pct_start=0.1
        )
        self.parts: list[Any] = [self.network, self._optimizer, self._schedule]

    def learn(self, inputs: Tensor) -> None:
        """Pull the two views of each person together, and push other people's apart."""
        first, second = self.network(inputs).chunk(2)
        likeness = first @ second.T / _TEMPERATURE
        partners = torch.arange(len(first), device=inputs.device)
        loss_of_first = nn.functional.cross_entropy(likeness, partners)
        loss_of_second = nn.functional.cross_entropy(likeness.T, partners)
        self._optimizer.zero_grad()
        torch.autograd.backward((loss_of_first + loss_of_second) / 2)
        self._optimizer.step()
        self._schedule.step()


class _Checkpoint:
    """A file with all that an interrupted training needs to go on to the same result."""

    def __init__(self, folder: Path, learners: Sequence[_Learner], rng: np.random.Generator):
        self.path = folder / "checkpoint.pt"
        self._parts = [part for learner in learners for part in learner.parts]
        self._rng = rng

    def save(self, steps_done: int, next_inputs: list[Tensor]) -> None:
        rng_state = json.dumps(self._rng.bit_generator.state)
        states = [part.state_dict() for part in self._parts]
        draft = self.path.with_name("draft.pt")
        torch.save((steps_done, next_inputs, rng_state, states), draft)
        draft.replace(self.path)

    def restore(self) -> tuple[int, list[Tensor]]:
        """Restore the learners and the generator, and return what `save` was given."""
        steps_done, next_inputs, rng_state, states = torch.load(self.path, weights_only=True)
        self._rng.bit_generator.state = json.loads(rng_state)
        for part, state in zip(self._parts, states, strict=True):
            part.load_state_dict(state)
        return steps_done, next_inputs


def train_ensemble(
    next_batch: Callable[[Change], Array],
    rng: np.random.Generator,
    steps: int,
    seed: int,
    training: TrainingRecordings,
    folder: Path,
) -> Ensemble:
    """Train all members side by side, in as many threads as there are jobs.

    Args:
        next_batch: Returns changed network inputs: everybody's first view, and then their second.
        rng: What `next_batch` draws from.
        steps: How many batches to learn from.
        seed: The seed of the first weights.
        training: Gives the jobs, the device and the progress bar.
        folder: Holds a checkpoint, from which an interrupted run goes on to the same result.
    """
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        learners = [_Learner(member, steps, training.device) for member in ENSEMBLE]
    changes = list(dict.fromkeys(member.change for member in ENSEMBLE))

    def next_inputs() -> list[Tensor]:
        rows = {change: next_batch(change) for change in changes}
        inputs = [channels(rows[member.change], member.window) for member in ENSEMBLE]
        return [torch.from_numpy(array).to(training.device) for array in inputs]

    steps_done, inputs = 0, next_inputs()
    checkpoint = _Checkpoint(folder, learners, rng)
    if checkpoint.path.exists():
        steps_done, inputs = checkpoint.restore()

    threads_before = torch.get_num_threads()
    torch.set_num_threads(1)  # sums then round alike for any number of jobs
    try:
        with ThreadPoolExecutor(training.jobs) as pool:
            for step in range(steps_done + 1, steps + 1):
                tasks = [
                    pool.submit(learner.learn, batch)
                    for learner, batch in zip(learners, inputs, strict=True)
                ]
                inputs = pool.submit(next_inputs).result()  # while the members learn
                for task in tasks:
                    task.result()
                if step % _STEPS_BETWEEN_CHECKPOINTS == 0:
                    checkpoint.save(step, inputs)
                training.progress(step, steps)
    finally:
        torch.set_num_threads(threads_before)
    return as_ensemble(ENSEMBLE, [learner.network for learner in learners])


def as_ensemble(members: Sequence[Member], networks: Sequence[Network]) -> Ensemble:
    """Return trained networks in the form that runs without torch."""
    designs = [
        MemberDesign(window=member.window, weight=member.weight, strides=member.strides)
        for member in members
    ]
    tensors = {
        f"{number}.{name}": tensor
        for number, network in enumerate(networks)
        for name, tensor in network.exported().items()
    }
    return Ensemble(designs, tensors)
