"""Writes `model-N-seen.safetensors`: whom a shipped model was trained on, in all their leads.

Galleries record the checksum of a model's own file, so that file cannot take a fuller record. Run
this module with the model's number and a folder to write to, and rename the weights file in it.
"""

import sys
from dataclasses import dataclass
from typing import Literal

import ecgbio
from ecgbio_plugins.embedding.stages import Embedding

# A model names whole sets, of which it saw only the training part.
_PARTS = {
    "ptbxl": "ptbxl:part=train",
    "heartprint": "heartprint:part=train",
    "heartprint:sittings=true": "heartprint:part=train,sittings=true",
}


@dataclass
class ModelSeen(ecgbio.Extractor, ecgbio.Trainable):
    """A shipped model, with a training that only lets ecgbio record the people."""

    model: Literal[1, 2]

    def train(self, training: ecgbio.TrainingRecordings) -> None:
        self.n_recordings_ = len(training)

    @property
    def calibration(self) -> ecgbio.Calibration:
        return Embedding(self.model).calibration  # so that nobody is held out for thresholds

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        return Embedding(self.model).extract(recording)


if __name__ == "__main__":
    stage = ModelSeen(1 if sys.argv[1] == "1" else 2)
    data = [_PARTS.get(name, name) for name in Embedding(stage.model).trained_on]
    ecgbio.train({"extract": stage, "classify": "cosine-size"}, data, out=sys.argv[2], jobs=-1)
