"""The registry's two file formats. What a later version added has a default, so all still open."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ecgbio._plugins.yaml_document import read_document
from ecgbio._types.errors import EcgbioError

FORMAT = 3

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")]
Text = Annotated[str, Field(min_length=1)]
Rate = Annotated[float, Field(ge=0, le=1)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Published(_Strict):
    """plugins/PACKAGE.yaml"""

    format: Literal[1, 2, 3]
    package: Name
    version: Text
    summary: str
    license: Text
    citation: str
    provides: dict[str, list[Name]]
    descriptions: dict[str, str] = Field(default_factory=dict)


class Run(_Strict):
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
    def test(self) -> tuple[str, int, int, str]:
        """What was tested. Only runs that agree in this can be set side by side."""
        return self.data, self.folds or 0, self.left_out, self.protocol


class Ranked(_Strict):
    """results/PIPELINE.json"""

    format: Literal[1, 2, 3]
    pipeline: Name
    package: Name
    spec: dict[str, Any]
    runs: list[Run]


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], data: Any, origin: object) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise EcgbioError(
            f"{origin}: {'.'.join(map(str, first['loc']))}: {first['msg']}"
        ) from error


def read_record(model: type[Model], path: Path) -> Model:
    try:
        data = json.loads(path.read_bytes()) if path.suffix == ".json" else read_document(path).data
    except ValueError as error:
        raise EcgbioError(f"{path}: not valid JSON: {error}") from error
    return validated(model, data, path)


def all_ranked(registry: Path) -> list[Ranked]:
    return [read_record(Ranked, path) for path in sorted((registry / "results").glob("*.json"))]


def require_registry(registry: Path) -> None:
    if not (registry / "plugins").is_dir():
        raise EcgbioError(
            f"{registry} is not a registry; run this in a checkout of ecgbio, or give --registry"
        )
