"""What a gallery was made with, and whether that is what is installed."""

import hashlib
import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import ecgbio
from ecgbio._gallery import named_files
from ecgbio._gallery.ledger import Ledger
from ecgbio._gallery.named_files import NamedFile, with_replaced
from ecgbio._gallery.store import Store, create
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.sample_rows import changed_extractor, sample_rows
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.stages import Stage, overrides
from ecgbio._plugins.steps import GIVEN_OBJECT, Step
from ecgbio._plugins.weights import Weights
from ecgbio._types.errors import EcgbioError, UnusableGallery, log

# Format 1 did not record where its spec came from. These are the hashes of the resolved specs that
# were published with that format, so the table never changes.
_PUBLISHED_WITH_FORMAT_1 = {
    "ac-dct": "15b8aed145cf",
    "ac-lda": "7a3da1eb2112",
    "beat-lda": "ac63e9984227",
    "beat-pca": "77f5e86ca8dd",
    "chan": "1c5bc6ddb95c",
    "coutinho": "f72cd045abb8",
    "embedding": "772bef7f7051",
    "fiducial": "5f50d36c9dbb",
    "fiducial-pca-concat": "d3a3eb5613b4",
    "fiducial-temporal": "499ea8639ec4",
    "ghofrani": "fb350d2dc8bb",
    "hierarchical": "ddf4438f8cf2",
    "hierarchical-gabpnn": "3ee58469b905",
    "hierarchical-nn-gabpnn": "5da4af620a0e",
    "odinaka": "bdaf558ffafc",
    "pattern-gabpnn": "8a0f8e9dd53a",
    "pattern-nn": "9864128f46d0",
    "rbp": "c66bcbe3a2e3",
    "shape-gabpnn": "52b9c430e6e3",
    "shape-nn": "bc4769d55aa9",
    "ste-ac-svm": "7f4205899286",
    "template-logreg": "eae1cdb848a6",
    "template-pca-logreg": "03e68be74a9e",
    "wuebbeler": "83b566820440",
    "ye": "a0f3ed327d93",
}


class StageVersion(TypedDict):
    """Which code a stage is, as a gallery stores that in JSON.

    Attributes:
        kind: The stage's kind, such as "extractor".
        name: The name that specs call it by.
        version: The version that the stage itself states. Another one means other features.
        package: The package that provides it, or "" for a --plugin file.
        release: That package's version, or else a hash of the file.
        weights: The checksum of the weights that come with it, unless `version` answers for them.
    """

    kind: str
    name: str
    version: str
    package: str
    release: str
    weights: NotRequired[str]


def stage_versions(spec: Spec) -> list[StageVersion]:
    return [_version_of(step) for step in spec.steps()]


def _version_of(step: Step) -> StageVersion:
    plugin = catalog().find(step.kind, step.name).plugin
    release = plugin.version
    file = getattr(sys.modules.get(step.stage.__module__), "__file__", None)
    if not plugin.package and file:
        release = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:12]
    record: StageVersion = {
        "kind": step.kind,
        "name": step.name,
        "version": str(step.build().version),
        "package": plugin.package,
        "release": release,
    }
    # A stage that comes with weights answers for them in its version, if it has one of its own.
    vouches = overrides(step.stage, Stage, "version") and not step.trainable
    if step.weights and not vouches:
        record["weights"] = step.weights.checksum
    return record


def portable_identity(spec: Spec) -> str:
    """Return a hash that is equal for specs that behave alike, wherever their files are kept."""
    checksums = {file.written: file.checksum for file in named_files.named_files(spec)}
    if checksums:
        spec = spec.with_steps(
            lambda step: replace(step, parameters=with_replaced(step.parameters, checksums))
        )
    return spec.identity()


def require_storable(spec: Spec) -> None:
    """Refuse a spec that a gallery could not open again."""
    for step in spec.steps():
        for key, value in step.objects.items():
            fault = f"was given an object, of type {type(value).__name__}, as its `{key}`"
            if key == GIVEN_OBJECT:
                fault = "is an object that holds more than its parameters"
            raise EcgbioError(
                f"a gallery cannot store this pipeline, because its {step.kind} {step.name} "
                f"{fault}; save what it holds to a file, and let the stage load that from a "
                "parameter of type Path"
            )


def create_gallery(
    path: Path, key: str | bytes | None, spec: Spec, files: Sequence[NamedFile]
) -> None:
    """Make an empty gallery that holds a pipeline, with the weights that it was trained to."""
    trained = {step.trained.checksum: step.trained for step in spec.steps() if step.trained}
    # Without their paths, the steps name their weights by checksum alone.
    data = spec.with_steps(
        lambda step: replace(step, trained=step.trained and replace(step.trained, path=None))
    ).as_data()
    try:
        load_spec(json.loads(json.dumps(data)), stored=trained)
    except EcgbioError as error:
        raise EcgbioError(f"a gallery could not open this pipeline again: {error}") from error
    about = {
        "ecgbio": ecgbio.__version__,
        "spec": data,
        "published": is_published(spec),
        "stages": stage_versions(spec),
        "weights": sorted(trained),
        "sample_rows": sample_rows(spec),
        "calibrates_itself": True,
    }
    held = {checksum: weights.content for checksum, weights in trained.items()}
    held |= {file.checksum: Path(file.path).read_bytes() for file in files if file.held}
    create(path, key, about, Ledger(files=[vars(file) for file in files]), held)


