"""Back-propagation for a whole population of networks at once."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from ecgbio import Array
from ecgbio_plugins.tseng.genomes import Genome


class Networks:
    """The genomes' networks side by side: the first axis of every tensor counts the networks.

    A connection that a network does not use has a weight of zero, which training leaves alone.
    """

    def __init__(self, genomes: Sequence[Genome]) -> None:
        self.masks = _stacked(genome.masks() for genome in genomes)
        self.weights = _stacked(genome.weights for genome in genomes)
        # Biases get an axis along which they are added to every row.
        self.biases = [biases[:, None] for biases in _stacked(genome.biases for genome in genomes)]
        for weights, mask in zip(self.weights, self.masks, strict=True):
            weights *= mask
        for parameter in self.weights + self.biases:
            parameter.requires_grad_()
        self.depths = torch.tensor([genome.depth for genome in genomes])[:, None, None]
        self.deepest = max(genome.depth for genome in genomes)

    def errors(self, rows: Tensor, targets: Tensor) -> Tensor:
        """Return each network's squared error, summed over outputs and averaged over rows."""
        n_networks = len(self.depths)
        hidden = self._hidden(0, rows.expand(n_networks, -1, -1))
        for layer in range(1, self.deepest):
            deeper = self._hidden(layer, hidden)
            uses_layer = layer < self.depths
            # A trimmed network is trained alone, and its layers may differ in width.
            hidden = deeper if uses_layer.all() else torch.where(uses_layer, deeper, hidden)
        outputs = torch.baddbmm(self.biases[-1], hidden, self.weights[-1]).sigmoid()
        return (outputs - targets).square().sum(dim=(1, 2)) / len(rows)

    def _hidden(self, layer: int, inputs: Tensor) -> Tensor:
        # Centred units make the next layer learn much faster.
        return torch.baddbmm(self.biases[layer], inputs, self.weights[layer]).sigmoid() - 0.5

    def train(
        self, rows: Tensor, targets: Tensor, batches: Array, rate: float, momentum: float
    ) -> None:
        """Take one step of gradient descent with momentum for each row of indices in `batches`."""
        optimizer = torch.optim.SGD(
            self.weights + self.biases, lr=rate, momentum=momentum, fused=True
        )
        for batch in torch.from_numpy(batches):
            optimizer.zero_grad()
            # The networks share no weight, so the sum gives each one the gradient of its own error.
            self.errors(rows[batch], targets[batch]).sum().backward()
            for weights, mask in zip(self.weights, self.masks, strict=True):
                if weights.grad is not None:  # it is None in a layer that no network uses
                    weights.grad *= mask
            optimizer.step()

    def write_to(self, genomes: Sequence[Genome]) -> None:
        """Put the trained weights and biases into the genomes. Unused weights stay as they were."""
        for layer, mask in enumerate(self.masks):
            weights = self.weights[layer].detach().numpy()
            biases = self.biases[layer].detach().numpy()
            for index, genome in enumerate(genomes):
                np.copyto(genome.weights[layer], weights[index], where=mask[index].numpy() > 0)
                genome.biases[layer][:] = biases[index, 0]


def _stacked(networks: Iterable[Sequence[Array]]) -> list[Tensor]:
    """Turn each network's list of layers into one tensor for each layer."""
    layers = zip(*networks, strict=True)
    return [torch.from_numpy(np.stack(layer).astype(np.float32, order="C")) for layer in layers]
