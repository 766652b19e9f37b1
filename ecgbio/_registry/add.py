"""Entering an installed plugin and its results in a registry."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import metadata
from pathlib import Path
from typing import Any

import yaml

from ecgbio._evaluation.results import TRAINED_ON_TESTED, read_results, split
from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.trained import portable
from ecgbio._plugins.discovery import InstalledPlugin, catalog
from ecgbio._plugins.records import read_record, validated
from ecgbio._plugins.yaml_document import read_document
from ecgbio._registry.leaderboard import write_leaderboard
from ecgbio._registry.records import (
    FORMAT,
    NAME_PATTERN,
    PackageEntry,
    PipelineRuns,
    Run,
    require_registry,
)
from ecgbio._scorecard import tables
from ecgbio._scorecard.cards import CARDS_FILE, CARDS_FOLDER, Card, CardsFile, as_json
from ecgbio._scorecard.tasks import suite
from ecgbio._types.errors import EcgbioError, log

_DECIMALS = 6


def add(name: str, folders: Sequence[Path], registry: Path) -> list[Path]:
    """Write a package's entry, specs and results, and the leaderboard, and return their paths.

    Each of the `folders` holds a scorecard or a comparison, or both.
    """
    require_registry(registry)
    package = catalog().plugins_named(name)[0].package
    entry = _entry(catalog().plugins_named(package))
    files = {registry / "plugins" / f"{entry.package}.yaml": _as_yaml(entry)}
    if package != "ecgbio":
        files |= _spec_files(entry, registry)
    comparisons = []
    for folder in folders:
        cards_file = _cards_file(folder)
        if cards_file:
            files |= _card_files(cards_file, entry, registry)
        if not cards_file or (folder / "results.json").is_file():
            comparisons.append(folder)
    files |= _result_files(comparisons, entry, registry)
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    return [*files, *write_leaderboard(registry)]


def _as_yaml(entry: PackageEntry) -> str:
    return yaml.safe_dump(
        entry.model_dump(), sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )


def _spec_files(entry: PackageEntry, registry: Path) -> dict[Path, str]:
    """Return the registry's copy of each of a package's specs."""
    files = {}
    for pipeline in entry.provides.get("pipeline", []):
        text = catalog().find("pipeline", pipeline).target.read_text("utf-8")
        files[registry / "specs" / entry.package / f"{pipeline}.yaml"] = text
    return files


def _cards_file(given: Path) -> Path | None:
    """Return the scorecard.json that was given, or the one in a folder, if it exists."""
    path = given if given.name == CARDS_FILE else given / CARDS_FILE
    return path if path.is_file() else None


def _card_files(origin: Path, entry: PackageEntry, registry: Path) -> dict[Path, str]:
    """Return the registry's file for each of a package's scorecards in a scorecard.json."""
    cards = [card for card in read_record(CardsFile, origin).cards if _belongs(card.spec, entry)]
    if not cards:
        raise EcgbioError(f"{origin} has no pipeline of {entry.package}")
    files = {}
    for card in cards:
        _require_publishable(card, origin)
        path = registry / CARDS_FOLDER / f"{card.pipeline}.json"
        if path.exists() and (owner := read_record(Card, path).package) != entry.package:
            raise EcgbioError(f"package {owner} already has a scorecard named {card.pipeline}")
        if card.unranked:
            for warning in tables.warnings([card]):
                log.warning("%s", warning)
        published = {"package": entry.package, "spec": portable(card.spec)}
        files[path] = as_json(card.model_copy(update=published))
    return files


def _require_publishable(card: Card, origin: Path) -> None:
    name = card.pipeline
    if card.tasks_version != suite().version:
        raise EcgbioError(
            f"{origin} is of version {card.tasks_version} of the tasks, and this ecgbio has "
            f"version {suite().version}; run `ecgbio scorecard` again"
        )
    if not re.fullmatch(NAME_PATTERN, name):
        raise EcgbioError(f"{origin}: {name!r} cannot be published; give its spec a plain `name`")
    if name in catalog().names["pipeline"]:
        installed = portable(load_spec(name).as_data())
        if _without_prose(installed) != _without_prose(portable(card.spec)):
            remedy = "run `ecgbio scorecard` again"
            if card.back_end:
                remedy = f"replace its spec with {origin.with_name(f'scorecard-{name}.yaml')}"
            raise EcgbioError(f"the installed {name} is not the one in {origin}; {remedy}")


def _without_prose(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in spec.items() if key not in ("description", "citation")}


def _result_files(
    comparisons: Sequence[Path], entry: PackageEntry, registry: Path
) -> dict[Path, str]:
    """Return the registry's file for each of a package's pipelines in some comparisons."""
    records: dict[Path, PipelineRuns] = {}
    for comparison in comparisons:
        for record in _records_in(comparison, entry):
            path = registry / "results" / f"{record.pipeline}.json"
            earlier = records.get(path)
            if earlier is None and path.exists():
                earlier = read_record(PipelineRuns, path)
            records[path] = _merged(earlier, record)
    return {
        path: record.model_dump_json(indent=1, exclude_defaults=True) + "\n"
        for path, record in records.items()
    }


def _records_in(comparison: Path, entry: PackageEntry) -> Iterator[PipelineRuns]:
    """Yield a record for each finished result of a package's pipelines in one comparison."""
    documents = split(read_results(comparison))
    of_package = []
    for document in documents:
        for result in document["results"]:
            if not result["error"] and _belongs(result["spec"], entry):
                of_package.append((document, result))
    if not of_package:
        raise EcgbioError(f"{comparison} has no finished pipeline of {entry.package}")
    if any(document["simulated"] for document in documents):
        log.warning("%s: results on simulated people stay off the leaderboard", comparison)
    for document, result in of_package:
        yield record_of(document, result, entry.package, comparison)


