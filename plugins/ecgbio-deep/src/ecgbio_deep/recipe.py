"""What the training loop needs to know of a network."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from annotated_types import Ge, Interval

from ecgbio_deep.inputs import Count, CutsInputs, NotNegative, Positive

if TYPE_CHECKING:
    from torch import nn


@dataclass(kw_only=True)
class Recipe(CutsInputs):
    """A module, and how it is trained.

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

    def make_loss(self, n_features: int, n_people: int) -> "nn.Module":
        """Return a module from a batch's embeddings and people to the number to minimise.

        Override it for a loss of your own. Any weights of the loss are trained, but not saved.

        Args:
            n_features: The length of an embedding.
            n_people: The number of training people, who are numbered from 0.
        """
        from ecgbio_deep.losses import loss_named

        return loss_named(self.loss, n_features, n_people, self.margin)
