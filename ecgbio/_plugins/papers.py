"""The interface of a paper's experiments."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ecgbio._plugins.stages import Stage


@dataclass(frozen=True)
class Finding:
    """One figure of a paper.

    Attributes:
        experiment: What was run.
        data: What it was run on, saying so if that is a subset or a stand-in.
        measure: What the rate is.
        ours: Our rate, as a fraction.
        paper: The paper's rate, if it gives one.
        contingency: Counts of each true person (row) taken for each person (column).
    """

    experiment: str
    data: str
    measure: str
    ours: float
    paper: float | None = None
    contingency: Sequence[Sequence[int]] | None = None


class Paper(Stage, ABC):
    """A paper's experiments, for `ecgbio reproduce`."""

    _stage_kind = "paper"

    @abstractmethod
    def findings(self, seed: int) -> Iterable[Finding]:
        """Run the experiments under the paper's own protocol."""
