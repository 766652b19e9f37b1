"""The ensemble's networks in torch, their training, and their export."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgbio import Array, TrainingRecordings
from ecgbio_plugins.embedding.network import Ensemble, channels
from ecgbio_plugins.embedding.training.augment import MOSTLY_IMITATED, MOSTLY_REAL, Change

# The width, kernel and stride of each.
_CONVOLUTIONS = [(16, 7, 2), (32, 5, 2), (48, 5, 2), (64, 3, 2)]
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
    def strides(self) -> list[int]:
        return [stride for *_, stride in _CONVOLUTIONS] if self.convolutional else []


# Members that differ make different errors, which gains more than longer training does. The last
# two see a part of the beat: from its start to the ST segment, and from R to the top of the T wave.
ENSEMBLE = (
    Member(True, (0, 128), 0.23, MOSTLY_REAL),
    Member(True, (0, 128), 0.23, MOSTLY_IMITATED),
    Member(False, (0, 128), 0.2, MOSTLY_REAL),
    Member(True, (0, 84), 0.17, MOSTLY_IMITATED),
    Member(False, (52, 100), 0.17, MOSTLY_REAL),
)


class Network(nn.Module):
    """Takes the output of `channels`."""

    def __init__(self, member: Member) -> None:
        super().__init__()
        convolutions: list[nn.Module] = []
        width, length = 2, 128
        for outputs, kernel, stride in _CONVOLUTIONS if member.convolutional else ():
            convolution = nn.Conv1d(width, outputs, kernel, stride, kernel // 2, bias=False)
            convolutions += [convolution, nn.BatchNorm1d(outputs), nn.SiLU()]
            width, length = outputs, length // stride
        dense: list[nn.Module] = []
        width *= length
        for _ in range(1 if member.convolutional else 3):
            dense += [nn.Linear(width, _HIDDEN, bias=False), nn.BatchNorm1d(_HIDDEN), nn.SiLU()]
            width = _HIDDEN
        self.convolutions = nn.Sequential(*convolutions)
        self.dense = nn.Sequential(*dense, nn.Linear(width, _OUTPUTS))

    def forward(self, x: Tensor) -> Tensor:
        x = self.convolutions(x.transpose(1, 2)).transpose(1, 2)
        return nn.functional.normalize(self.dense(x.flatten(1)))

    def exported(self) -> dict[str, Array]:
        """Return the layers as matrices, with batch normalisation folded in."""
        layers: list[list[Tensor]] = []
        for module in [*self.convolutions, *self.dense]:
            if isinstance(module, nn.Conv1d):
                layers.append([module.weight.permute(2, 1, 0).flatten(0, 1)])
            elif isinstance(module, nn.Linear):
                layers.append([module.weight.T, module.bias])
            elif isinstance(module, nn.BatchNorm1d):
                assert module.running_var is not None and module.running_mean is not None
                gain = module.weight / torch.sqrt(module.running_var + module.eps)
                layers[-1] = [layers[-1][0] * gain, module.bias - module.running_mean * gain]
        return {
            f"{number}.{name}": tensor.detach().cpu().numpy()
            for number, layer in enumerate(layers)
            for name, tensor in zip(("weight", "bias"), layer, strict=True)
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
        losses = [nn.functional.cross_entropy(own, partners) for own in (likeness, likeness.T)]
        self._optimizer.zero_grad()
        torch.autograd.backward((losses[0] + losses[1]) / 2)
        self._optimizer.step()
        self._schedule.step()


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
        return [torch.from_numpy(own).to(training.device) for own in inputs]

    parts, checkpoint = [part for own in learners for part in own.parts], folder / "checkpoint.pt"
    done, inputs = 0, next_inputs()
    if checkpoint.exists():
        done, inputs, drawn, states = torch.load(checkpoint, weights_only=True)
        rng.bit_generator.state = json.loads(drawn)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    threads_before = torch.get_num_threads()
    torch.set_num_threads(1)  # sums then round alike for any number of jobs
    try:
        with ThreadPoolExecutor(training.jobs) as pool:
            for step in range(done, steps):
                tasks = [pool.submit(own.learn, x) for own, x in zip(learners, inputs, strict=True)]
                inputs = pool.submit(next_inputs).result()
                for task in tasks:
                    task.result()
                if (step + 1) % _STEPS_BETWEEN_CHECKPOINTS == 0:
                    drawn, states = (
                        json.dumps(rng.bit_generator.state),
                        [p.state_dict() for p in parts],
                    )
                    torch.save((step + 1, inputs, drawn, states), folder / "draft.pt")
                    (folder / "draft.pt").replace(checkpoint)
                training.progress(step + 1, steps)
    finally:
        torch.set_num_threads(threads_before)
    return as_ensemble(ENSEMBLE, [learner.network for learner in learners])


def as_ensemble(members: Sequence[Member], networks: Sequence[Network]) -> Ensemble:
    """Return trained networks in the form that runs without torch."""
    return Ensemble(
        [{"window": m.window, "weight": m.weight, "strides": m.strides} for m in members],
        {
            f"{number}.{name}": tensor
            for number, network in enumerate(networks)
            for name, tensor in network.exported().items()
        },
    )
