"""The embedding, and the classifier that goes with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from ecgbio import Array, Calibration, Classifier, Extractor, Features, Recording
from ecgbio_plugins import NotNegative, Positive
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.network import Model, load_model, unit_length
from ecgbio_plugins.matching.classes import class_means
from ecgbio_plugins.signal.gate import TO_MILLIVOLTS

_SIZE_SCALE = 0.1  # keeps the size from swamping the shape in other classifiers
_BLOCK = 65_536


def with_size(shapes: Array, log_millivolts: float | None) -> Array:
    """Append the QRS size and a mark that it is known, both 0 if it is not."""
    rows = np.zeros((len(shapes), shapes.shape[1] + 2), np.float32)
    rows[:, :-2] = shapes
    if log_millivolts is not None:
        rows[:, -2:] = _SIZE_SCALE * log_millivolts, _SIZE_SCALE
    return rows


@dataclass
class Embedding(Extractor):
    """64 numbers for a recording: 62 for its usual beat's shape, and 2 for its size if known.

    `model` names shipped weights; `weights` is a file that you trained, to use instead.
    """

    model: Literal[1] = 1
    weights: Path | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            load_model(self.weights)

    @cached_property
    def _model(self) -> Model:
        return load_model(
            self.weights or Path(__file__).with_name(f"model-{self.model}.safetensors")
        )

    @property
    def version(self) -> str:
        return self._model.digest

    @property
    def trained_on(self) -> Sequence[str]:
        return tuple(self._model.about["trained_on"])

    @property
    def calibration(self) -> Calibration:
        thresholds = dict(self._model.about["thresholds"])
        return Calibration(
            "cosine-size", thresholds, with_size(self._model.tensors["strangers"], None)
        )

    def extract(self, recording: Recording) -> Features:
        peaks = frontend.trusted_peaks(recording)
        beat, rr_s = frontend.average_beat(
            *frontend.band_limit(recording.signal, recording.fs), peaks
        )
        shape = self._model.embed(frontend.network_input(beat, rr_s))
        size = frontend.log_size(beat * TO_MILLIVOLTS[recording.unit]) if recording.unit else None
        return Features(with_size(shape, size), [[0, recording.seconds]])


@dataclass
class CosineSize(Classifier):
    """The cosine with each subject's mean shape, less up to `penalty` if the sizes differ.

    The last two features are the size, as `embedding` gives it. It counts only when both sides know
    it. At a log ratio of `tolerance`, half the penalty applies.
    """

    learns = False

    penalty: NotNegative = 0.08
    tolerance: Positive = 0.4

    def fit(self, values: Array, labels: Array) -> None:
        means = class_means(values, labels)
        known = means[:, -1] > 0
        self.sizes_ = np.divide(
            means[:, -2], means[:, -1], out=np.zeros_like(means[:, 0]), where=known
        )
        self.penalties_ = (known * self.penalty).astype(means.dtype)
        means[:, -2:] = 0
        means /= np.sqrt(np.einsum("ij,ij->i", means, means) + 1e-30)[:, None]
        self.shapes_ = means

    def score(self, values: Array) -> Array:
        shapes = values.astype(self.shapes_.dtype)
        shapes[:, -2:] = 0
        scores = unit_length(shapes) @ self.shapes_.T
        for row, (size, known) in zip(scores, values[:, -2:].tolist(), strict=True):
            # In blocks, the temporaries for a million subjects stay in the processor's cache.
            for start in range(0, len(row) if known > 0 else 0, _BLOCK):
                part = slice(start, start + _BLOCK)
                squares = (self.sizes_[part] - min(max(size / known, -1e6), 1e6)) ** 2
                row[part] -= self.penalties_[part] * squares / (squares + self.tolerance**2)
        return scores