def _all_provided(plugins: Sequence[InstalledPlugin]) -> dict[str, list[str]]:
    """Return the sorted names of all that some plugins provide, by kind."""
    provides: dict[str, list[str]] = {}
    for plugin in plugins:
        if plugin.problems or plugin.disabled:
            raise EcgbioError(
                f"plugin {plugin.name} is switched off or broken; see `ecgbio plugins list`"
            )
        for kind, names in plugin.provides.items():
            provides[kind] = sorted([*provides.get(kind, []), *names])
    return dict(sorted(provides.items()))


def _entry(plugins: Sequence[InstalledPlugin]) -> PackageEntry:
    """Return the entry of a package, given all its plugins."""
    provides = _all_provided(plugins)
    package = plugins[0].package
    about = metadata(package).json
    licence = about.get("license_expression") or about.get("license")
    if not licence:
        raise EcgbioError(f"{package} states no licence; set `license` in its pyproject.toml")
    specs = {
        name: read_document(catalog().find("pipeline", name).target).data
        for name in provides.get("pipeline", [])
    }
    citations = [str(spec.get("citation", "")).strip() for spec in specs.values()]
    descriptions = {name: str(spec.get("description", "")).strip() for name, spec in specs.items()}
    data = {
        "format": FORMAT,
        "package": package,
        "version": plugins[0].version,
        "summary": about.get("summary", ""),
        "license": str(licence).partition("\n")[0],
        "citation": " ".join(dict.fromkeys(filter(None, citations))),
        "provides": provides,
        "descriptions": descriptions,
    }
    return validated(PackageEntry, data, package)


def _belongs(spec: Mapping[str, Any], entry: PackageEntry) -> bool:
    """Tell whether a spec is one of a package's, or a loose one that uses its stages."""
    if spec["name"] in catalog().names["pipeline"]:
        return spec["name"] in entry.provides.get("pipeline", [])
    try:
        steps = load_spec(spec).steps()
    except EcgbioError:
        return False
    packages = {catalog().find(step.kind, step.name).plugin.package for step in steps}
    # Any package may use the core's stages beside its own.
    return packages in ({entry.package}, {entry.package, "ecgbio"})


def _merged(before: PipelineRuns | None, record: PipelineRuns) -> PipelineRuns:
    """Keep earlier runs of the same spec on other data or protocols."""
    if before and before.package != record.package:
        raise EcgbioError(f"package {before.package} already has a result named {record.pipeline}")
    earlier = before.runs if before and before.spec == record.spec else []
    runs = {run.setting: run for run in [*earlier, *record.runs]}
    return record.model_copy(update={"runs": [runs[setting] for setting in sorted(runs)]})


def record_of(
    document: Mapping[str, Any], result: Mapping[str, Any], package: str, origin: Path
) -> PipelineRuns:
    """Return the record of one result, or say why it cannot be ranked."""
    arguments = document.get("arguments", {})  # older results do not have them
    _require_plain(document, result, arguments, origin)
    if result.get(TRAINED_ON_TESTED):
        raise EcgbioError(
            f"{origin}: {result['pipeline']} was trained on people of {document['data']}; "
            "compare it on other data, or with --leave-out-seen"
        )
    train = _training_data(result, arguments, origin)
    run = {key: value for key, value in {**document, **result}.items() if key in Run.model_fields}
    run |= {
        "train": train,
        "folds": arguments.get("folds"),
        "left_out": len(document.get("left_out", ())),
    }
    data = {
        "format": FORMAT,
        "pipeline": result["pipeline"],
        "package": package,
        "spec": portable(result["spec"]),
        "runs": [_with_floats_rounded(run)],
    }
    return validated(PipelineRuns, data, origin)


def _training_data(
    result: Mapping[str, Any], arguments: Mapping[str, Any], origin: Path
) -> list[str]:
    """Return the sets that the comparison trained this pipeline on. Others must have them too."""
    train = arguments.get("train")
    if not train or not load_spec(result["spec"]).trainable:
        return []
    for name in train:
        if name.partition(":")[0] not in catalog().names["source"]:
            raise EcgbioError(
                f"{origin} was trained on {name}, so nobody else could repeat it; train with "
                "`ecgbio train`, and ship the result in the plugin's specs folder"
            )
    return train


def _with_floats_rounded(data: Any) -> Any:
    return json.loads(json.dumps(data), parse_float=lambda text: round(float(text), _DECIMALS))


def _require_plain(
    document: Mapping[str, Any],
    result: Mapping[str, Any],
    arguments: Mapping[str, Any],
    origin: Path,
) -> None:
    """Refuse a result whose flags, data or protocol set it apart from everybody else's."""
    flags = {
        "--sweep": result["swept"] or arguments.get("tune"),
        "--probe-seconds": document["probe_seconds"],
        "--branches": result.get("branch_of"),
        "--background": document["background"],
        "--enroll-where": arguments.get("enroll_where"),
        "--probe-where": arguments.get("probe_where"),
        **{f"--{flag}": value for flag, value in document["reading"].items()},
    }
    if used := [flag for flag, value in flags.items() if value]:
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
