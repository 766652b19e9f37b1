"""The options of each route, gathered from wherever a client put them."""

import json
import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from fastapi import HTTPException
from pydantic import AfterValidator, BaseModel, Field
from starlette.requests import HTTPConnection

import ecgbio
from ecgbio_server.messages import Warnings

USUAL_FMR = 0.01
FILE_OPTIONS = ("lead", "record")
"""They choose within a file, and mean nothing for samples that are sent as JSON."""

ADDRESS, FORM, BODY = "the address", "the form", "the JSON"
_ONLY_FOR_COMMANDS = ("background", "keep_names", "pipeline", "recording", "strict")
_LONG_NAME = 9  # letters; a name as long as `threshold` is misspelt in more ways
_LONGEST_KEY = 40


def _usual_spelling(unit: str | None) -> str | None:
    return ecgbio.Recording([0.0], 1, unit=unit).unit if unit else None  # type: ignore[arg-type]


_Unit = Annotated[
    str | None,
    AfterValidator(_usual_spelling),
    Field(description="V, mV or uV. It overrides a file's."),
]


class NoOptions(BaseModel):
    """What a route without options takes."""


class Reading(BaseModel):
    """How to read a recording."""

    fs: float | None = Field(
        None, gt=0, le=100_000, description="The sampling rate in Hz. It overrides a file's."
    )
    unit: _Unit = None
    lead: str | None = Field(None, description="A file's lead, by name or by number from 1.")
    record: int | None = Field(None, description="Which of a file's recordings, from 1.")


class Strictness(BaseModel):
    """How strict a decision about one person is."""

    fmr: float = Field(
        USUAL_FMR, gt=0, lt=1, description="The share of impostors that may be accepted."
    )
    personal: bool = Field(default=False, description="Set the threshold for this person alone.")
    threshold: float | None = Field(None, description="A score to use in place of `fmr`.")


class Verifying(Reading, Strictness):
    """The options of a verification."""

    update: bool = Field(default=False, description="Add an accepted recording to the person.")


class Identifying(Reading):
    """The options of a search."""

    top: int = Field(5, description="How many candidates to list.")
    fpir: float | None = Field(None, description="The share of strangers that may match anybody.")
    threshold: float | None = Field(None, description="A score to use in place of `fpir`.")


class Monitoring(Strictness):
    """The options of a stream."""

    fs: float | None = Field(None, ge=1, le=100_000)
    unit: _Unit = None
    rule: Literal["evidence", "window"] = "evidence"


Options = TypeVar("Options", bound=BaseModel)
_TAKEN_ELSEWHERE = {
    *Verifying.model_fields,
    *Identifying.model_fields,
    *Monitoring.model_fields,
    *_ONLY_FOR_COMMANDS,
}


class Given(NamedTuple):
    """One key that a client sent, with its value and the place where it stood."""

    key: str
    value: Any
    place: str


def given_in_address(connection: HTTPConnection) -> list[Given]:
    return [Given(key, value, ADDRESS) for key, value in connection.query_params.multi_items()]


def given_in_json(text: str | bytes) -> list[Given]:
    """Return the keys of a JSON object. One that stands twice is returned twice."""
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        pairs = None
    if not isinstance(pairs, tuple):
        raise HTTPException(
            400, "this is not a JSON object; send one with `samples`, or a file in a form"
        )
    return [Given(key, value, BODY) for key, value in pairs]


def single_value(given: Iterable[Given], key: str) -> Any:
    """Return the value of a key that is no option, such as `samples`, or None if it is missing."""
    values = [entry.value for entry in given if entry.key == key and entry.place == BODY]
    if any(value != values[0] for value in values[1:]):
        raise HTTPException(400, f"`{key}` is given twice; give it once")
    return values[0] if values else None


def options_from(
    given: Iterable[Given], model: type[Options], warnings: Warnings, *, content: Collection[str]
) -> Options:
    """Return a route's options. A key that is none of them is refused or warned of.

    Args:
        given: Every key of the request.
        model: The options that the route has.
        warnings: Where unknown keys are noted.
        content: The keys that hold the request's content, such as `samples`. They are skipped.
    """
    usable = list(model.model_fields)
    if "samples" in content:
        usable = [name for name in usable if name not in FILE_OPTIONS]
    chosen: dict[str, Given] = {}
    for key, sent, place in given:
        if key in content and place != ADDRESS:
            continue
        if key not in usable:
            _refuse_or_warn(Given(key, sent, place), model, [*usable, *content], warnings)
        elif sent is not None:
            value = getattr(model.model_validate({key: sent}), key)
            earlier = chosen.get(key)
            if earlier and earlier.value != value:
                raise HTTPException(
                    400,
                    f"`{key}` is {earlier.value!r} in {earlier.place}, but {value!r} in {place}; "
                    "give it once",
                )
            if value is not None:
                chosen[key] = Given(key, value, place)
    return model.model_validate({key: entry.value for key, entry in chosen.items()})


def _refuse_or_warn(
    entry: Given, model: type[BaseModel], known: list[str], warnings: Warnings
) -> None:
    key = entry.key[:_LONGEST_KEY]
    if key in model.model_fields:
        warnings.add(f"`{key}` has no effect on samples that are sent as JSON")
    elif key in known:
        warnings.add(f"`{key}` has no effect in {entry.place}")
    elif meant := next((name for name in known if looks_like(key, name)), None):
        raise HTTPException(400, f"unknown key {key!r} in {entry.place}; did you mean `{meant}`?")
    elif key not in _TAKEN_ELSEWHERE:
        warnings.add(f"the unknown key {key!r} in {entry.place} has no effect")
    elif entry.place == BODY:  # a client may send the same JSON to several routes
        warnings.add(f"`{key}` has no effect on this route")
    else:
        options = ", ".join(f"`{name}`" for name in model.model_fields) or "none"
        raise HTTPException(400, f"this route has no option `{key}`; it has {options}")


def looks_like(key: str, option: str) -> bool:
    """Tell whether a key is probably a slip for an option, as `treshold`, `frm` and `Units` are.

    Clients also send their own keys, such as `ts`, `stop` and `person`, which must not count.
    """
    plain = re.sub(r"[\W_]", "", key.lower())
    if sorted(plain) == sorted(option):
        return True
    blocks = SequenceMatcher(None, plain, option).get_matching_blocks()
    n_shared = sum(block.size for block in blocks)
    n_slips = max(len(plain), len(option)) - n_shared
    n_slips_allowed = 3 if len(option) >= _LONG_NAME else 1
    shares_enough = n_shared >= min(len(option), 3)
    return plain[:1] == option[0] and shares_enough and n_slips <= n_slips_allowed


def warn_of_overruled(options: Strictness, warnings: Warnings) -> None:
    """Warn of defaults that were sent beside a threshold, which a gallery cannot tell were sent."""
    if options.threshold is None:
        return
    sent = options.model_dump(exclude_unset=True)
    for key, default in (("fmr", USUAL_FMR), ("rule", "evidence")):
        if sent.get(key) == default:
            warnings.add(f"`{key}` has no effect beside `threshold`; give only one of them")
