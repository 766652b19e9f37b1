"""The modules of the baselines."""

from itertools import pairwise

import torch
from torch import Tensor, nn

_KERNEL = 5
_PLACES = 10  # a head sees this many stretches of a row; where a wave lies says much about a person
_DROPOUT = 0.1
_PATCH = 8  # samples in each of a transformer's tokens
_HEADS = 4


def _convolution(n_in: int, n_out: int, stride: int = 1, kernel: int = _KERNEL) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(n_in, n_out, kernel, stride, padding=kernel // 2, bias=False),
        nn.BatchNorm1d(n_out),
    )


def _head(n_channels: int, dimensions: int) -> nn.Sequential:
    """Map shape (batch, n_channels, any length) to (batch, dimensions)."""
    return nn.Sequential(
        nn.AdaptiveAvgPool1d(_PLACES),
        nn.Flatten(),
        nn.Dropout(_DROPOUT),
        nn.Linear(n_channels * _PLACES, dimensions, bias=False),
        nn.BatchNorm1d(dimensions, affine=False),
    )


def _halvings(*channels: int) -> nn.Sequential:
    """Return convolutions from each number of channels to the next. Each halves the length."""
    layers: list[nn.Module] = []
    for n_in, n_out in pairwise(channels):
        layers += [_convolution(n_in, n_out, stride=2), nn.ReLU()]
    return nn.Sequential(*layers)


class _Residual(nn.Module):
    """Two convolutions with a shortcut around them. It halves the length."""

    def __init__(self, n_in: int, n_out: int) -> None:
        super().__init__()
        self.path = nn.Sequential(_halvings(n_in, n_out), _convolution(n_out, n_out, kernel=3))
        self.shortcut = _convolution(n_in, n_out, stride=2, kernel=1)

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu(self.path(x) + self.shortcut(x))


class _Recurrent(nn.Module):
    """A two-way LSTM along the last axis."""

    def __init__(self, n_in: int, n_each_way: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_in, n_each_way, batch_first=True, bidirectional=True)

    def forward(self, x: Tensor) -> Tensor:
        outputs, _ = self.lstm(x.mT)
        return outputs.mT


def _transformer_layer(width: int) -> nn.Module:
    return nn.TransformerEncoderLayer(
        width, nhead=_HEADS, dim_feedforward=2 * width, dropout=0, batch_first=True, norm_first=True
    )


class _Attention(nn.Module):
    """Transformer layers along the last axis, with a learned vector for each position."""

    def __init__(self, width: int, n_tokens: int, depth: int) -> None:
        super().__init__()
        self.positions = nn.Parameter(torch.zeros(n_tokens, width))
        self.layers = nn.Sequential(*[_transformer_layer(width) for _ in range(depth)])

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x.mT + self.positions).mT


def cnn(n_leads: int, width: int, dimensions: int) -> nn.Module:
    return nn.Sequential(
        _halvings(n_leads, width, 2 * width, 4 * width), _head(4 * width, dimensions)
    )


def resnet(n_leads: int, width: int, dimensions: int) -> nn.Module:
    return nn.Sequential(
        _halvings(n_leads, width),
        _Residual(width, 2 * width),
        _Residual(2 * width, 4 * width),
        _head(4 * width, dimensions),
    )


def cnn_lstm(n_leads: int, width: int, dimensions: int) -> nn.Module:
    return nn.Sequential(
        _halvings(n_leads, width, 2 * width, 2 * width),
        _Recurrent(2 * width, 2 * width),
        _head(4 * width, dimensions),
    )


def transformer(n_leads: int, n_samples: int, width: int, depth: int, dimensions: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv1d(n_leads, width, _PATCH, stride=_PATCH),
        _Attention(width, n_samples // _PATCH, depth),
        _head(width, dimensions),
    )