def recorded_files(ledger: Ledger) -> list[NamedFile]:
    return [NamedFile(**record) for record in ledger.files or ()]


def reopen_spec(store: Store) -> Spec:
    """Rebuild a gallery's pipeline, or say why its features could not be compared with new ones."""
    about, path = store.about, store.path
    for stage in about["stages"]:
        _require_installed(stage, path)
    places = {}
    for file in recorded_files(store.ledger()):
        if file.held:
            places[file.written] = named_files.unpacked(file, store.held_file)
        else:
            places[file.written] = named_files.require_unchanged(file, path)
    stored = {name: Weights.parse(store.held_file(name)) for name in about.get("weights", ())}
    try:
        spec = as_when_made(load_spec(with_replaced(about["spec"], places), stored=stored), about)
    except EcgbioError as error:
        raise UnusableGallery(f"{path}: its pipeline cannot run here: {error}") from error
    for then, now in zip(about["stages"], stage_versions(spec), strict=True):
        _compare_versions(then, now, path)
    if changed := changed_extractor(spec, about.get("sample_rows", ())):
        raise UnusableGallery(
            f"the extractor {changed!r} no longer gives the features that {path} was made with, "
            "so its code or its weights have changed; put those back as they were, or "
            "enrol again into a new gallery"
        )
    return spec


def as_when_made(spec: Spec, about: Mapping[str, Any]) -> Spec:
    """Make a spec behave as it did when a gallery was made.

    A gallery stores every parameter of its stages, so one that it lacks was added since. The
    stage's `earlier_defaults` then gives the value with which it works as it did before.
    """

    def as_then(step: Step) -> Step:
        for parameter, value in getattr(step.stage, "earlier_defaults", {}).items():
            if _lacks_parameter(about["spec"], step.name, parameter):
                step = step.with_parameter(parameter, value)
        return step

    return spec.with_steps(as_then)


def _lacks_parameter(stored: Any, stage: str, parameter: str) -> bool:
    """Tell whether a stored spec, or a part of one, has this stage without this parameter."""
    if isinstance(stored, list):
        return any(_lacks_parameter(part, stage, parameter) for part in stored)
    if not isinstance(stored, Mapping):
        return False
    if isinstance(stored.get(stage), Mapping):
        return parameter not in stored[stage]
    return _lacks_parameter(list(stored.values()), stage, parameter)


def _require_installed(stage: StageVersion, path: Path) -> None:
    installed = catalog().names[stage["kind"]].get(stage["name"])
    package = stage["package"]
    if installed is None or installed.plugin.package != package:
        remedy = f"pip install {package}" if package else "give its file with --plugin"
        raise UnusableGallery(
            f"{path} needs the missing {stage['kind']} {stage['name']!r}: {remedy}"
        )


def _compare_versions(then: StageVersion, now: StageVersion, path: Path) -> None:
    what = f"the {then['kind']} {then['name']!r}"
    if then["version"] != now["version"]:
        raise UnusableGallery(
            f"{path} was made with version {then['version']} of {what}, and this is version "
            f"{now['version']}; go back to that version, or enrol again into a new gallery"
        )
    if "weights" in then and then["weights"] != now.get("weights"):
        raise UnusableGallery(
            f"the weights that come with {what} have changed since {path} was made; go back to "
            "those weights, or enrol again into a new gallery"
        )
    if then["release"] != now["release"] and then["package"] != "ecgbio":
        log.warning(
            "%s was made with release %s of %s, and this is %s; if its output has changed, "
            "enrol again into a new gallery",
            path,
            then["release"],
            what,
            now["release"],
        )


def is_published(spec: Spec) -> bool:
    """Tell whether a spec is what its name stands for among the installed plugins."""
    if spec.name not in catalog().names["pipeline"]:
        return False
    try:
        return load_spec(spec.name).identity() == spec.identity()
    except EcgbioError:  # the spec of that name cannot run here, so it is not this one
        return False


def was_published(about: Mapping[str, Any]) -> bool:
    """Tell whether a gallery's spec was what its name stood for when the gallery was made."""
    if "published" in about:
        return bool(about["published"])
    hashed = hashlib.sha256(json.dumps(about["spec"], sort_keys=True).encode()).hexdigest()
    return _PUBLISHED_WITH_FORMAT_1.get(about["spec"]["name"]) == hashed[:12]
