"""Entering an installed plugin and its results in a registry."""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import metadata
from pathlib import Path
from typing import Any

import yaml

from ecgbio._evaluation.results import read_results
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import Installed, catalog
from ecgbio._plugins.document import read_document
from ecgbio._registry.leaderboard import page_path, render_leaderboard
from ecgbio._registry.records import (
    Published,
    Ranked,
    Run,
    read_record,
    require_registry,
    validated,
)
from ecgbio._types.errors import EcgbioError


def add(name: str, comparisons: Sequence[Path], registry: Path) -> list[Path]:
    """Write a package's entry, specs and results, and the leaderboard. Returns what was written."""
    require_registry(registry)
    package = catalog().plugins_named(name)[0].package
    entry = _entry(catalog().plugins_named(package))
    files = {
        registry / "plugins" / f"{entry.package}.yaml": yaml.safe_dump(
            entry.model_dump(),
            sort_keys=False,
            default_flow_style=None,
            allow_unicode=True,
            width=100,
        )
    }
    for pipeline in entry.provides.get("pipeline", []) if package != "ecgbio" else []:
        text = catalog().find("pipeline", pipeline).target.read_text("utf-8")
        files[registry / "specs" / entry.package / f"{pipeline}.yaml"] = text
    records: dict[str, Ranked] = {}
    for comparison in comparisons:
        document = read_results(comparison)
        own = [result for result in document["results"] if _belongs(result, entry)]
        if not own:
            raise EcgbioError(f"{comparison} has no finished pipeline of {package}")
        for result in own:
            record = _record(document, result, entry, comparison)
            path = registry / "results" / f"{record.pipeline}.json"
            before = records.get(record.pipeline) or (
                read_record(Ranked, path) if path.exists() else None
            )
            records[record.pipeline] = _merged(before, record)
            files[path] = json.dumps(records[record.pipeline].model_dump(), indent=1) + "\n"
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    page_path(registry).write_text(render_leaderboard(registry), "utf-8")
    return [*files, page_path(registry)]


def _entry(plugins: Sequence[Installed]) -> Published:
    provides: dict[str, list[str]] = {}
    for plugin in plugins:
        if plugin.problems or plugin.disabled:
            raise EcgbioError(
                f"plugin {plugin.name} is switched off or broken; see `ecgbio plugins list`"
            )
        for kind, names in plugin.provides.items():
            provides[kind] = sorted([*provides.get(kind, []), *names])
    about = metadata(plugins[0].package).json
    licence = about.get("license_expression") or about.get("license")
    if not licence:
        raise EcgbioError(
            f"{plugins[0].package} states no licence; set `license` in its pyproject.toml"
        )
    specs = (
        read_document(catalog().find("pipeline", n).target).data
        for n in provides.get("pipeline", [])
    )
    citations = (str(spec.get("citation", "")).strip() for spec in specs)
    data = {
        "format": 1,
        "package": plugins[0].package,
        "version": plugins[0].version,
        "summary": about.get("summary", ""),
        "license": str(licence).partition("\n")[0],
        "citation": " ".join(dict.fromkeys(filter(None, citations))),
        "provides": dict(sorted(provides.items())),
    }
    return validated(Published, data, plugins[0].package)


def _belongs(result: Mapping[str, Any], entry: Published) -> bool:
    """A package's results are those of its own specs, and of loose specs that use its stages."""
    name = result["spec"]["name"]
    if result["error"] or name in catalog().names["pipeline"]:
        return not result["error"] and name in entry.provides.get("pipeline", [])
    try:
        steps = load_spec(result["spec"]).steps()
    except EcgbioError:
        return False
    packages = {catalog().find(step.kind, step.name).plugin.package for step in steps}
    return (packages - {"ecgbio"} or packages) == {entry.package}


def _record(
    document: Mapping[str, Any], result: Mapping[str, Any], entry: Published, origin: Path
) -> Ranked:
    options = [document["probe_seconds"], document["background"], *document["reading"].values()]
    if document["data"] not in catalog().names["source"] or any(options) or result["swept"]:
        raise EcgbioError(
            f"{origin} cannot be ranked beside others; compare on a named data set, without "
            "--sweep, --probe-seconds, --background, --fs, --lead or --unit"
        )
    if any(w.startswith(f"leakage: {result['pipeline']} uses") for w in document["warnings"]):
        raise EcgbioError(f"{origin}: {result['pipeline']} was trained on {document['data']}")
    run = {key: value for key, value in {**document, **result}.items() if key in Run.model_fields}
    run = json.loads(json.dumps(run), parse_float=lambda text: round(float(text), 6))
    data = {
        "format": 1,
        "pipeline": result["pipeline"],
        "package": entry.package,
        "spec": result["spec"],
    }
    return validated(Ranked, {**data, "runs": [run]}, origin)


def _merged(before: Ranked | None, record: Ranked) -> Ranked:
    """Keep earlier runs of the same spec on other data or protocols."""
    if before and before.package != record.package:
        raise EcgbioError(f"package {before.package} already has a result named {record.pipeline}")
    earlier = before.runs if before and before.spec == record.spec else []
    runs = {(run.data, run.protocol): run for run in [*earlier, *record.runs]}
    return record.model_copy(update={"runs": [runs[key] for key in sorted(runs)]})
