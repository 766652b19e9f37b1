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


@dataclass
class Document:
    """Plain data, and the line of each path into it. `ours` marks a spec that we ship."""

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
    document.lines.setdefault(where, node.start_mark.line + 1)
    # Aliases can make a small file endless or huge.
    if len(where) > MAX_DEPTH or len(document.lines) > MAX_VALUES:
        raise document.error((), f"over {MAX_VALUES} values or {MAX_DEPTH} levels when expanded")
    if node.tag not in loader.yaml_constructors:
        raise document.error(where, f"the tag {node.tag} is not allowed; use plain values")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(loader, item, (*where, i), document) for i, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        value = loader.construct_object(node)
        return value if isinstance(value, bool | int | float | None) else node.value
    mapping: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in _rejoin_decimals(node.value):
        name = str(key.value)
        if not isinstance(key, yaml.ScalarNode) or name in mapping:
            document.lines[(*where, "")] = key.start_mark.line + 1
            problem = f"{name!r} is given twice" if name in mapping else "a key must be a name"
            raise document.error((*where, ""), problem)
        document.lines[(*where, name)] = key.start_mark.line + 1
        if name == "<<" and isinstance(value, yaml.MappingNode):
            merged = _plain(loader, value, (*where, name), document)
        else:
            mapping[name] = _plain(loader, value, (*where, name), document)
    return merged | mapping


def _rejoin_decimals(pairs: list[tuple[yaml.Node, yaml.Node]]) -> list[tuple[yaml.Node, yaml.Node]]:
    """Read `{variance: 0,99}` as one number, where YAML sees a second key named 99."""
    joined: list[tuple[yaml.Node, yaml.Node]] = []
    for key, value in pairs:
        whole = joined[-1][1] if joined else None
        if (
            isinstance(whole, yaml.ScalarNode)
            and isinstance(key, yaml.ScalarNode)
            and value.value == ""
            and key.start_mark.index == whole.end_mark.index + 1
            and re.fullmatch(r"-?\d+\.\d+", text := f"{whole.value}.{key.value}")
        ):
            number = yaml.ScalarNode(
                "tag:yaml.org,2002:float", text, whole.start_mark, key.end_mark
            )
            joined[-1] = joined[-1][0], number
        else:
            joined.append((key, value))
    return joined
