"""Finding plugins, and keeping one that is broken from hurting the rest."""

import importlib
import os
import re
import sys
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pluggy

from ecgbio._plugins.declaration import API_VERSION, GROUP, KINDS, Hooks, Plugin, pipeline_name
from ecgbio._types.errors import EcgbioError, describe, log, unknown

OUR_PACKAGES = ("ecgbio", "ecgbio-deep", "ecgbio-survey")
OUR_MODULES = ("ecgbio", "ecgbio_plugins", "ecgbio_deep", "ecgbio_survey")

# A plugin written for version 0.1 was free to use any name but those listed here. So a name that we
# added later must not take its place. Our stage is then called NAME@PACKAGE instead.
_NAMES_OF_0_1 = {
    "classifier": (
        "cosine cosine-size gabpnn lda likelihood-ratio logreg nearest personal-lda "
        "rank-distance sklearn svm wavelet-distance ziv-merhav"
    ),
    "extractor": (
        "ac-dct ar-psd autocorrelation beat embedding fiducial heart-vector pattern segment-ac "
        "shape spectrogram template wavelet-details wavelet-ica"
    ),
    "fuser": ("concat hierarchical sum vote"),
    "paper": ("agrafioti sahadat ste tseng wang"),
    "pipeline": (
        "ac-dct ac-lda beat-lda beat-pca chan coutinho embedding fiducial fiducial-pca-concat "
        "fiducial-temporal ghofrani hierarchical hierarchical-gabpnn hierarchical-nn-gabpnn "
        "odinaka pattern-gabpnn pattern-nn rbp shape-gabpnn shape-nn ste-ac-svm template-logreg "
        "template-pca-logreg wuebbeler ye"
    ),
    "preprocessor": ("bandpass equiripple lead notch outliers qrs quality resample ste-segments"),
    "projection": ("lda pca scale sklearn wilks"),
    "reader": ("edf mat npy text wav wfdb xlsx"),
    "source": (
        "cinc2016 cinc2017 cybhi ecgid folder heartprint ludb manifest mitdb nsrdb nsrdb-15min "
        "nsrdb-1min ptb ptbxl simulated"
    ),
}

# Where the words of a class's name meet: in "BeatSpectrum", "ECGShape" and "Beat_spectrum".
_WORD_BREAK = r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_"

T = TypeVar("T")


def gives_way(package: str, kind: str, name: str) -> bool:
    """Tell whether this package's stage or pipeline yields its name to anybody else's."""
    return package in OUR_PACKAGES and name not in _NAMES_OF_0_1.get(kind, "").split()


def qualified(name: str, package: str) -> str:
    """Return what a stage or pipeline is called after it gave way."""
    return f"{name}@{package}"


def unqualified(name: str) -> str:
    """Return the name that its package gave to a stage."""
    return name.partition("@")[0]


def normalized(name: str) -> str:
    """Return a plugin's or a package's name in the spelling in which two are compared."""
    return name.lower().replace("_", "-")


@dataclass
class InstalledPlugin:
    """A plugin that was found. `package` is empty for a single file or a notebook's class."""

    name: str
    package: str = ""
    version: str = ""
    summary: str = ""
    disabled: bool = False
    problems: list[str] = field(default_factory=list)
    provides: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class Offer:
    """A stage or spec in the catalog.

    Attributes:
        plugin: The plugin that it comes from.
        target: A spec's path, a stage's class, or the "module:Class" to import that from.
    """

    plugin: InstalledPlugin
    target: Any


