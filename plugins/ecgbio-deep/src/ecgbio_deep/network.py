"""The base class of trainable networks."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal

from annotated_types import Ge, Interval

from ecgbio import EcgbioError, Features, Recording, Trainable, TrainingRecordings
from ecgbio_deep.examples import Examples
from ecgbio_deep.inputs import Count, CutsInputs, NotNegative, Positive, standardized

if TYPE_CHECKING:
    from torch import nn


@dataclass(kw_only=True)
class Network(CutsInputs, Trainable):
    """An extractor that learns, from training people, an embedding of each beat or window.

    A subclass writes `module`. Its rows have unit length, and are meant for `classify: cosine`.

    Args:
        loss: What training minimises. `angular` asks a row to be nearer to its own person than to
            any other by `margin` (ArcFace). `softmax` is a plain classifier of the training people.
            `contrastive` draws a person's rows together within each batch.
        margin: The margin of the `angular` loss, in radians.
        epochs: The most passes over the training rows.
        batch_size: Rows in each step. They come in pairs, each from two visits of one person if
            there are two.
        learning_rate: The peak rate of AdamW. It rises to this and then falls to nothing.
        weight_decay: AdamW's pull of the weights towards zero.
        augmentation: The strength of the random changes to training rows; 0 makes none.
        held_out: The share of training people who are kept aside to judge each epoch. The best
            epoch's weights are kept. If that is fewer than three people, nobody is kept aside, and
            the last epoch's weights are kept.
        patience: Training stops after this many epochs without a better result on those people.
        threads: Processor threads for training. More help a large network, and change the rounding.
        seed: The source of the first weights, the held-out people, the batches and their changes.

    Attributes:
        weights_: The module's state, as arrays by name.
        losses_: The mean training loss of each epoch.
        separations_: After each epoch, how far the held-out people's genuine scores lie above their
            impostor scores, in standard deviations (d′). It is empty if nobody was held out.
    """

    loss: Literal["angular", "softmax", "contrastive"] = "angular"
    margin: NotNegative = 0.2
    epochs: Count = 6
    batch_size: Annotated[int, Ge(4)] = 64
    learning_rate: Positive = 0.005
    weight_decay: NotNegative = 0.05
    augmentation: NotNegative = 1.0
    held_out: Annotated[float, Interval(ge=0, le=0.5)] = 0.1
    patience: Count = 3
    threads: Count = 1
    seed: int = 0

    @abstractmethod
    def module(self, n_leads: int, n_samples: int) -> "nn.Module":
        """Return a new module from shape (batch, n_leads, n_samples) to (batch, n_features)."""

    def train(self, training: TrainingRecordings) -> None:
        from ecgbio_deep.learning import learn

        learned = learn(self, Examples.of(training, self.cut), training.device, training.progress)
        self.weights_ = learned.weights
        self.losses_, self.separations_ = learned.losses, learned.separations
        vars(self).pop("_trained_module", None)

    def extract(self, recording: Recording) -> Features:
        from ecgbio_deep.running import embed

        inputs, spans_s = self.cut(recording)
        return Features(embed(self._trained_module, standardized(inputs)), spans_s)

    @cached_property
    def _trained_module(self) -> "nn.Module":
        from ecgbio_deep.running import restore

        if not hasattr(self, "weights_"):
            raise EcgbioError(
                f"{type(self).__name__} has not been trained; use `ecgbio train`, or compare it "
                "with --train DATA or --folds K"
            )
        return restore(self, self.weights_)
