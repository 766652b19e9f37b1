"""Validating a registry, and repeating its results."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.trained import portable
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.records import read_record
from ecgbio._plugins.steps import MissingExtra
from ecgbio._plugins.yaml_document import read_document
from ecgbio._registry.leaderboard import page_path, render_leaderboard
from ecgbio._registry.records import (
    PackageEntry,
    PipelineRuns,
    Run,
    Setting,
    all_pipeline_runs,
    require_registry,
)
from ecgbio._scorecard.cards import CARDS_FOLDER, METRICS, Card, cards_in
from ecgbio._scorecard.tasks import suite
from ecgbio._types.errors import EcgbioError, log, unknown

_TOLERANCE = 0.01  # other processors round differently, which can move a close call
# A search or a training amplifies that rounding, so that another processor acts as another seed.
# The two means may then differ by this many standard errors more.
_STANDARD_ERRORS = 3
_SEEDS = 5  # with which a random pipeline is repeated, if it was published with only one


def problems(registry: Path) -> Iterator[str]:
    """Yield everything that is wrong. Specs are loaded only if their package is installed."""
    require_registry(registry)
    packages: set[str] = set()
    owners: dict[tuple[str, str], str] = {}
    for path in sorted((registry / "plugins").glob("*.yaml")):
        try:
            entry = read_record(PackageEntry, path)
        except EcgbioError as error:
            yield str(error)
            continue
        packages.add(entry.package)
        yield from _entry_problems(entry, path, owners)
    yield from _spec_problems(registry)
    in_results = [*_result_problems(registry, packages), *_card_problems(registry, packages)]
    yield from in_results
    if not in_results:  # the page can be made only from sound results
        yield from _page_problems(registry)


def _entry_problems(
    entry: PackageEntry, path: Path, owners: dict[tuple[str, str], str]
) -> Iterator[str]:
    """Check one entry. `owners` gathers the first package to claim each kind and name."""
    if path.stem != entry.package:
        yield f"{path}: the file must be named {entry.package}.yaml"
    for kind, names in entry.provides.items():
        if kind not in catalog().names:
            yield f"{path}: {unknown('kind', kind, catalog().names)}"
        for name in names:
            owner = owners.setdefault((kind, name), entry.package)
            if owner != entry.package:
                yield f"{path}: package {owner} already has the {kind} {name!r}"


def _spec_problems(registry: Path) -> Iterator[str]:
    installed = {plugin.package for plugin in catalog().plugins}
    for path in sorted((registry / "specs").rglob("*.yaml")):
        package = "ecgbio" if path.parent == registry / "specs" else path.parent.name
        try:
            data = read_document(path).data
            # The copy of a trained spec has no weights beside it. They stay in its package.
            is_trained = isinstance(data, dict) and "training" in data
            if package in installed and not is_trained:
                load_spec(path)
        except EcgbioError as error:
            if not isinstance(error.__cause__, MissingExtra):
                yield str(error)


def _page_problems(registry: Path) -> Iterator[str]:
    page = page_path(registry)
    if not page.exists():
        return
    if _figures(page.read_text("utf-8")) != _figures(render_leaderboard(registry)):
        yield f"{page} does not match the results; `ecgbio registry add` writes it"


def _card_problems(registry: Path, packages: set[str]) -> Iterator[str]:
    first_probes: dict[str, list[int]] = {}  # by task
    for path in sorted((registry / CARDS_FOLDER).glob("*.json")):
        try:
            card = read_record(Card, path)
        except EcgbioError as error:
            yield str(error)
            continue
        if card.package not in packages:
            yield f"{path}: package {card.package!r} has no entry"
        if path.stem != card.pipeline:
            yield f"{path}: the file must be named {card.pipeline}.json"
        if card.tasks_version != suite().version:
            continue  # it stays as a record, and is not ranked
        if sorted([*card.tasks, *card.unranked]) != sorted(suite().tasks):
            yield f"{path}: it must have each task once, with a result or as unranked"
        for task, result in card.tasks.items():
            if not result.probes:
                continue  # the pipeline failed
            expected = first_probes.setdefault(task, result.probes)
            if result.probes != expected:
                yield f"{path}: its {task} has other probes than in other scorecards"


def _result_problems(registry: Path, packages: set[str]) -> Iterator[str]:
    first_fingerprints: dict[tuple[Setting, int], str] = {}  # by setting and seed
    for path in sorted((registry / "results").glob("*.json")):
        try:
            ranked = read_record(PipelineRuns, path)
        except EcgbioError as error:
            yield str(error)
            continue
        if ranked.package not in packages:
            yield f"{path}: package {ranked.package} has no entry"
        for run in ranked.runs:
            if run.protocol not in PROTOCOLS:
                yield f"{path}: {unknown('protocol', run.protocol, PROTOCOLS)}"
            expected = first_fingerprints.setdefault((run.setting, run.seed), run.fingerprint)
            if run.fingerprint != expected:
                yield f"{path}: its {run.data} is not the same data as in other results"


def _figures(page: str) -> list[tuple[str, str]]:
    """Return each figure with its row's name, so that a page in an earlier layout still passes.

    Intervals are left out, since another numpy may draw other resamples.
    """
    figures = []
    for line in page.splitlines():
        if not line.startswith("| "):
            continue
        cells = line.strip("| ").split(" | ")
        row_name = cells[0]
        for cell in cells:
            if figure := re.match(r"\d+\.\d", cell):
                figures.append((row_name, figure.group()))
    return sorted(figures)


def _spec_to_rerun(record: PipelineRuns | Card) -> Spec:
    """Return a record's spec.

    A record names weights only by their checksum, so they come from the installed pipeline.
    """
    names_weights = "format" in record.spec  # only such a spec states its format
    if not names_weights:
        return load_spec(record.spec)
    spec = load_spec(record.pipeline)
    if portable(spec.as_data()) != record.spec:
        raise EcgbioError(f"the installed {record.pipeline} is not the one that was ranked")
    return spec


def _is_random(spec: Spec) -> bool:
    return any(step.seed is not None for step in spec.steps())


def rerun_problems(registry: Path, pipelines: Sequence[str]) -> Iterator[str]:
    """Repeat these pipelines' scorecards and comparisons without the cache. Yield what differs."""
    cards = {card.pipeline: card for card in cards_in(registry, suite().version)}
    compared = {ranked.pipeline: ranked for ranked in all_pipeline_runs(registry)}
    for name in pipelines:
        if name not in cards and name not in compared:
            raise EcgbioError(unknown("result", name, {*cards, *compared}))
    for name in pipelines:
        if name in cards:
            yield from _differences_of_card(cards[name])
        if name in compared:
            yield from _differences_of_runs(compared[name])


