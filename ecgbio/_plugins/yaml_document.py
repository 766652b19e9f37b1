"""Reading YAML as plain data that remembers its lines, within limits."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ecgbio._system.text import open_text
from ecgbio._types.errors import EcgbioError, InputTooLarge

MAX_BYTES = 256 * 1024
MAX_DEPTH = 40
MAX_VALUES = 20_000

Where = tuple[str | int, ...]
"""The keys and list positions that lead from the top of a document to one value."""


@dataclass
class Document:
    """Plain data that can point at its own lines.

    Attributes:
        data: The mappings, lists and single values.
        origin: What errors call the document, which is its path if it has one.
        folder: The folder that its paths are relative to.
        lines: The line of each value, from 1.
        ours: Whether it is a spec that we ship.
    """

    data: Any
    origin: str
    folder: Path = Path()
    lines: dict[Where, int] = field(default_factory=dict)
    ours: bool = False

    def error(self, where: Where, message: str) -> EcgbioError:
        """Return an error that points at the nearest known line."""
        while where and where not in self.lines:
            where = where[:-1]
        line = f", line {self.lines[where]}" if where in self.lines else ""
        return EcgbioError(f"{self.origin}{line}: {message}")


class _Loader(yaml.SafeLoader):
    """Refuses deep nesting before it can exhaust the stack."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            problem = f"nested more than {MAX_DEPTH} levels deep"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def read_document(path: Path) -> Document:
    """Parse a YAML file."""
    if not path.is_file():
        raise EcgbioError(f"{path}: no such file; check the path")
    if path.stat().st_size > MAX_BYTES:
        raise InputTooLarge(f"{path}: over the limit of {MAX_BYTES // 1024} KiB for a spec")
    document = Document(None, str(path), path.absolute().parent)
    with open_text(path) as file:
        # Pasted text brings no-break spaces, editors bring tabs, and DOS ends a file with Ctrl-Z.
        text = file.read().replace("\xa0", " ").expandtabs(8).rstrip("\x1a\0")
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        if node is not None:
            document.data = _plain(loader, node, (), document)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise EcgbioError(f"{path}{line}: not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise EcgbioError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from error
    return document


def _plain(loader: _Loader, node: yaml.Node, where: Where, document: Document) -> Any:
    """Return a node as plain data, and note its lines in the document."""
    document.lines.setdefault(where, _line_of(node))
    # Aliases can make a small file endless or huge.
    if len(where) > MAX_DEPTH or len(document.lines) > MAX_VALUES:
        raise document.error((), f"over {MAX_VALUES} values or {MAX_DEPTH} levels when expanded")
    if node.tag not in loader.yaml_constructors:
        raise document.error(where, f"the tag {node.tag} is not allowed; use plain values")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(loader, child, (*where, i), document) for i, child in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        return _plain_mapping(loader, node, where, document)
    value = loader.construct_object(node)
    # Anything else, such as a date, stays the text that was written.
    return value if isinstance(value, bool | int | float | None) else node.value


def _plain_mapping(
    loader: _Loader, node: yaml.MappingNode, where: Where, document: Document
) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    merged: dict[str, Any] = {}  # what YAML's merge key `<<` brings in
    for key, value in _rejoin_decimals(node.value):
        name = str(key.value)
        if not isinstance(key, yaml.ScalarNode) or name in mapping:
            bad_key = (*where, "")  # it has no name of its own to note its line under
            document.lines[bad_key] = _line_of(key)
            problem = f"{name!r} is given twice" if name in mapping else "a key must be a name"
            raise document.error(bad_key, problem)
        document.lines[(*where, name)] = _line_of(key)
        if name == "<<" and isinstance(value, yaml.MappingNode):
            merged = _plain(loader, value, (*where, name), document)
        else:
            mapping[name] = _plain(loader, value, (*where, name), document)
    return merged | mapping


def _line_of(node: yaml.Node) -> int:
    return node.start_mark.line + 1  # PyYAML counts from 0


def _rejoin_decimals(pairs: list[tuple[yaml.Node, yaml.Node]]) -> list[tuple[yaml.Node, yaml.Node]]:
    """Read `{variance: 0,99}` as one number, where YAML sees a second key named 99."""
    joined: list[tuple[yaml.Node, yaml.Node]] = []
    for key, value in pairs:
        if joined and value.value == "":
            previous_key, previous_value = joined[-1]
            if number := _as_decimal(previous_value, key):
                joined[-1] = previous_key, number
                continue
        joined.append((key, value))
    return joined


def _as_decimal(whole: yaml.Node, fraction: yaml.Node) -> yaml.ScalarNode | None:
    """Return two nodes as one number, if they are digits with only a comma between them."""
    if not isinstance(whole, yaml.ScalarNode) or not isinstance(fraction, yaml.ScalarNode):
        return None
    text = f"{whole.value}.{fraction.value}"
    are_adjacent = fraction.start_mark.index == whole.end_mark.index + len(",")
    if not are_adjacent or not re.fullmatch(r"-?\d+\.\d+", text):
        return None
    return yaml.ScalarNode("tag:yaml.org,2002:float", text, whole.start_mark, fraction.end_mark)
