"""Finding a spec by its name, path, mapping or single stage, and checking it."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from ecgbio._pipeline.spec import TRAINED_FORMAT, NodeSpec, Spec
from ecgbio._pipeline.trained import WeightsByChecksum, checked, parse_training, with_weights
from ecgbio._plugins.declaration import SPEC_FILE, pipeline_name
from ecgbio._plugins.discovery import OUR_PACKAGES, catalog, kind_of, name_of
from ecgbio._plugins.parameters import BadParameter, parameters_of
from ecgbio._plugins.stages import Fuser, Stage, overrides
from ecgbio._plugins.steps import TRAINED, Step, make_step, step_of_instance
from ecgbio._plugins.yaml_document import MAX_DEPTH, Document, Where, read_document
from ecgbio._types.errors import EcgbioError, unknown

SpecLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Stage | type[Stage]

DEFAULT_PIPELINE = "embedding"
DEFAULT_GATE = "quality"
MAX_BRANCHES = 200
_NODE_KEYS = ("preprocess", "extract", "fuse", "branches", "project", "classify", "decide")
_TOP_KEYS = ("name", "description", "citation", "requires", "leads", "gate", "format", "training")

STARTER_KINDS = ("extractor", "classifier", "projection", "preprocessor", "fuser")
"""The kinds of stage that can be tried alone, in a starter pipeline."""


def load_spec(
    spec: SpecLike | Spec, seed: int = 0, stored: WeightsByChecksum | None = None
) -> Spec:
    """Resolve a name, a YAML path, a mapping, or a stage to try in the starter spec."""
    if isinstance(spec, Spec):
        return spec
    document, name = locate(spec, Path())
    parsed = _Parser(document, seed, stored or {}, (document.origin,), count(1)).spec(name)
    # A pipeline that gave way must not appear in results under the name that it gave up.
    return checked(replace(parsed, name=name) if document.ours else parsed)


@dataclass
class _Parser:
    """Checks one document.

    Attributes:
        document: The spec as plain data.
        seed: For every stage that sets none.
        stored: Weights to use in place of files.
        including: The documents that include this one, and itself, to notice a circle.
        branch_numbers: Counts the branches of all the documents, to enforce their limit.
    """

    document: Document
    seed: int
    stored: WeightsByChecksum
    including: tuple[str, ...]
    branch_numbers: Iterator[int]

    def fail(self, where: Where, message: str) -> EcgbioError:
        return self.document.error(where, message)

    def spec(self, fallback_name: str, features_only: bool = False) -> Spec:
        top = self.keys(self.document.data, (), _TOP_KEYS + _NODE_KEYS)
        values = {key: value for key, (value, _) in top.items()}
        if values.get("format", 1) not in (1, TRAINED_FORMAT):
            raise self.fail(top["format"][1], "this spec format needs a newer ecgbio; upgrade it")
        installed = {plugin.package.lower().replace("_", "-") for plugin in catalog().plugins}
        for package, where in self.items(top, "requires"):
            if str(package).lower().replace("_", "-") not in installed:
                raise self.fail(where, f"this spec needs a plugin: pip install {package}")
        leads = values.get("leads", 1)
        if not isinstance(leads, int) or leads < 1:
            raise self.fail(top["leads"][1], f"leads is {leads!r}, but should be 1 or more")
        try:
            training = parse_training(values["training"]) if "training" in values else None
        except ValueError as error:
            raise self.fail(top["training"][1], str(error)) from error
        gate, where = top.get("gate", (DEFAULT_GATE, ()))
        return Spec(
            name=str(values.get("name", fallback_name)),
            description=str(values.get("description", "")).strip(),
            citation=str(values.get("citation", "")).strip(),
            leads=leads,
            gate=None if str(gate).lower() == "none" else self.step("preprocessor", gate, where),
            root=self.node(top, (), features_only),
            training=training,
        )

    def keys(self, data: Any, where: Where, known: tuple[str, ...]) -> dict[str, tuple[Any, Where]]:
        if not isinstance(data, Mapping):
            raise self.fail(where, "expected keys such as `extract:` and `classify:`")
        found = {}
        for written, value in data.items():
            key = str(written).strip().lower()
            if key not in known:
                raise self.fail((*where, written), unknown("key", written, known))
            if key in found:
                raise self.fail((*where, written), f"{key!r} is given twice")
            if value is not None:
                found[key] = value, (*where, written)
        return found

    def items(self, keys: dict[str, tuple[Any, Where]], key: str) -> list[tuple[Any, Where]]:
        value, where = keys.get(key, ([], ()))
        if not isinstance(value, list | tuple):
            return [(value, where)]
        return [(item, (*where, index)) for index, item in enumerate(value)]

    def step(self, kind: str, data: Any, where: Where) -> Step:
        given: Any = {}
        name: Any = data
        if isinstance(data, Mapping) and len(data) == 1:
            [(name, given)] = data.items()
            where, given = (*where, name), {} if given is None else given
        if isinstance(name, type):
            name = name_of(name)
        if not isinstance(name, str | Stage) or not isinstance(given, Mapping):
            raise self.fail(where, f"write one {kind}, as `name` or `name: {{parameter: value}}`")
        try:
            if isinstance(name, Stage):
                return step_of_instance(name, kind)
            name = catalog().our_name(kind, name) if self.document.ours else name
            if TRAINED not in given or TRAINED in parameters_of(catalog().load(kind, name)):
                return make_step(kind, name, given, self.seed, self.document.folder)
            parameters = {key: value for key, value in given.items() if key != TRAINED}
            step = make_step(kind, name, parameters, self.seed, self.document.folder)
            return with_weights(step, given[TRAINED], self.document.folder, self.stored)
        except BadParameter as error:
            raise self.fail((*where, error.parameter), str(error)) from error
        except EcgbioError as error:
            raise self.fail(where, str(error)) from error

    def node(
        self, keys: dict[str, tuple[Any, Where]], where: Where, features_only: bool
    ) -> NodeSpec:
        def one(key: str, kind: str) -> Step | None:
            return self.step(kind, *keys[key]) if key in keys else None

        def several(key: str, kind: str) -> tuple[Step, ...]:
            return tuple(self.step(kind, *item) for item in self.items(keys, key))

        decide, at = keys.get("decide", ("mean", ()))
        if str(decide).lower() not in ("mean", "vote"):
            raise self.fail(at, unknown("way to decide", decide, ["mean", "vote"]))
        node = NodeSpec(
            preprocess=several("preprocess", "preprocessor"),
            extract=one("extract", "extractor"),
            fuse=one("fuse", "fuser"),
            project=several("project", "projection"),
            classify=one("classify", "classifier"),
            decide=str(decide).lower(),
        )
        if bool(node.extract) == bool(node.fuse) or bool(node.fuse) != ("branches" in keys):
            raise self.fail(where, "give either `extract`, or `fuse` with `branches`")
        joins = node.joins_features
        if node.fuse and not joins:
            for key in {"project", "classify", "decide"} & keys.keys():
                raise self.fail(
                    keys[key][1], f"{node.fuse.name} fuses scores; move `{key}` into a branch"
                )
            if features_only:
                raise self.fail(keys["fuse"][1], f"{node.fuse.name} gives no features to join")
        elif not (node.classify or features_only):
            raise self.fail(where, "`classify` is missing; try `classify: nearest`")
        if node.fuse:
            branches = tuple(self.branch(*item, joins) for item in self.items(keys, "branches"))
            try:
                if len(branches) < 2:
                    raise ValueError("it needs at least two branches")
                node.fuse.build().check(len(branches))
            except ValueError as error:
                raise self.fail(keys["fuse"][1], f"{node.fuse.name}: {error}") from error
            node = replace(node, branches=branches)
        return replace(node, classify=None) if features_only else node

    def branch(self, data: Any, where: Where, features_only: bool) -> NodeSpec:
        if next(self.branch_numbers) > MAX_BRANCHES or len(where) + len(self.including) > MAX_DEPTH:
            raise self.fail(where, f"over {MAX_BRANCHES} branches or {MAX_DEPTH} levels")
        if isinstance(data, Mapping):
            keys = self.keys(data, where, (*_NODE_KEYS, "pipeline"))
            if "pipeline" not in keys:
                return self.node(keys, where, features_only)
            if len(keys) > 1:
                raise self.fail(where, "a branch that names a pipeline takes no other keys")
            data, where = keys["pipeline"]
        if self.document.ours and isinstance(data, str):
            data = catalog().our_name("pipeline", data)
        try:
            document, name = locate(data, self.document.folder)
        except EcgbioError as error:
            raise self.fail(where, str(error)) from error
        if document.origin in self.including and document.origin != "spec":
            raise self.fail(where, f"{data} includes itself")
        inner = replace(self, document=document, including=(*self.including, document.origin))
        included = inner.spec(name, features_only)
        return replace(included.root, label=name if document.ours else included.name)


def locate(spec: Any, folder: Path) -> tuple[Document, str]:
    """Return a spec's document, and the name that it has unless it states one."""
    if isinstance(spec, Mapping):
        return Document(dict(spec), "spec"), "pipeline"
    if isinstance(spec, type | Stage):
        stage = spec if isinstance(spec, type) else type(spec)
        name = name_of(stage)
        return _starter(str(kind_of(stage)), stage, spec), name
    if not isinstance(spec, str | os.PathLike):
        raise EcgbioError(f"a pipeline is a name, a path, a mapping or a stage, not {spec!r}")
    name = os.fspath(spec).strip().lower()
    if name not in catalog().names["pipeline"]:
        if kind := unpackaged_stages().get(name):
            return _starter(kind, catalog().load(kind, name), name), name
        path = folder / spec
        if path.is_file() or (path / SPEC_FILE).is_file() or re.search(r"[./\\]", name):
            file = path / SPEC_FILE if path.is_dir() else path
            return read_document(file), pipeline_name(file)
    found = catalog().find("pipeline", name)
    return replace(read_document(found.target), ours=found.plugin.package in OUR_PACKAGES), name


