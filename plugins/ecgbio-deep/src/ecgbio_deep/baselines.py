"""Four common kinds of network, small enough to train on a processor in about a minute or less."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from annotated_types import MultipleOf

from ecgbio_deep.inputs import Count
from ecgbio_deep.network import Network

if TYPE_CHECKING:
    from torch import nn


@dataclass(kw_only=True)
class Cnn(Network):
    """Three convolutions, each halving the length, and a linear layer.

    Args:
        width: Channels of the first convolution. Each later one has twice as many.
        dimensions: Features in the embedding.
    """

    width: Count = 16
    dimensions: Count = 64

    def module(self, n_leads: int, n_samples: int) -> "nn.Module":
        from ecgbio_deep.layers import cnn

        return cnn(n_leads, self.width, self.dimensions)


@dataclass(kw_only=True)
class Resnet(Network):
    """A convolution, two residual blocks and a linear layer.

    Args:
        width: Channels of the first convolution. Each block doubles them.
        dimensions: Features in the embedding.
    """

    width: Count = 16
    dimensions: Count = 64

    def module(self, n_leads: int, n_samples: int) -> "nn.Module":
        from ecgbio_deep.layers import resnet

        return resnet(n_leads, self.width, self.dimensions)


@dataclass(kw_only=True)
class CnnLstm(Network):
    """Three convolutions, a two-way LSTM over their output, and a linear layer.

    Args:
        width: Channels of the first convolution. The others, and each way of the LSTM, have twice
            as many.
        dimensions: Features in the embedding.
    """

    width: Count = 16
    dimensions: Count = 64

    def module(self, n_leads: int, n_samples: int) -> "nn.Module":
        from ecgbio_deep.layers import cnn_lstm

        return cnn_lstm(n_leads, self.width, self.dimensions)


@dataclass(kw_only=True)
class Transformer(Network):
    """Self-attention over patches of eight samples, and a linear layer.

    Args:
        width: Features of each patch. They are shared among four heads, so it is a multiple of 4.
        depth: How many transformer layers.
        dimensions: Features in the embedding.
    """

    width: Annotated[Count, MultipleOf(4)] = 32
    depth: Count = 2
    dimensions: Count = 64

    def module(self, n_leads: int, n_samples: int) -> "nn.Module":
        from ecgbio_deep.layers import transformer

        return transformer(n_leads, n_samples, self.width, self.depth, self.dimensions)
