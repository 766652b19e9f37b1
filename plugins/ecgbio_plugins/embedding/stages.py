"""The extractors of one lead: the pretrained embedding, and one to train."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge

from ecgbio import (
    Calibration,
    EcgbioError,
    Extractor,
    Features,
    Pretrained,
    Recording,
    Trainable,
    TrainingRecordings,
)
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.cosine_size import CosineSize, with_size
from ecgbio_plugins.embedding.heads import PlainHead
from ecgbio_plugins.embedding.model import Model, load_model, seen_file, shipped_file

__all__ = ["CosineSize", "Embedding", "NewEmbedding", "with_size"]

# Galleries record the checksum of model 1's file, so the table in it, which is too lenient for
# recordings from fingers, cannot be replaced there. benchmarks/embedding.py computes this one
# from Heartprint, in the way that training computes model 2's.
MODEL_1_THRESHOLDS = {
    0.5: 0.6935,
    0.2: 0.7895,
    0.1: 0.8333,
    0.05: 0.8666,
    0.02: 0.9,
    0.01: 0.916,
    0.005: 0.9277,
    0.002: 0.9406,
    1e-3: 0.9483,
    1e-4: 0.9657,
    1e-5: 0.976,
    1e-6: 0.9826,
    1e-7: 0.987,
    1e-8: 0.99,
    1e-9: 0.9923,
    1e-10: 0.9939,
    1e-11: 0.9951,
    1e-12: 0.9961,
}
_USUAL_PEOPLE = 12_000
_STEPS_PER_PERSON = 5


def _features(model: Model, recording: Recording) -> Features:
    is_format_1 = isinstance(model.head, PlainHead)
    beat, size = frontend.measure(recording, upsample_first=not is_format_1)
    return Features(with_size(model.embed(beat), size), [[0, recording.seconds]])


@dataclass
class Embedding(Extractor, Pretrained):
    """64 numbers for a recording: 62 for its usual beat's shape, and 2 for its size if known.

    Args:
        model: Which shipped model to use. Model 2, which the `embedding` pipeline names, makes far
            fewer errors across days. The default stays 1, so that a spec keeps its meaning.
        weights: A weights file that you trained, to use instead of a shipped model.
    """

    model: Literal[1, 2] = 1
    weights: Path | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            load_model(Path(self.weights))

    @cached_property
    def _model(self) -> Model:
        return load_model(Path(self.weights or shipped_file(self.model)))

    @property
    def shipped_weights(self) -> Path | None:
        if self.weights is None:
            return seen_file(self.model)
        is_format_1 = isinstance(self._model.head, PlainHead)  # which records no people
        return None if is_format_1 else self.weights

    @property
    def version(self) -> str:
        return self._model.digest

    @property
    def trained_on(self) -> Sequence[str]:
        return self._model.trained_on

    @property
    def calibration(self) -> Calibration:
        is_model_1 = self.model == 1 and self.weights is None
        thresholds = MODEL_1_THRESHOLDS if is_model_1 else self._model.thresholds
        strangers = with_size(self._model.strangers, log_millivolts=None)
        return Calibration("cosine-size", dict(thresholds), strangers, self._model.rarest_measured)

    def extract(self, recording: Recording) -> Features:
        return _features(self._model, recording)


@dataclass
class NewEmbedding(Extractor, Trainable):
    """The embedding, trained from nothing as model 2 was. Only training needs torch.

    It learns most from people with several visits, and sets its own thresholds on people whom it
    holds out. Its weights file also serves as the `weights` of `embedding` and `embedding-leads`.

    Args:
        steps: Batches that each network learns from, for every 12,000 people if there are more.
            Time grows in proportion. At most five are taken for each training person, since a
            small group is soon learned.
        calibration_sets: How many of the data sets, counted from the last, are healthy groups on
            which the thresholds must hold. The networks never learn to tell their people apart,
            and use only how those people change between visits. A lone set is never one.
        seed: The source of every random choice.

    Attributes:
        model_: The networks, their head, the thresholds and the strangers.
    """

    steps: Annotated[int, Ge(10)] = 1500
    calibration_sets: Annotated[int, Ge(0)] = 0
    seed: int = 0

    def train(self, training: TrainingRecordings) -> None:
        if not find_spec("torch"):
            raise EcgbioError("training needs the torch extra: pip install 'ecgbio[torch]'")
        from ecgbio_plugins.embedding.training.recipe import train_model

        n_people = len(set(training.labels.people.tolist()))
        steps = max(self.steps, self.steps * n_people // _USUAL_PEOPLE)
        steps = min(steps, _STEPS_PER_PERSON * n_people)
        has_several_sets = training.labels.sets.any()  # they are numbered from 0
        calibration_sets = self.calibration_sets if has_several_sets else 0
        with tempfile.TemporaryDirectory() as spare:
            folder = training.workspace or Path(spare)
            folder.mkdir(parents=True, exist_ok=True)
            model = train_model(training, steps, calibration_sets, self.seed, folder)
        self.model_: dict[str, Any] = model.as_state()

    @cached_property
    def _model(self) -> Model:
        return Model.of_state(self.model_)

    @property
    def calibration(self) -> Calibration | None:
        if not hasattr(self, "model_"):
            return None
        model = self._model
        strangers = with_size(model.strangers, log_millivolts=None)
        return Calibration("cosine-size", dict(model.thresholds), strangers, model.rarest_measured)

    def extract(self, recording: Recording) -> Features:
        return _features(self._model, recording)