class Catalog:
    """Everything that can be named, by kind. Specs are of the kind "pipeline"."""

    def __init__(self) -> None:
        self.plugins: list[InstalledPlugin] = []
        self.files: list[Path] = []  # single-file plugins, as the user named them
        self.names: dict[str, dict[str, Offer]] = {kind: {} for kind in [*KINDS, "pipeline"]}

    def add_entry_point(self, point: EntryPoint, disabled: set[str]) -> None:
        """Enter an installed plugin. If it is disabled or broken, it offers nothing."""
        package, version = (point.dist.name, point.dist.version) if point.dist else ("", "")
        plugin = InstalledPlugin(point.name, package, version)
        self.plugins.append(plugin)
        plugin.disabled = bool({point.name.lower(), package.lower()} & disabled)
        if plugin.disabled:
            return
        try:
            module = point.load()
            plugin.summary = (module.__doc__ or "").strip().partition("\n")[0]
            self.add(plugin, _declaration_of(module))
        except (Exception, SystemExit) as error:
            plugin.problems.append(f"is left out: {describe(error)}")
        for problem in plugin.problems:
            log.warning("plugin %s (package %s) %s", plugin.name, package, problem)

    def add(self, plugin: InstalledPlugin, declared: Plugin) -> None:
        """Enter what a plugin declares."""
        for kind, targets in _targets_by_kind(declared).items():
            for name, target in targets.items():
                self._add_offer(kind, name, Offer(plugin, target))

    def _add_offer(self, kind: str, name: str, offer: Offer) -> None:
        plugin = offer.plugin
        if name in self.names[kind] and gives_way(plugin.package, kind, name):
            name = qualified(name, plugin.package)
        self.make_way(kind, name)
        if holder := self.names[kind].get(name):
            plugin.problems.append(
                f"loses its {kind} {name!r}: package {holder.plugin.package} has that name"
            )
        else:
            self.names[kind][name] = offer
            plugin.provides.setdefault(kind, []).append(name)

    def make_way(self, kind: str, name: str) -> None:
        """Free a name for somebody else's stage or pipeline, if its holder gives way."""
        holder = self.names[kind].get(name)
        if holder and gives_way(holder.plugin.package, kind, name):
            new_name = qualified(name, holder.plugin.package)
            self.names[kind][new_name] = self.names[kind].pop(name)
            holders_names = holder.plugin.provides[kind]
            holders_names[holders_names.index(name)] = new_name

    def our_name(self, kind: str, name: str) -> str:
        """Return what our own specs mean by a name, which another plugin may have taken."""
        for package in OUR_PACKAGES:
            if qualified(name, package) in self.names[kind]:
                return qualified(name, package)
        return name

    def plugins_named(self, name: str) -> list[InstalledPlugin]:
        """Return the plugin of this name, or else all the plugins of the package of this name."""
        wanted = normalized(name)
        if by_name := [plugin for plugin in self.plugins if normalized(plugin.name) == wanted]:
            return by_name
        if by_package := [
            plugin for plugin in self.plugins if normalized(plugin.package) == wanted
        ]:
            return by_package
        raise EcgbioError(unknown("plugin", name, [plugin.name for plugin in self.plugins]))

    def find(self, kind: str, name: str) -> Offer:
        """Look a name up, or raise an error that says which plugin may be missing."""
        if offer := self.names[kind].get(name.strip().lower()):
            return offer
        # Imported here, because reading the index needs YAML and a listing should start fast.
        from ecgbio._plugins.index import package_providing

        package = package_providing(kind, name.strip().lower())
        if package and all(package != plugin.package for plugin in self.plugins):
            raise EcgbioError(f"the {kind} {name!r} needs a plugin: pip install {package}")
        absent = [plugin.name for plugin in self.plugins if plugin.disabled or plugin.problems]
        hint = f" (plugins switched off or broken: {', '.join(absent)})" if absent else ""
        raise EcgbioError(unknown(kind, name, self.names[kind]) + hint)

    def load(self, kind: str, name: str) -> type:
        """Import a stage's class."""
        offer = self.find(kind, name)
        culprit = f"the {kind} {name!r} of package {offer.plugin.package}"
        stage = offer.target
        if isinstance(stage, str):
            module, _, attribute = stage.partition(":")
            try:
                stage = getattr(importlib.import_module(module), attribute)
            except (Exception, SystemExit) as error:
                raise EcgbioError(f"{culprit} failed to load: {describe(error)}") from error
        if not (isinstance(stage, type) and kind in _kinds_of(stage)):
            raise EcgbioError(f"{culprit} must be a subclass of ecgbio.{KINDS[kind]}")
        return stage


def _targets_by_kind(declared: Plugin) -> dict[str, dict[str, Any]]:
    """Return the `Offer.target` of all that a plugin declares, by kind and lower-case name."""
    targets: dict[str, dict[str, Any]] = {}
    for kind in KINDS:
        stages = getattr(declared, f"{kind}s")
        targets[kind] = {name.lower(): target for name, target in stages.items()}
    specs = [Path(spec) for spec in sorted(declared.specs)]
    targets["pipeline"] = {pipeline_name(spec).lower(): spec for spec in specs}
    return targets


