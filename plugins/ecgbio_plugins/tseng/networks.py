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

    def errors(self, rows: Tensor, targets: Tensor) -> Tensor:
        """Return each network's mean squared error."""
        first, first_bias, second, second_bias = self.weights
        hidden = torch.sigmoid(torch.baddbmm(first_bias, rows.expand(len(first), -1, -1), first))
        outputs = torch.sigmoid(torch.baddbmm(second_bias, (hidden - 0.5) * self.mask, second))
        return (outputs - targets).square().sum(dim=(1, 2)) / len(rows)

    def train(
        self, rows: Tensor, targets: Tensor, batches: Array, rate: float, momentum: float
    ) -> None:
        """Take one step of gradient descent with momentum for each row of indices in `batches`."""
        velocities = [torch.zeros_like(weight) for weight in self.weights]
        for batch in torch.from_numpy(batches):
            gradients = torch.autograd.grad(
                self.errors(rows[batch], targets[batch]).sum(), self.weights
            )
            # torch.optim would do the same, but importing it takes longer than a whole fit.
            with torch.no_grad():
                for weight, velocity, gradient in zip(
                    self.weights, velocities, gradients, strict=True
                ):
                    weight.sub_(
                        torch.add(gradient, velocity, alpha=momentum, out=velocity), alpha=rate
                    )

    def layers(self, index: int) -> list[Array]:
        """Return one network's weights and biases, without its unused units."""
        used = int(self.mask[index].sum())
        first, first_bias, second, second_bias = (w[index].detach().numpy() for w in self.weights)
        return [
            a.copy() for a in (first[:, :used], first_bias[0, :used], second[:used], second_bias[0])
        ]
