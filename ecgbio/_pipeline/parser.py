"""Finding a spec by its name, path, mapping or single stage, and checking it."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ecgbio._pipeline.spec import TRAINED_FORMAT, NodeSpec, Spec, Training
from ecgbio._pipeline.trained import WeightsByChecksum, checked, parse_training, with_weights
from ecgbio._plugins.declaration import SPEC_FILE, pipeline_name
from ecgbio._plugins.discovery import OUR_PACKAGES, catalog, kind_of, name_of, normalized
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
_WAYS_TO_DECIDE = ("mean", "vote")
_NO_FILE = "spec"  # the origin of a document that was given as a mapping or a stage

STARTER_KINDS = ("extractor", "classifier", "projection", "preprocessor", "fuser")
"""The kinds of stage that can be tried alone, in a starter pipeline."""


def load_spec(
    spec: SpecLike | Spec, seed: int = 0, stored: WeightsByChecksum | None = None
) -> Spec:
    """Resolve a name, a YAML path, a mapping, or a stage to try in the starter spec."""
    if isinstance(spec, Spec):
        return spec
    document, name = locate(spec, Path())
    parser = _Parser(
        document, seed, stored or {}, including=(document.origin,), branch_numbers=count(1)
    )
    parsed = parser.spec(name)
    if document.ours:
        # A pipeline that gave way must not appear in results under the name that it gave up.
        parsed = replace(parsed, name=name)
    return checked(parsed)


class _Value(NamedTuple):
    """A value in a document, with its place there for an error to point at."""

    data: Any
    where: Where = ()


_Keys = dict[str, _Value]
"""The values of a mapping in a document, by lower-case key. Empty values are left out."""


@dataclass
class _Parser:
    """Checks one document.

    Wherever a method takes `features_only`, it is true for a branch whose rows go to a fuser that
    joins features. Such a branch needs no classifier, and loses any that it has.

    Attributes:
        document: The spec as plain data.
        seed: The seed of every stage that sets none.
        stored: Weights to use in place of files.
        including: The documents that include this one, and itself, to notice a circle.
        branch_numbers: Counts the branches of all the documents, to enforce their limit.
    """

    document: Document
    seed: int
    stored: WeightsByChecksum
    including: tuple[str, ...]
    branch_numbers: Iterator[int]

    def error(self, where: Where, message: str) -> EcgbioError:
        return self.document.error(where, message)

    def spec(self, fallback_name: str, *, features_only: bool = False) -> Spec:
        """Return the whole document as a spec."""
        keys = self.keys(_Value(self.document.data), _TOP_KEYS + _NODE_KEYS)
        self.require_known_format(keys)
        self.require_plugins(keys)
        leads = self.leads(keys)
        training = self.training(keys)
        return Spec(
            name=_text(keys, "name", fallback_name),
            description=_text(keys, "description").strip(),
            citation=_text(keys, "citation").strip(),
            leads=leads,
            gate=self.gate(keys),
            root=self.node(keys, (), features_only=features_only),
            training=training,
        )

    def keys(self, mapping: _Value, known: tuple[str, ...]) -> _Keys:
        """Return the values of a mapping, which may have each of the known keys once."""
        if not isinstance(mapping.data, Mapping):
            raise self.error(mapping.where, "expected keys such as `extract:` and `classify:`")
        keys: _Keys = {}
        for written, data in mapping.data.items():
            key = str(written).strip().lower()
            where = (*mapping.where, written)
            if key not in known:
                raise self.error(where, unknown("key", written, known))
            if key in keys:
                raise self.error(where, f"{key!r} is given twice")
            if data is not None:
                keys[key] = _Value(data, where)
        return keys

    def require_known_format(self, keys: _Keys) -> None:
        number, where = keys.get("format", _Value(1))
        if number not in (1, TRAINED_FORMAT):
            raise self.error(where, "this spec format needs a newer ecgbio; upgrade it")

    def require_plugins(self, keys: _Keys) -> None:
        installed = {normalized(plugin.package) for plugin in catalog().plugins}
        for package, where in _as_list(keys, "requires"):
            if normalized(str(package)) not in installed:
                raise self.error(where, f"this spec needs a plugin: pip install {package}")

    def leads(self, keys: _Keys) -> int:
        leads, where = keys.get("leads", _Value(1))
        if not isinstance(leads, int) or leads < 1:
            raise self.error(where, f"leads is {leads!r}, but should be 1 or more")
        return leads

    def training(self, keys: _Keys) -> Training | None:
        if "training" not in keys:
            return None
        try:
            return parse_training(keys["training"].data)
        except ValueError as error:
            raise self.error(keys["training"].where, str(error)) from error

    def gate(self, keys: _Keys) -> Step | None:
        gate = keys.get("gate", _Value(DEFAULT_GATE))
        if str(gate.data).lower() == "none":
            return None
        return self.step("preprocessor", gate)

    def step(self, kind: str, value: _Value) -> Step:
        """Return the step for a name, a class or an instance, or for `name: {parameter: value}`."""
        stage, where = value
        given: Any = None
        if isinstance(stage, Mapping) and len(stage) == 1:
            [(stage, given)] = stage.items()
            where = (*where, stage)
        if given is None:
            given = {}
        if isinstance(stage, type):
            stage = name_of(stage)
        if not isinstance(stage, str | Stage) or not isinstance(given, Mapping):
            raise self.error(where, f"write one {kind}, as `name` or `name: {{parameter: value}}`")
        try:
            if isinstance(stage, Stage):
                return step_of_instance(stage, kind)
            return self.named_step(kind, stage, given)
        except BadParameter as error:
            raise self.error((*where, error.parameter), str(error)) from error
        except EcgbioError as error:
            raise self.error(where, str(error)) from error

    def named_step(self, kind: str, name: str, given: Mapping[str, Any]) -> Step:
        folder = self.document.folder
        if self.document.ours:
            name = catalog().our_name(kind, name)
        # The key names a weights file, unless the stage has a parameter that is called the same.
        names_weights = TRAINED in given and TRAINED not in parameters_of(
            catalog().load(kind, name)
        )
        if not names_weights:
            return make_step(kind, name, given, self.seed, folder)
        parameters = {key: value for key, value in given.items() if key != TRAINED}
        step = make_step(kind, name, parameters, self.seed, folder)
        return with_weights(step, given[TRAINED], folder, self.stored)

    def optional_step(self, kind: str, value: _Value | None) -> Step | None:
        return None if value is None else self.step(kind, value)

    def steps(self, kind: str, values: list[_Value]) -> tuple[Step, ...]:
        return tuple(self.step(kind, value) for value in values)

    def decide(self, keys: _Keys) -> str:
        written, where = keys.get("decide", _Value("mean"))
        way = str(written).lower()
        if way not in _WAYS_TO_DECIDE:
            raise self.error(where, unknown("way to decide", written, _WAYS_TO_DECIDE))
        return way

    def node(self, keys: _Keys, where: Where, *, features_only: bool) -> NodeSpec:
        """Return the top level or a branch, with all the branches below it."""
        decide = self.decide(keys)
        node = NodeSpec(
            preprocess=self.steps("preprocessor", _as_list(keys, "preprocess")),
            extract=self.optional_step("extractor", keys.get("extract")),
            fuse=self.optional_step("fuser", keys.get("fuse")),
            project=self.steps("projection", _as_list(keys, "project")),
            classify=self.optional_step("classifier", keys.get("classify")),
            decide=decide,
        )
        sources_of_rows = keys.keys() & {"extract", "fuse", "branches"}
        if sources_of_rows not in ({"extract"}, {"fuse", "branches"}):
            raise self.error(where, "give either `extract`, or `fuse` with `branches`")
        if node.fuse and node.fuses_scores:
            self.check_score_fusion(node.fuse, keys, features_only=features_only)
        elif not node.classify and not features_only:
            raise self.error(where, "`classify` is missing; try `classify: nearest`")
        if node.fuse:
            branches = self.branches(node.fuse, keys, features_only=node.joins_features)
            node = replace(node, branches=branches)
        return replace(node, classify=None) if features_only else node

    def check_score_fusion(self, fuser: Step, keys: _Keys, *, features_only: bool) -> None:
        """Refuse whatever needs rows from a node that has only scores."""
        for key in ("project", "classify", "decide"):
            if key in keys:
                raise self.error(
                    keys[key].where, f"{fuser.name} fuses scores; move `{key}` into a branch"
                )
        if features_only:
            raise self.error(keys["fuse"].where, f"{fuser.name} gives no features to join")

    def branches(self, fuser: Step, keys: _Keys, *, features_only: bool) -> tuple[NodeSpec, ...]:
        branches = tuple(
            self.branch(value, features_only=features_only) for value in _as_list(keys, "branches")
        )
        where = keys["fuse"].where
        if len(branches) < 2:
            raise self.error(where, f"{fuser.name}: it needs at least two branches")
        try:
            fuser.build().check(len(branches))
        except ValueError as error:
            raise self.error(where, f"{fuser.name}: {error}") from error
        return branches

    def branch(self, value: _Value, *, features_only: bool) -> NodeSpec:
        """Return a branch, which is either written out or names another pipeline."""
        depth = len(value.where) + len(self.including)
        if next(self.branch_numbers) > MAX_BRANCHES or depth > MAX_DEPTH:
            raise self.error(value.where, f"over {MAX_BRANCHES} branches or {MAX_DEPTH} levels")
        if not isinstance(value.data, Mapping):
            return self.included_root(value, features_only=features_only)
        keys = self.keys(value, (*_NODE_KEYS, "pipeline"))
        if "pipeline" not in keys:
            return self.node(keys, value.where, features_only=features_only)
        if len(keys) > 1:
            raise self.error(value.where, "a branch that names a pipeline takes no other keys")
        return self.included_root(keys["pipeline"], features_only=features_only)

    def included_root(self, value: _Value, *, features_only: bool) -> NodeSpec:
        """Return the top level of the pipeline that a branch names."""
        pipeline, where = value
        if self.document.ours and isinstance(pipeline, str):
            pipeline = catalog().our_name("pipeline", pipeline)
        try:
            document, name = locate(pipeline, self.document.folder)
        except EcgbioError as error:
            raise self.error(where, str(error)) from error
        if document.origin in self.including and document.origin != _NO_FILE:
            raise self.error(where, f"{pipeline} includes itself")
        parser = replace(self, document=document, including=(*self.including, document.origin))
        included = parser.spec(name, features_only=features_only)
        return replace(included.root, label=name if document.ours else included.name)


def _text(keys: _Keys, key: str, default: str = "") -> str:
    return str(keys[key].data) if key in keys else default


def _as_list(keys: _Keys, key: str) -> list[_Value]:
    """Return the elements of a key's list. A single value may be written without the list."""
    if key not in keys:
        return []
    data, where = keys[key]
    if not isinstance(data, list | tuple):
        return [keys[key]]
    return [_Value(element, (*where, index)) for index, element in enumerate(data)]


def locate(spec: Any, folder: Path) -> tuple[Document, str]:
    """Return a spec's document, and the name that it has unless it states one."""
    if isinstance(spec, Mapping):
        return Document(dict(spec), _NO_FILE), "pipeline"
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
        looks_like_path = re.search(r"[./\\]", name)
        if path.is_file() or (path / SPEC_FILE).is_file() or looks_like_path:
            file = path / SPEC_FILE if path.is_dir() else path
            return read_document(file), pipeline_name(file)
    offer = catalog().find("pipeline", name)
    document = replace(read_document(offer.target), ours=offer.plugin.package in OUR_PACKAGES)
    return document, name


def unpackaged_stages() -> dict[str, str]:
    """Return the kind of each stage from a single file or a notebook, by its name.

    Such a name also stands for the starter pipeline with that stage.
    """
    kinds = {}
    for kind in reversed(STARTER_KINDS):  # so that an extractor wins a shared name
        for name, offer in catalog().names[kind].items():
            if not offer.plugin.package:
                kinds[name] = kind
    return kinds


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
    return Document(data, _NO_FILE)