def _differences_of_card(card: Card) -> Iterator[str]:
    from ecgbio._scorecard.scorecard import scored

    name = card.pipeline
    spec = _spec_to_rerun(card)
    if _is_random(spec):
        log.info("%s makes random choices, so its figures may differ by their intervals", name)
    [again], _ = scored([spec], out=None, cache=False)
    if (again.trained_on, again.has_unknown_weights) != (card.trained_on, card.has_unknown_weights):
        yield f"{name}: what it was trained on is not what its scorecard says"
    for task, result in card.tasks.items():
        if task in again.unranked:
            yield f"{name} on {task}: {again.unranked[task]}"
            continue
        for metric in METRICS:
            claimed = result.figure(metric).value
            measured = again.tasks[task].figure(metric)
            low = high = measured.value
            if _is_random(spec) and measured.ci:
                low, high = measured.ci
            if not low - _TOLERANCE <= claimed <= high + _TOLERANCE:
                yield f"{name} on {task}: {metric} is {measured.value:.4f}, not {claimed:.4f}"


def _differences_of_runs(ranked: PipelineRuns) -> Iterator[str]:
    name = ranked.pipeline
    spec = _spec_to_rerun(ranked)
    if _is_random(spec):
        log.info("%s makes random choices, so it is judged by its mean over seeds", name)
    for run in ranked.runs:
        for difference in _differences_of_run(spec, run):
            yield f"{name} on {run.data}, {run.protocol}: {difference}"


def _differences_of_run(spec: Spec, run: Run) -> Iterator[str]:
    from ecgbio._harness.compare import compare

    seeds = _SEEDS if _is_random(spec) and run.seeds == 1 else run.seeds
    again = compare(
        cast(Any, spec),
        run.data,
        run.protocol,
        train=run.train or None,
        folds=run.folds,
        leave_out_seen=bool(run.left_out),
        seed=run.seed,
        seeds=seeds,
        strangers=False,
        cache=False,
    ).attrs
    result = again["results"][0]
    if result["error"]:
        yield result["error"]
        return
    if again["fingerprint"] != run.fingerprint:
        yield "the data here is not what was used"
        return
    for metric in ("rank1", "eer"):
        claimed = getattr(run, metric)
        tolerance = _TOLERANCE
        if _is_random(spec):
            # This is the standard error of a difference between two means over seeds.
            standard_error = result[f"{metric}_sd"] * (1 / seeds + 1 / run.seeds) ** 0.5
            tolerance += _STANDARD_ERRORS * standard_error
        if abs(result[metric] - claimed) > tolerance:
            yield f"{metric} is {result[metric]:.4f}, not {claimed:.4f}"
