"""The interface of stages that learn from training people, who are neither enrolled nor probed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ecgbio._plugins.stages import Branch
from ecgbio._system.workers import in_order
from ecgbio._types.errors import UnusableSignal
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

T = TypeVar("T")


class Pretrained:
    """A mix-in for a stage that comes with weights which `ecgbio train` wrote.

    ecgbio sets the attributes that the file holds on every new instance of the stage, and warns
    when somebody whom the training saw is tested.
    """

    @property
    def shipped_weights(self) -> Path | None:
        """The file. A `Trainable` stage that has one is not trained again."""
        return None


class Trainable(Pretrained, ABC):
    """A mix-in for an extractor, projection, classifier or fuser that learns from training people.

    `train` runs once. It keeps what it learns in attributes whose names end in an underscore:
    arrays, numbers, text, and lists or dictionaries of these. ecgbio saves them, and sets them
    again on every new instance of the stage. `fit` still runs on the enrolled people afterwards.
    `net_` may hold a torch module, if a method `make_net` builds an untrained one.

    If `fit` learns nothing more, the trained pipeline can bring thresholds. That is assumed of a
    projection unless it sets `learns = True`, and a classifier says so with `learns = False`.
    """

    @abstractmethod
    def train(self, training: Any) -> None:
        """Learn from training people. Raise `EcgbioError` if they are not enough.

        Args:
            training: `TrainingRecordings` for an extractor, `TrainingRows` for a projection or a
                classifier, and for a fuser a list with the `TrainingRows` of each branch, or of
                `TrainingTrial` if it sets `trains_on_scores`.
        """

    @property
    def needs_training(self) -> bool:
        """Whether the stage is of no use untrained. Set it to False if training only helps."""
        return True


@dataclass(frozen=True, eq=False)
class Labels:
    """Whose each recording or row is, and from when. Each array has shape (n,).

    Index it with a mask, a slice or an array of places to choose some.

    Attributes:
        people: The person, numbered from 0.
        visits: The visit, numbered from 0 over all people. A visit is one person on one day in
            one condition, such as rest. A person's undated recordings count as one day.
        recordings: The recording, numbered from 0.
        sets: The data set, numbered from 0 in the order that they were given.
        days: The date as a count of days, or NaN if it is not known.
        groups: A number from 0 that people share whom a manifest's `group` keeps together. If you
            hold people out, hold out whole groups. By default each person is a group.
    """

    people: Array
    visits: Array
    recordings: Array
    sets: Array
    days: Array
    groups: Array = field(default_factory=lambda: np.empty(0, int))

    def __post_init__(self) -> None:
        if not len(self.groups):
            object.__setattr__(self, "groups", self.people)

    def __len__(self) -> int:
        return len(self.people)

    def __getitem__(self, chosen: slice | Array) -> "Labels":
        return Labels(*(getattr(self, column.name)[chosen] for column in fields(self)))


def _quietly(done: int, total: int) -> None:
    """Show no progress."""


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """What a projection, a classifier or a fuser is trained on.

    Attributes:
        values: The rows of all recordings as they reach the stage, shape (n_rows, n_features).
        labels: The labels of each row.
        device: Where the user asked to compute, as torch names it: "cpu" or "cuda", for instance.
        progress: Call it with the steps done and their total, to move the progress bar.
    """

    values: Array
    labels: Labels
    device: str = "cpu"
    progress: Callable[[int, int], None] = _quietly


@dataclass(frozen=True, eq=False)
class TrainingTrial:
    """A gallery of training people with their later visits, for a fuser that `trains_on_scores`.

    Attributes:
        branches: The fuser's branches, fitted on each person's first visit. None of them was
            trained on these people.
        probes: Later recordings, each of which a branch's `score` takes.
        subjects: The column of each probe's own person in the scores, shape (n_probes,).
    """

    branches: Sequence[Branch]
    probes: Sequence[Any]
    subjects: Array


@dataclass(frozen=True, eq=False)
class TrainingRecordings:
    """What an extractor is trained on: usable recordings, preprocessed as its spec says.

    Index it or loop over it to get a `Recording`. Each is loaded when it is asked for, so keep what
    you need more than once.

    Attributes:
        loaders: For each recording, a function that loads it.
        labels: The labels of each recording.
        jobs: How many processes the user allows.
        device: Where the user asked to compute, as torch names it: "cpu" or "cuda", for instance.
        progress: Call it with the steps done and their total, to move the progress bar.
        workspace: A folder that the stage may create, for work files and checkpoints. If this same
            training was interrupted, they are still there. It is None unless the result is saved.
    """

    loaders: Sequence[Callable[[], Recording]]
    labels: Labels
    jobs: int = 1
    device: str = "cpu"
    progress: Callable[[int, int], None] = _quietly
    workspace: Path | None = None

    def __len__(self) -> int:
        return len(self.loaders)

    def __getitem__(self, index: int) -> Recording:
        return self.loaders[index]()

    def __iter__(self) -> Iterator[Recording]:
        return (load() for load in self.loaders)

    def map(self, function: Callable[[Recording], T]) -> list[T | None]:
        """Apply a function to every recording, in up to `jobs` processes.

        Args:
            function: Takes a recording. Where it raises `UnusableSignal`, the result is None.
        """
        tasks = [partial(_applied, function, load) for load in self.loaders]
        return in_order(tasks, self.jobs, self.progress)


def _applied(function: Callable[[Recording], T], load: Callable[[], Recording]) -> T | None:
    try:
        return function(load())
    except UnusableSignal:
        return None
