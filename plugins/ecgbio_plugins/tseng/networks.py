"""Back-propagation for a whole population of networks at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ecgbio import Array


@dataclass
class Genome:
    """A network's start: how many hidden units it uses, and weights for as many as it could."""

    hidden: int
    first: Array
    second: Array


class Networks:
    """Networks with one hidden layer, side by side. Unused units are masked."""

    def __init__(self, genomes: Sequence[Genome]) -> None:
        first = torch.tensor(np.stack([genome.first for genome in genomes]))
        second = torch.tensor(np.stack([genome.second for genome in genomes]))
        n, width, n_subjects = second.shape
        self.mask = (
            torch.arange(width) < torch.tensor([g.hidden for g in genomes])[:, None, None]
        ).float()
        # Outputs start at the prior. From one half, squared error is slow to get there.
        prior = torch.full((n, 1, n_subjects), -math.log(max(n_subjects - 1, 1)))
        self.weights = [
            w.requires_grad_() for w in (first, torch.zeros(n, 1, width), second, prior)
        ]

    @torch.no_grad()
    def errors(self, rows: Tensor, targets: Tensor) -> Tensor:
        """Return each network's mean squared error."""
        sums = self._forward(rows)[1][-1]
        return sums.sigmoid_().sub_(targets).square_().sum(dim=(1, 2)) / len(rows)

    def _forward(self, rows: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """Return what each layer takes in, and its sums before the sigmoid."""
        first, first_bias, second, second_bias = self.weights
        inputs = [rows.expand(len(first), -1, -1)]
        sums = [torch.baddbmm(first_bias, inputs[0], first)]
        inputs.append((sums[0].sigmoid() - 0.5) * self.mask)
        sums.append(torch.baddbmm(second_bias, inputs[1], second))
        return inputs, sums

    def train(
        self, rows: Tensor, targets: Tensor, batches: Array, rate: float, momentum: float
    ) -> None:
        """Take one step of gradient descent with momentum for each row of indices in `batches`."""
        velocities = [torch.zeros_like(weight) for weight in self.weights]
        # Reused, as a population's gradients are large enough for allocation to be slow.
        gradients = [torch.empty_like(weight) for weight in self.weights]
        for batch in torch.from_numpy(batches):
            inputs, sums = self._forward(rows[batch])
            outputs = sums[-1].sigmoid()
            slopes = (outputs.detach() - targets[batch]).mul_(2 / len(batch))  # of the error
            deltas = torch.autograd.grad(outputs, sums, slopes)
            # torch.optim would do the same, but importing it takes longer than a whole fit.
            with torch.no_grad():
                for layer, delta in enumerate(deltas):
                    torch.bmm(inputs[layer].mT, delta, out=gradients[2 * layer])
                    torch.sum(delta, 1, keepdim=True, out=gradients[2 * layer + 1])
                for weight, velocity, gradient in zip(
                    self.weights, velocities, gradients, strict=True
                ):
                    torch.add(gradient, velocity, alpha=momentum, out=velocity)
                    weight.sub_(velocity, alpha=rate)

    def layers(self, index: int) -> list[Array]:
        """Return one network's weights and biases, without its unused units."""
        used = int(self.mask[index].sum())
        first, first_bias, second, second_bias = (w[index].detach().numpy() for w in self.weights)
        return [
            a.copy() for a in (first[:, :used], first_bias[0, :used], second[:used], second_bias[0])
        ]