def unpackaged_stages() -> dict[str, str]:
    """Return the kind of each stage from a single file or a notebook. Its name is a pipeline's."""
    return {
        name: kind
        for kind in reversed(STARTER_KINDS)  # so that an extractor wins a shared name
        for name, found in catalog().names[kind].items()
        if not found.plugin.package
    }


def _starter(kind: str, stage: type, written: Any) -> Document:
    """Put one stage into a plain pipeline: filtered beats, and the nearest neighbour."""
    filters: list[Any] = [{"bandpass": {"low_hz": 1, "high_hz": 40}}, {"resample": {"fs": 250}}]
    data: dict[str, Any] = {
        "preprocess": [*filters, "qrs"],
        "extract": "beat",
        "classify": "nearest",
    }
    if kind == "preprocessor":
        data["preprocess"] = [*filters, written, "qrs"]
    elif kind == "fuser":
        branches = [{"extract": name, "classify": "nearest"} for name in ("beat", "ac-dct")]
        data = {"preprocess": data["preprocess"], "fuse": written, "branches": branches}
        if overrides(stage, Fuser, "join"):
            data["classify"] = "nearest"
    elif kind in STARTER_KINDS:
        key = {"extractor": "extract", "projection": "project", "classifier": "classify"}[kind]
        data[key] = written
    else:
        raise EcgbioError(f"{stage.__name__} is a {kind}, which is no part of a pipeline")
    return Document(data, "spec")
