"""Reading YAML and JSON files into checked records."""

import json
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ecgbio._plugins.yaml_document import read_document
from ecgbio._types.errors import EcgbioError

Rate = Annotated[float, Field(ge=0, le=1)]


class Record(BaseModel):
    """A part of a file. A key that it does not know is refused."""

    model_config = ConfigDict(extra="forbid")


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], data: Any, origin: object) -> Model:
    """Return plain data as a record, or raise an error that names `origin` and the field."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise EcgbioError(f"{origin}: {field}: {first['msg']}") from error


def read_record(model: type[Model], path: Path) -> Model:
    """Read a JSON or a YAML file as a record."""
    try:
        data = json.loads(path.read_bytes()) if path.suffix == ".json" else read_document(path).data
    except ValueError as error:
        raise EcgbioError(f"{path}: not valid JSON: {error}") from error
    return validated(model, data, path)
