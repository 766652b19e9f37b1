"""Entering an installed plugin and its results in a registry."""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import metadata
from pathlib import Path, PurePath
from typing import Any

import yaml

from ecgbio._evaluation.results import has_leaked, read_results, split
from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import Installed, catalog
from ecgbio._plugins.steps import TRAINED
from ecgbio._plugins.yaml_document import read_document
from ecgbio._registry.leaderboard import page_path, render_leaderboard
from ecgbio._registry.records import (
    FORMAT,
    Published,
    Ranked,
    Run,
    read_record,
    require_registry,
    validated,
)
from ecgbio._types.errors import EcgbioError, log

_DECIMALS = 6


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
        documents = split(read_results(comparison))
        own = [(d, result) for d in documents for result in d["results"] if _belongs(result, entry)]
        if not own:
            raise EcgbioError(f"{comparison} has no finished pipeline of {package}")
        if any(document["simulated"] for document in documents):
            log.warning("%s: results on simulated people stay off the leaderboard", comparison)
        for document, result in own:
            record = record_of(document, result, entry.package, comparison)
            path = registry / "results" / f"{record.pipeline}.json"
            before = records.get(record.pipeline) or (
                read_record(Ranked, path) if path.exists() else None
            )
            records[record.pipeline] = _merged(before, record)
            files[path] = (
                records[record.pipeline].model_dump_json(indent=1, exclude_defaults=True) + "\n"
            )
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
    specs = {
        name: read_document(catalog().find("pipeline", name).target).data
        for name in provides.get("pipeline", [])
    }
    citations = (str(spec.get("citation", "")).strip() for spec in specs.values())
    data = {
        "format": FORMAT,
        "package": plugins[0].package,
        "version": plugins[0].version,
        "summary": about.get("summary", ""),
        "license": str(licence).partition("\n")[0],
        "citation": " ".join(dict.fromkeys(filter(None, citations))),
        "provides": dict(sorted(provides.items())),
        "descriptions": {n: str(spec.get("description", "")).strip() for n, spec in specs.items()},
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


def _merged(before: Ranked | None, record: Ranked) -> Ranked:
    """Keep earlier runs of the same spec on other data or protocols."""
    if before and before.package != record.package:
        raise EcgbioError(f"package {before.package} already has a result named {record.pipeline}")
    earlier = before.runs if before and before.spec == record.spec else []
    runs = {run.test: run for run in [*earlier, *record.runs]}
    return record.model_copy(update={"runs": [runs[key] for key in sorted(runs)]})


def record_of(
    document: Mapping[str, Any], result: Mapping[str, Any], package: str, origin: Path
) -> Ranked:
    """Return the record of one result, or say why it cannot be ranked."""
    arguments = document.get("arguments", {})  # older results do not have them
    _require_plain(document, result, arguments, origin)
    if has_leaked(document, result):
        raise EcgbioError(
            f"{origin}: {result['pipeline']} was trained on people of {document['data']}; "
            "compare it on other data, or with --leave-out-seen"
        )
    train = arguments.get("train", [])
    train = train if train and load_spec(result["spec"]).trainable else []
    own_data = [name for name in train if name.partition(":")[0] not in catalog().names["source"]]
    if own_data:
        raise EcgbioError(
            f"{origin} was trained on {own_data[0]}, so nobody else could repeat it; train with "
            "`ecgbio train`, and ship the result in the plugin's specs folder"
        )
    run = {key: value for key, value in {**document, **result}.items() if key in Run.model_fields}
    run |= {
        "train": train,
        "folds": arguments.get("folds"),
        "left_out": len(document.get("left_out", ())),
    }
    run = json.loads(json.dumps(run), parse_float=lambda text: round(float(text), _DECIMALS))
    data = {"format": FORMAT, "pipeline": result["pipeline"], "package": package}
    return validated(Ranked, data | {"spec": portable(result["spec"]), "runs": [run]}, origin)


def _require_plain(
    document: Mapping[str, Any],
    result: Mapping[str, Any],
    arguments: Mapping[str, Any],
    origin: Path,
) -> None:
    conditions = {
        "--sweep": result["swept"] or arguments.get("tune"),
        "--probe-seconds": document["probe_seconds"],
        "--branches": result.get("branch_of"),
        "--background": document["background"],
        "--enroll-where": arguments.get("enroll_where"),
        "--probe-where": arguments.get("probe_where"),
        **{f"--{flag}": value for flag, value in document["reading"].items()},
    }
    if used := [flag for flag, value in conditions.items() if value]:
        remedy = f"compare without {' or '.join(used)}"
    elif not _is_named_set(document["data"]) and not document["simulated"]:
        remedy = "compare on a whole named data set, such as ecgid, or on its training or test part"
    elif document["protocol"] not in PROTOCOLS:
        remedy = f"use one of the protocols {', '.join(PROTOCOLS)}"
    else:
        return
    raise EcgbioError(f"{origin} cannot be ranked beside others; {remedy}")


def _is_named_set(data: str) -> bool:
    """Tell whether this is an installed data set, whole or as one of its two fixed parts."""
    name, _, options = data.partition(":")
    return name in catalog().names["source"] and options in ("", "part=train", "part=test")


def portable(spec: Any) -> Any:
    """Return a spec whose weights are named without the folder that they were in."""
    if isinstance(spec, list):
        return [portable(item) for item in spec]
    if not isinstance(spec, dict):
        return spec
    if isinstance(weights := spec.get(TRAINED), dict) and "file" in weights:
        return spec | {TRAINED: weights | {"file": PurePath(weights["file"]).name}}
    return {key: portable(value) for key, value in spec.items()}
