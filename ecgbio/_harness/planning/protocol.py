"""The interface of a protocol."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ecgbio._data.entry import Entry
from ecgbio._plugins.stages import Stage


@dataclass(frozen=True)
class Split:
    """One gallery and its probes, as a protocol chooses them. No recording may have two roles.

    Args:
        reference: The recordings to enrol.
        probes: The recordings to recognise. Those of people who are not enrolled are strangers'.
        background: Recordings of yet other people, for classifiers that use a population.
    """

    reference: Sequence[Entry]
    probes: Sequence[Entry]
    background: Sequence[Entry] = ()


class Protocol(Stage, ABC):
    """Decides which recordings of a data set are enrolled, and which are probes.

    Like any stage, it is a dataclass whose fields are its parameters.
    """

    _stage_kind = "protocol"

    optimistic: ClassVar[bool] = False
    """Whether enrolment and probes can come from one recording. Results then carry a caveat."""

    @abstractmethod
    def split(self, entries: Sequence[Entry], rng: np.random.Generator) -> Split | Iterable[Split]:
        """Return one split, or several whose results are pooled.

        Args:
            entries: The data set, in the order of `ecgbio.entries`: by subject, then by date.
            rng: The source of any random choice, seeded with the run's seed.
        """