def _declaration_of(module: object) -> Plugin:
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(Hooks)
    manager.register(module)
    answers = manager.hook.ecgbio_plugin()
    if len(answers) != 1 or not isinstance(answers[0], Plugin):
        raise EcgbioError("it needs an `ecgbio_plugin` hook that returns an ecgbio.Plugin")
    declared = answers[0]
    if declared.api != API_VERSION:
        raise EcgbioError(
            f"it wants plugin API {declared.api}, and this ecgbio has API {API_VERSION}; "
            "upgrade the older of the two"
        )
    return declared


@cache
def catalog() -> Catalog:
    """Return this process's catalog."""
    new_catalog = Catalog()
    disabled = {name.strip().lower() for name in os.environ.get("ECGBIO_DISABLE", "").split(",")}

    def order(point: EntryPoint) -> tuple[bool, str, str]:
        # In a clash the earlier package keeps the name, unless it gives way.
        package = point.dist.name if point.dist else ""
        return package != "ecgbio", package, point.name

    for point in sorted(entry_points(group=GROUP), key=order):
        new_catalog.add_entry_point(point, disabled - {""})
    return new_catalog


def kind_of(stage: type) -> str | None:
    """Return the kind of stage that a class is, if any."""
    return next((kind for kind in KINDS if kind in _kinds_of(stage)), None)


def _kinds_of(stage: type) -> set[str | None]:
    """Each interface states its kind in `_stage_kind`, so none has to be imported here."""
    return {vars(base).get("_stage_kind") for base in stage.__mro__}


def name_of(stage: type) -> str:
    """Return the name by which specs know a class, registering it if it has none."""
    kind = kind_of(stage)
    if kind is None:
        raise EcgbioError(f"{stage.__name__} must subclass a stage type, such as ecgbio.Extractor")
    for name, offer in catalog().names[kind].items():
        if offer.target in (stage, f"{stage.__module__}:{stage.__name__}"):
            return name
    name = re.sub(_WORD_BREAK, "-", stage.__name__).lower().strip("-")
    catalog().make_way(kind, name)
    catalog().make_way("pipeline", name)  # the name is also that of its starter pipeline
    holder = catalog().names[kind].get(name)
    if holder and holder.plugin.package:
        raise EcgbioError(
            f"package {holder.plugin.package} already has the {kind} {name!r}; "
            f"rename the class {stage.__name__}"
        )
    catalog().names[kind][name] = Offer(InstalledPlugin(stage.__module__), stage)
    return name


def register(stage: type[T]) -> type[T]:
    """Let specs name a class without packaging it: `BeatSpectrum` becomes `beat-spectrum`.

    It works as a decorator. The name then also serves as that of a starter pipeline.

    Args:
        stage: A subclass of `Extractor` or of another stage interface.

    Example:
        @ecgbio.register
        class WholeBeats(ecgbio.Extractor):
            def extract(self, recording):
                return recording.beats(before_s=0.2, after_s=0.4, fs=100)

        pipeline = ecgbio.Pipeline({"extract": "whole-beats", "classify": "cosine"})
    """
    name_of(stage)
    return stage


def load_file(path: Path) -> list[type]:
    """Run a Python file that the user named, and register the stages that it defines."""
    name = "ecgbio_file_" + re.sub(r"\W", "_", path.stem)
    source = path.read_bytes()
    module = ModuleType(name)
    module.__file__ = str(path.resolve())
    sys.modules[name] = module
    # As for a script, its neighbours can be imported.
    sys.path.append(str(path.resolve().parent))
    try:
        # Compiled afresh: cached bytecode can miss an edit made within the same second.
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise EcgbioError(f"{path} failed to load: {describe(error)}") from error
    stages: list[type] = [
        register(value)
        for value in list(vars(module).values())
        if isinstance(value, type) and value.__module__ == name and kind_of(value)
    ]
    if not stages:
        raise EcgbioError(f"{path} defines no stage, such as a subclass of ecgbio.Extractor")
    import cloudpickle

    cloudpickle.register_pickle_by_value(module)
    catalog().files.append(path)
    return stages
