"""The interface of a paper's experiments."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ecgbio._plugins.stages import Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Finding:
    """One result of a paper, beside ours.

    Attributes:
        experiment: What was run.
        data: What it was run on, saying so if that is a subset or a stand-in.
        measure: What the value is.
        ours: Our value: a rate as a fraction, unless `unit` is given.
        paper: The paper's value, if it gives one.
        contingency: Counts of each true person (row) taken for each person (column).
        ours_deviation: The standard deviation of our value over repeated runs.
        paper_deviation: The standard deviation that the paper gives.
        unit: The unit of a value that is no rate, such as "ms".
    """

    experiment: str
    data: str
    measure: str
    ours: float
    paper: float | None = None
    contingency: Sequence[Sequence[int]] | None = None
    ours_deviation: float | None = None
    paper_deviation: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Plot:
    """A picture of a paper's experiment, which `reproduce` saves as PAPER-NAME.png.

    Attributes:
        name: A few words for the file's name, such as "lag-sweep".
        figure: The matplotlib figure.
    """

    name: str
    figure: "Figure"


class Paper(Stage, ABC):
    """A paper's experiments, for `ecgbio reproduce`."""

    _stage_kind = "paper"

    @abstractmethod
    def findings(self, seed: int) -> Iterable[Finding | Plot]:
        """Run the experiments under the paper's own protocol, and yield results and pictures.

        Args:
            seed: The seed of every random choice.
        """
