"""What a class's docstrings say about it, for `plugins show` and the reference pages."""

import inspect
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from docstring_parser import DocstringStyle, ParseError, parse

from ecgbio._plugins.parameters import REQUIRED, parameters_of


@dataclass(frozen=True)
class Parameter:
    """A parameter as its reader needs it. `meaning` is empty if no docstring explains it."""

    name: str
    default: str
    choices: tuple[str, ...]
    meaning: str


@dataclass(frozen=True)
class Documentation:
    """A docstring's prose, its parameters, and the meaning of each other attribute."""

    text: str
    parameters: list[Parameter]
    attributes: dict[str, str]


def split_docstring(docstring: str) -> tuple[str, dict[str, str]]:
    """Return a Google-style docstring's prose, and what it says of each name that it lists."""
    try:
        parsed = parse(docstring, DocstringStyle.GOOGLE)
    except ParseError:
        return inspect.cleandoc(docstring), {}
    paragraphs = [parsed.short_description, parsed.long_description]
    text = ("\n\n" if parsed.blank_after_short_description else "\n").join(filter(None, paragraphs))
    if parsed.returns:
        result = ": ".join(filter(None, [parsed.returns.type_name, parsed.returns.description]))
        text += f"\n\nReturns: {result}"
    meanings = {
        name.strip(): " ".join((entry.description or "").split())
        for entry in parsed.params
        for name in entry.arg_name.split(",")
    }
    return text, meanings


def documentation_of(stage: type) -> Documentation:
    """Read a stage's docstring. A parameter that it inherits may be explained by a base class."""
    # A dataclass without a docstring is given its signature as one.
    own = [
        base.__doc__
        for base in stage.__mro__
        if not (base.__doc__ or "(").startswith(("(", f"{base.__name__}("))
    ]
    parts = [split_docstring(docstring or "") for docstring in own]
    meanings = {name: meaning for _, listed in reversed(parts) for name, meaning in listed.items()}
    parameters = [
        Parameter(name, _as_in_yaml(default), _choices(annotation), meanings.get(name, ""))
        for name, (annotation, default) in parameters_of(stage).items()
    ]
    learned = {name: meaning for name, meaning in meanings.items() if name.endswith("_")}
    return Documentation(parts[0][0], parameters, learned)


def _choices(annotation: Any) -> tuple[str, ...]:
    return (
        tuple(map(_as_in_yaml, get_args(annotation))) if get_origin(annotation) is Literal else ()
    )


def _as_in_yaml(value: Any) -> str:
    if value is REQUIRED:
        return "required"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return (
        f"[{', '.join(map(_as_in_yaml, value))}]" if isinstance(value, tuple | list) else str(value)
    )
