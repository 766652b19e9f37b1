"""Validating a registry, and repeating its results."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import MissingExtra
from ecgbio._plugins.yaml_document import read_document
from ecgbio._registry.add import portable
from ecgbio._registry.leaderboard import page_path, render_leaderboard
from ecgbio._registry.records import Published, Ranked, all_ranked, read_record, require_registry
from ecgbio._types.errors import EcgbioError, log, unknown

_TOLERANCE = 0.01  # other processors round differently, which can move a close call
# A search or a training amplifies that rounding, so that another processor acts as another seed.
# The two means may then differ by this many standard errors more.
_SEEDS, _STANDARD_ERRORS = 5, 3


def problems(registry: Path) -> Iterator[str]:
    """Yield everything that is wrong. Specs are loaded only if their package is installed."""
    require_registry(registry)
    entries: dict[str, Published] = {}
    owners: dict[tuple[str, str], str] = {}
    for path in sorted((registry / "plugins").glob("*.yaml")):
        try:
            entry = read_record(Published, path)
        except EcgbioError as error:
            yield str(error)
            continue
        entries[entry.package] = entry
        if path.stem != entry.package:
            yield f"{path}: the file must be named {entry.package}.yaml"
        for kind, names in entry.provides.items():
            if kind not in catalog().names:
                yield f"{path}: {unknown('kind', kind, catalog().names)}"
            for name in names:
                if owners.setdefault((kind, name), entry.package) != entry.package:
                    yield f"{path}: package {owners[kind, name]} already has the {kind} {name!r}"

    installed = {plugin.package for plugin in catalog().plugins}
    for path in sorted((registry / "specs").rglob("*.yaml")):
        package = "ecgbio" if path.parent == registry / "specs" else path.parent.name
        try:
            data = read_document(path).data
            # The copy of a trained spec has no weights beside it. They stay in its package.
            if package in installed and not (isinstance(data, dict) and "training" in data):
                load_spec(path)
        except EcgbioError as error:
            if not isinstance(error.__cause__, MissingExtra):
                yield str(error)
    yield from _result_problems(registry, set(entries))


def _result_problems(registry: Path, packages: set[str]) -> Iterator[str]:
    readable = True
    fingerprints: dict[object, str] = {}
    for path in sorted((registry / "results").glob("*.json")):
        try:
            ranked = read_record(Ranked, path)
        except EcgbioError as error:
            readable = False
            yield str(error)
            continue
        if ranked.package not in packages:
            yield f"{path}: package {ranked.package} has no entry"
        for run in ranked.runs:
            if run.protocol not in PROTOCOLS:
                yield f"{path}: {unknown('protocol', run.protocol, PROTOCOLS)}"
            if fingerprints.setdefault((run.test, run.seed), run.fingerprint) != run.fingerprint:
                yield f"{path}: its {run.data} is not the same data as in other results"
    page = page_path(registry)
    if (
        readable
        and page.exists()
        and _figures(page.read_text("utf-8")) != _figures(render_leaderboard(registry))
    ):
        yield f"{page} does not match the results; `ecgbio registry add` writes it"


def _figures(page: str) -> list[tuple[str, str]]:
    """Return each figure with its pipeline, so that a page in an earlier layout still passes."""
    rows = [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| ")]
    return sorted((row[0], cell) for row in rows for cell in row if re.match(r"\d+\.\d", cell))


def _spec_to_rerun(ranked: Ranked) -> Any:
    """A record names weights only by their checksum, so they come from the installed pipeline."""
    if "format" not in ranked.spec:
        return ranked.spec
    spec = load_spec(ranked.pipeline)
    if portable(spec.as_data()) != ranked.spec:
        raise EcgbioError(f"the installed {ranked.pipeline} is not the one that was ranked")
    return spec


def rerun_problems(registry: Path, pipelines: Sequence[str]) -> Iterator[str]:
    """Repeat each run of these pipelines, without the cache, and yield what differs."""
    from ecgbio._harness.compare import compare

    known = {ranked.pipeline: ranked for ranked in all_ranked(registry)}
    for name in pipelines:
        if name not in known:
            raise EcgbioError(unknown("result", name, known))
        spec = _spec_to_rerun(known[name])
        is_random = any(step.seed is not None for step in load_spec(spec).steps())
        if is_random:
            log.info("%s makes random choices, so it is judged by its mean over seeds", name)
        for run in known[name].runs:
            seeds = _SEEDS if is_random and run.seeds == 1 else run.seeds
            again = compare(
                [spec],
                run.data,
                run.protocol,
                train=run.train or None,
                folds=run.folds,
                leave_out_seen=bool(run.left_out),
                seed=run.seed,
                seeds=seeds,
                cache=False,
            ).attrs
            result, what = again["results"][0], f"{name} on {run.data}, {run.protocol}"
            if result["error"] or again["fingerprint"] != run.fingerprint:
                yield f"{what}: {result['error'] or 'the data here is not what was used'}"
                continue
            for metric in ("rank1", "eer"):
                claimed, deviation = getattr(run, metric), result.get(f"{metric}_sd", 0)
                chance = _STANDARD_ERRORS * deviation * (1 / seeds + 1 / run.seeds) ** 0.5
                if abs(result[metric] - claimed) > _TOLERANCE + chance * is_random:
                    yield f"{what}: {metric} is {result[metric]:.4f}, not {claimed:.4f}"
