"""The training loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch

from ecgbio import Array, EcgbioError
from ecgbio_deep.augmentation import Augmentation
from ecgbio_deep.examples import Examples
from ecgbio_deep.recipe import Recipe
from ecgbio_deep.running import build, device_named, embed, seeded, threads, weights_of
from ecgbio_deep.validation import separation

_WARM_UP = 0.1  # the share of the steps over which the learning rate rises


@dataclass
class TrainingResult:
    """What training has given so far.

    Attributes:
        weights: The module's state after the best epoch.
        losses: The mean loss of each epoch.
        separations: How well each epoch told the held-out people apart, if any are held out.
    """

    weights: dict[str, Array] = field(default_factory=dict)
    losses: list[float] = field(default_factory=list)
    separations: list[float] = field(default_factory=list)

    @property
    def epochs_since_best(self) -> int:
        last_epoch = len(self.separations) - 1
        return last_epoch - int(np.argmax(self.separations))


def learn(
    network: Recipe, examples: Examples, device_name: str, progress: Callable[[int, int], None]
) -> TrainingResult:
    """Train a new module of the network, until it stops improving on held-out people."""
    device = device_named(device_name)
    rng = np.random.default_rng(network.seed)
    result = TrainingResult()
    examples, held_out = examples.split(network.held_out, rng)
    with seeded(network.seed, device), threads(network.threads):
        trainer = _Trainer(network, examples, device, rng)
        for _ in range(network.epochs):
            result.losses.append(trainer.run_epoch(progress))
            if held_out is not None:
                embeddings = embed(trainer.module, held_out.inputs, device)
                result.separations.append(separation(embeddings, held_out))
            if held_out is None or result.epochs_since_best == 0:
                result.weights = weights_of(trainer.module)
            elif result.epochs_since_best >= network.patience:
                break
    progress(trainer.n_steps, trainer.n_steps)
    return result


class _Trainer:
    """Trains a new module step by step, and holds its loss, optimiser and schedule."""

    def __init__(
        self, network: Recipe, examples: Examples, device: torch.device, rng: np.random.Generator
    ) -> None:
        self.network = network
        self.examples = examples
        self.device = device
        self.rng = rng
        self.steps_per_epoch = math.ceil(len(examples) / network.batch_size)
        self.n_steps = network.epochs * self.steps_per_epoch
        self.step = 0
        peak_s = network.before_s if network.rows == "beats" else None
        self.augment = Augmentation(
            network.augmentation, network.fs, peak_s, examples.visit_changes()
        )
        module, n_features = build(network)
        if not any(weight.requires_grad for weight in module.parameters()):
            raise EcgbioError(f"{type(network).__name__}.module has no weights to train")
        self.module = module.to(device)
        self.loss = network.make_loss(n_features, examples.n_people)
        loss_weights = self.loss.to(device).parameters()
        self.optimizer = torch.optim.AdamW(
            [*self.module.parameters(), *loss_weights],
            lr=network.learning_rate,
            weight_decay=network.weight_decay,
            foreach=True,
        )
        self.schedule = torch.optim.lr_scheduler.LambdaLR(self.optimizer, self._share_of_peak_rate)

    def _share_of_peak_rate(self, step: int) -> float:
        """Return a share that rises in a line during the warm-up, and falls along a cosine."""
        rising = (step + 1) / (_WARM_UP * self.n_steps)
        falling = (1 + math.cos(math.pi * step / self.n_steps)) / 2
        return min(rising, falling)

    def run_epoch(self, progress: Callable[[int, int], None]) -> float:
        """Take one epoch's steps, and return their mean loss."""
        self.module.train()
        losses = []
        for _ in range(self.steps_per_epoch):
            progress(self.step, self.n_steps)
            losses.append(self._take_step())
        # A loss is computed before its step, so it cannot show what the last step did.
        if not all(weight.isfinite().all() for weight in self.module.parameters()):
            raise self._diverged("the weights")
        return float(np.mean(losses))

    def _take_step(self) -> float:
        self.step += 1
        rows = self.examples.batch(self.network.batch_size, self.rng)
        inputs = torch.from_numpy(self.augment(self.examples.inputs[rows], self.rng))
        people = torch.from_numpy(self.examples.people[rows])
        embeddings = self.module(inputs.to(self.device))
        loss = self.loss(embeddings, people.to(self.device))
        if not loss.isfinite():
            raise self._diverged("the loss")
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self.schedule.step()
        return float(loss.detach())

    def _diverged(self, what: str) -> EcgbioError:
        return EcgbioError(
            f"training {type(self.network).__name__} failed: {what} became NaN or infinite at step "
            f"{self.step} of {self.n_steps}; lower learning_rate (now "
            f"{self.network.learning_rate:g}), or look in the module for a division, root or "
            "logarithm that can meet zero or a negative number"
        )
