"""The ensemble's networks in torch, their training, and their export."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ecgbio import Array
from ecgbio_plugins.embedding.network import channels
from ecgbio_plugins.embedding.training.augment import Change, another_day

_CONVOLUTIONS = [
    (16, 7, 2),
    (32, 5, 2),
    (32, 5, 1),
    (48, 5, 2),
    (64, 3, 2),
]  # width, kernel, stride
_HIDDEN, _OUTPUTS = 256, 64
_BATCH, _TEMPERATURE, _LEARNING_RATE, _WEIGHT_DECAY = 256, 0.03, 3e-3, 0.05


@dataclass(frozen=True)
class Member:
    """`window` is the part of the 128 inputs that it sees; `weight` its share of the score."""

    convolutional: bool
    window: tuple[int, int]
    weight: float

    @property
    def strides(self) -> list[int]:
        return [stride for *_, stride in _CONVOLUTIONS] if self.convolutional else []


# The last one sees only the QRS, which heart rate and the day's T wave leave alone.
ENSEMBLE = (
    Member(True, (0, 128), 0.4),
    Member(False, (0, 128), 0.2),
    Member(False, (0, 128), 0.2),
    Member(False, (30, 84), 0.2),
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
            f"{number}.{name}": tensor.detach().numpy()
            for number, layer in enumerate(layers)
            for name, tensor in zip(("weight", "bias"), layer, strict=True)
        }


def train(member: Member, people: Sequence[Array], steps: int, seed: list[int]) -> Network:
    """Pull two changed views of each person together, and push other people's apart."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(int(rng.integers(2**31)))
    torch.set_num_threads(1)
    views, counts = np.concatenate(people), np.array([len(own) for own in people])
    starts, size = np.cumsum(counts) - counts, min(_BATCH, len(people))
    network = Network(member)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, _LEARNING_RATE, steps + 1, pct_start=0.1
    )
    partners, itself = torch.arange(2 * size).roll(size), torch.eye(2 * size) * 1e4
    for _ in range(steps):
        who = rng.choice(len(people), size, replace=False)
        first = rng.integers(counts[who])
        second = (first + rng.integers(1, counts[who])) % counts[who]
        batch = views[
            np.append(first, second) + np.tile(starts[who], 2),
            rng.integers(views.shape[1], size=2 * size),
        ]
        rows = another_day(batch[:, :-1], batch[:, -1], Change(), rng)
        vectors = network(torch.from_numpy(channels(rows, member.window)))
        loss = nn.functional.cross_entropy(vectors @ vectors.T / _TEMPERATURE - itself, partners)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return network.eval()
