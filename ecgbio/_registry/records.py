"""The registry's entries and comparisons.

The keys that later formats added have defaults, so that a file of any format can be read.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from ecgbio._plugins.records import Rate, Record, read_record
from ecgbio._types.errors import EcgbioError

FORMAT = 3

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]*$"
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Text = Annotated[str, Field(min_length=1)]


class PackageEntry(Record):
    """A published package's entry, which a registry keeps as plugins/PACKAGE.yaml."""

    format: Literal[1, 2, 3]
    package: Name
    version: Text
    summary: str
    license: Text
    citation: str
    provides: dict[str, list[Name]]
    descriptions: dict[str, str] = Field(default_factory=dict)


class Setting(NamedTuple):
    """What a run tested. Only runs that agree in this can be set side by side."""

    data: str
    folds: int
    left_out: int
    protocol: str


class Run(Record):
    """A result, with all that is needed to repeat it. The fields are those of results.json.

    `train` and `folds` are the comparison's arguments, `left_out` counts the people whom
    `--leave-out-seen` removed, and `trained_on` names all the data that the pipeline learned from.
    With several `seeds`, the figures are means, and those that end in `_sd` their deviations.
    """

    data: Text
    simulated: bool
    protocol: Name
    seed: int
    fingerprint: Text
    versions: dict[str, str]
    probes: int
    gallery: int
    failed_to_acquire: int
    rank1: Rate
    rank1_by_person: Rate
    rank1_ci: list[Rate] | None = None
    eer: Rate
    eer_ci: list[Rate] | None = None
    dir_at_fpir_10pct: Rate | None = None
    people_probed: int | None = None
    train: list[str] = Field(default_factory=list)
    folds: int | None = None
    left_out: int = 0
    trained_on: list[str] = Field(default_factory=list)
    seeds: int = 1
    rank1_sd: Rate | None = None
    eer_sd: Rate | None = None

    @property
    def setting(self) -> Setting:
        """What was tested."""
        return Setting(self.data, self.folds or 0, self.left_out, self.protocol)


class PipelineRuns(Record):
    """One pipeline's comparisons, which a registry keeps as results/PIPELINE.json."""

    format: Literal[1, 2, 3]
    pipeline: Name
    package: Name
    spec: dict[str, Any]
    runs: list[Run]


def all_pipeline_runs(registry: Path) -> list[PipelineRuns]:
    """Return the comparisons of every pipeline that has some in a registry."""
    return [
        read_record(PipelineRuns, path) for path in sorted((registry / "results").glob("*.json"))
    ]


def require_registry(registry: Path) -> None:
    """Refuse a folder that is not a registry."""
    if not (registry / "plugins").is_dir():
        raise EcgbioError(
            f"{registry} is not a registry; run this in a checkout of ecgbio, or give --registry"
        )
