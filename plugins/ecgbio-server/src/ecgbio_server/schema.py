"""The parts of the OpenAPI schema that FastAPI cannot derive, since options may stand anywhere."""

from typing import Any

from pydantic import BaseModel

from ecgbio_server.answers import Error
from ecgbio_server.options import FILE_OPTIONS
from ecgbio_server.uploads import Samples

_CAUSES = {
    400: "A bad option, name, form or file.",
    401: "No valid token.",
    403: "The token may only verify, with an `fmr` of at most 0.01.",
    404: "Nobody of that name, or nobody at all, is enrolled.",
    408: "The upload took too long.",
    409: "The recording was already used.",
    413: "The upload or the recording is over a limit.",
    422: "Nobody can be recognised from the signal.",
    429: "Too many failures, or too many uploads at once. `Retry-After` gives the wait.",
    500: "A fault of the server.",
    503: "The gallery is damaged, has vanished or cannot be written.",
}
_OF_ANY_TOKEN = (400, 401, 403, 500, 503)
_OF_ANY_UPLOAD = (408, 413, 422, 429)

_NAME = {
    "name": "name",
    "in": "path",
    "required": True,
    "description": "A person's name, as percent-encoded UTF-8.",
    "schema": {"type": "string"},
}
_FILES = {
    "type": "array",
    "items": {"type": "string", "format": "binary"},
    "description": "The recordings, with the signal files or sidecars that belong to them.",
}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe the answers with these statuses."""
    return {status: {"model": Error, "description": _CAUSES[status]} for status in sorted(statuses)}


def described(
    options: type[BaseModel] | None = None, *, has_name: bool = False, also: tuple[int, ...] = ()
) -> dict[str, Any]:
    """Return the arguments that describe a route which needs a token.

    Args:
        options: The options of a route that takes a recording, or None for any other.
        has_name: Whether its address names a person.
        also: Statuses that it has beyond the common ones.
    """
    statuses = [*_OF_ANY_TOKEN, *also]
    request: dict[str, Any] = {"parameters": [_NAME] if has_name else []}
    if options:
        statuses += _OF_ANY_UPLOAD
        fields = options.model_json_schema()["properties"]
        for name, schema in fields.items():
            request["parameters"].append({"name": name, "in": "query", "schema": schema})
        request["requestBody"] = _body_with(fields)
    return {
        "responses": errors(*statuses),
        "openapi_extra": request,
        "response_model_exclude_defaults": True,
    }


def _body_with(fields: dict[str, Any]) -> dict[str, Any]:
    form = {"type": "object", "required": ["file"], "properties": {"file": _FILES, **fields}}
    samples = Samples.model_json_schema()
    samples["properties"] |= {name: fields[name] for name in fields if name not in FILE_OPTIONS}
    return {
        "required": True,
        "description": "Options may stand here or in the address. Samples need `fs`.",
        "content": {
            "multipart/form-data": {"schema": form},
            "application/json": {"schema": samples},
        },
    }
