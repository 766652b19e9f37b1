"""The base class of trainable networks."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ecgbio import EcgbioError, Features, Recording, Trainable, TrainingRecordings
from ecgbio_deep.examples import Examples
from ecgbio_deep.inputs import standardized
from ecgbio_deep.recipe import Recipe

if TYPE_CHECKING:
    from torch import nn


@dataclass(kw_only=True)
class Network(Recipe, Trainable):
    """An extractor that learns, from training people, an embedding of each beat or window.

    A subclass writes `module`. Its rows have unit length, and are meant for `classify: cosine`.
    The parameters of its training are those of `Recipe`.

    Attributes:
        weights_: The module's state, as arrays by name.
        losses_: The mean training loss of each epoch.
        separations_: After each epoch, how far the held-out people's genuine scores lie above their
            impostor scores, in standard deviations (d′). It is empty if nobody was held out.
    """

    def train(self, training: TrainingRecordings) -> None:
        from ecgbio_deep.learning import learn

        examples = Examples.of(training, self.cut)
        result = learn(self, examples, training.device, training.progress)
        self.weights_ = result.weights
        self.losses_ = result.losses
        self.separations_ = result.separations
        vars(self).pop("_trained_module", None)  # one that is cached has the earlier weights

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
