"""Each row's stages side by side, so that a reader sees everything in which two rows differ."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

# The keys of a spec, in the order in which a recording passes them.
_KEYS = ("gate", "preprocess", "extract", "fuse", "project", "classify", "decide")
_CHECKSUM_LETTERS = 8  # enough to tell trained weights apart

# For a stage's key and name, some of its parameters.
_ParametersByStage = dict[tuple[str, str], list[str]]


@dataclass(frozen=True)
class Use:
    """One stage of one pipeline, under the key of the spec that names it."""

    key: str
    name: str
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class Cell:
    """A row's stages under one key, and whether they differ from the reference row's."""

    text: str
    differs: bool


@dataclass(frozen=True)
class StageTable:
    """The stages of every row, by the row's name. `reference` is what they are compared with."""

    header: list[str]
    rows: dict[str, list[Cell]]
    reference: str


def stage_table(results: Sequence[Mapping[str, Any]], reference: str) -> StageTable | None:
    """Return the table, or None if the reference has no spec, as scores from elsewhere do not."""
    specs = {
        result["pipeline"]: result["spec"]
        for result in results
        if any(key in result["spec"] for key in _KEYS)
    }
    if reference not in specs:
        return None
    uses = [use for spec in specs.values() for use in _uses(spec)]
    keys = [key for key in _KEYS if any(use.key == key for use in uses)]
    varying = _varying_parameters(uses)
    rows: dict[str, list[Cell]] = {name: [] for name in specs}
    for key in keys:
        reference_text = _text(specs[reference], key, varying)
        for name, spec in specs.items():
            text = _text(spec, key, varying)
            rows[name].append(Cell(text, differs=text != reference_text))
    return StageTable([key.capitalize() for key in keys], rows, reference)


def _uses_under(node: Mapping[str, Any], key: str) -> Iterator[Use]:
    """Yield the stages that a spec or a branch names under one key, which may hold a list."""
    written = node.get(key) or []
    steps = written if isinstance(written, list) else [written]
    for step in steps:
        if isinstance(step, Mapping):
            [(name, parameters)] = step.items()
            yield Use(key, name, parameters)
        else:
            yield Use(key, step, {})


def _uses(node: Mapping[str, Any]) -> Iterator[Use]:
    """Yield all stages of a spec and of its branches."""
    for key in _KEYS:
        yield from _uses_under(node, key)
    for branch in node.get("branches", ()):
        yield from _uses(branch)


def _varying_parameters(uses: Sequence[Use]) -> _ParametersByStage:
    """Return, by a stage's key and name, the parameters whose values are not all the same."""
    by_stage: dict[tuple[str, str], list[Use]] = {}
    for use in uses:
        by_stage.setdefault((use.key, use.name), []).append(use)
    varying = {}
    for stage, stage_uses in by_stage.items():
        parameters = dict.fromkeys(name for use in stage_uses for name in use.parameters)
        varying[stage] = [name for name in parameters if _varies(stage_uses, name)]
    return varying


def _varies(uses: Sequence[Use], parameter: str) -> bool:
    return len({_value(use, parameter) for use in uses}) > 1


def _value(use: Use, parameter: str) -> str:
    value = use.parameters.get(parameter)
    if isinstance(value, Mapping) and "checksum" in value:  # trained weights
        return str(value["checksum"])[:_CHECKSUM_LETTERS]
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _text(node: Mapping[str, Any], key: str, varying: _ParametersByStage) -> str:
    """Name a node's stages under one key, and then those of its branches, in brackets."""
    words = []
    for use in _uses_under(node, key):
        settings = [f"{name}={_value(use, name)}" for name in varying[key, use.name]]
        words.append(f"{use.name} ({', '.join(settings)})" if settings else use.name)
    branches = [_text(branch, key, varying) for branch in node.get("branches", ())]
    if any(branches):
        side_by_side = " | ".join(text or "none" for text in branches)
        words.append(f"[{side_by_side}]")
    return ", ".join(words)
