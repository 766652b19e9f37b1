"""Writes `model-1-seen.safetensors`: whom model 1 was trained on, for the warning about leakage.

Model 1 is older than `ecgbio train`, so its own file does not say. Run this module with the folder
to write to, and rename the weights file in it.
"""

import sys
from dataclasses import dataclass

import ecgbio
from ecgbio_plugins.embedding.stages import Embedding


@dataclass
class Model1Seen(ecgbio.Extractor, ecgbio.Trainable):
    """Model 1, with a training that only lets ecgbio record the people."""

    def train(self, training: ecgbio.TrainingRecordings) -> None:
        self.n_recordings_ = len(training)

    @property
    def calibration(self) -> ecgbio.Calibration:
        return Embedding(model=1).calibration  # so that nobody is held out for thresholds

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        return Embedding(model=1).extract(recording)


if __name__ == "__main__":
    spec = {"extract": Model1Seen(), "classify": "cosine-size"}
    ecgbio.train(spec, list(Embedding(model=1).trained_on), out=sys.argv[1])
