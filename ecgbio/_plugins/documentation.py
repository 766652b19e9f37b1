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
    separator = "\n\n" if parsed.blank_after_short_description else "\n"
    text = separator.join(filter(None, [parsed.short_description, parsed.long_description]))
    if parsed.returns:
        result = ": ".join(filter(None, [parsed.returns.type_name, parsed.returns.description]))
        text += f"\n\nReturns: {result}"
    meanings = {}
    for entry in parsed.params:
        for name in entry.arg_name.split(","):  # one entry may explain several names
            meanings[name.strip()] = " ".join((entry.description or "").split())
    return text, meanings


def documentation_of(stage: type) -> Documentation:
    """Read a stage's docstring. A parameter that it inherits may be explained by a base class."""
    documented = [base for base in stage.__mro__ if _has_docstring(base)]
    # A subclass comes after its bases, so that its words replace theirs.
    text = ""
    meanings: dict[str, str] = {}
    for base in reversed(documented):
        text, meanings_in_base = split_docstring(base.__doc__ or "")
        meanings |= meanings_in_base
    parameters = [
        Parameter(name, _as_in_yaml(default), _choices(annotation), meanings.get(name, ""))
        for name, (annotation, default) in parameters_of(stage).items()
    ]
    learned = {name: meaning for name, meaning in meanings.items() if name.endswith("_")}
    return Documentation(text, parameters, learned)


def _has_docstring(cls: type) -> bool:
    if not cls.__doc__:
        return False
    # A dataclass without a docstring is given its signature as one.
    return not cls.__doc__.startswith(("(", f"{cls.__name__}("))


def _choices(annotation: Any) -> tuple[str, ...]:
    if get_origin(annotation) is not Literal:
        return ()
    return tuple(_as_in_yaml(choice) for choice in get_args(annotation))


def _as_in_yaml(value: Any) -> str:
    if value is REQUIRED:
        return "required"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_as_in_yaml, value))}]"
    return str(value)
