"""What a gallery was made with, and whether that is what is installed."""

import hashlib
import sys
from pathlib import Path
from typing import Any

import ecgbio
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, log


def stage_versions(spec: Spec) -> list[dict[str, str]]:
    return [_version_of(step) for step in spec.steps()]


def _version_of(step: Step) -> dict[str, str]:
    plugin = catalog().find(step.kind, step.name).plugin
    release = plugin.version
    file = getattr(sys.modules.get(step.stage.__module__), "__file__", None)
    if not plugin.package and file:
        release = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:12]
    own = {"kind": step.kind, "name": step.name, "version": str(step.build().version)}
    return own | {"package": plugin.package, "release": release}


def describe_pipeline(spec: Spec) -> dict[str, Any]:
    return {"ecgbio": ecgbio.__version__, "spec": spec.as_data(), "stages": stage_versions(spec)}


def reopen_pipeline(about: dict[str, Any], path: Path) -> Pipeline:
    """Rebuild a gallery's pipeline, or say why its features could not be compared with new ones."""
    for stage in about["stages"]:
        found = catalog().names[stage["kind"]].get(stage["name"])
        if found is None or found.plugin.package != stage["package"]:
            remedy = (
                f"pip install {stage['package']}"
                if stage["package"]
                else "give its file with --plugin"
            )
            raise EcgbioError(
                f"{path} needs the missing {stage['kind']} {stage['name']!r}: {remedy}"
            )
    try:
        pipeline = Pipeline(about["spec"])
    except EcgbioError as error:
        raise EcgbioError(f"{path}: its pipeline cannot run here: {error}") from error
    for then, now in zip(about["stages"], stage_versions(spec_of(pipeline)), strict=True):
        what = f"the {then['kind']} {then['name']!r}"
        if then["version"] != now["version"]:
            raise EcgbioError(
                f"{path} was made with version {then['version']} of {what}, and this is version "
                f"{now['version']}; go back to that version, or enrol again into a new gallery"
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
    return pipeline
