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
from ecgbio._registry.records import Published, Ranked, all_ranked, require_registry
from ecgbio._scorecard.cards import CARDS_FOLDER, METRICS, Card, cards_in
from ecgbio._scorecard.tasks import suite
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
    found = [*_result_problems(registry, set(entries)), *_card_problems(registry, set(entries))]
    yield from found
    page = page_path(registry)
    if found or not page.exists():
        return
    if _figures(page.read_text("utf-8")) != _figures(render_leaderboard(registry)):
        yield f"{page} does not match the results; `ecgbio registry add` writes it"


def _card_problems(registry: Path, packages: set[str]) -> Iterator[str]:
    probes: dict[str, list[int]] = {}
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
            if result.probes and probes.setdefault(task, result.probes) != result.probes:
                yield f"{path}: its {task} has other probes than in other scorecards"


def _result_problems(registry: Path, packages: set[str]) -> Iterator[str]:
    fingerprints: dict[object, str] = {}
    for path in sorted((registry / "results").glob("*.json")):
        try:
            ranked = read_record(Ranked, path)
        except EcgbioError as error:
            yield str(error)
            continue
        if ranked.package not in packages:
            yield f"{path}: package {ranked.package} has no entry"
        for run in ranked.runs:
            if run.protocol not in PROTOCOLS:
                yield f"{path}: {unknown('protocol', run.protocol, PROTOCOLS)}"
            if fingerprints.setdefault((run.test, run.seed), run.fingerprint) != run.fingerprint:
                yield f"{path}: its {run.data} is not the same data as in other results"


def _figures(page: str) -> list[tuple[str, str]]:
    """Return each figure with its row's name, so that a page in an earlier layout still passes.

    Intervals are left out, since another numpy may draw other resamples.
    """
    rows = [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| ")]
    found = [(row[0], re.match(r"\d+\.\d", cell)) for row in rows for cell in row]
    return sorted((name, figure[0]) for name, figure in found if figure)


def _spec_to_rerun(record: Ranked | Card) -> Spec:
    """A record names weights only by their checksum, so they come from the installed pipeline."""
    if "format" not in record.spec:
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
    compared = {ranked.pipeline: ranked for ranked in all_ranked(registry)}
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

    name, spec = card.pipeline, _spec_to_rerun(card)
    if _is_random(spec):
        log.info("%s makes random choices, so its figures may differ by their intervals", name)
    [again], _ = scored([spec], None, cache=False)
    if (again.trained_on, again.has_unknown_weights) != (card.trained_on, card.has_unknown_weights):
        yield f"{name}: what it was trained on is not what its scorecard says"
    for task, claimed in card.tasks.items():
        if task in again.unranked:
            yield f"{name} on {task}: {again.unranked[task]}"
            continue
        for metric in METRICS:
            figure, value = again.tasks[task].figure(metric), claimed.figure(metric).value
            low = high = figure.value
            if _is_random(spec) and figure.ci:
                low, high = figure.ci
            if not low - _TOLERANCE <= value <= high + _TOLERANCE:
                yield f"{name} on {task}: {metric} is {figure.value:.4f}, not {value:.4f}"


def _differences_of_runs(ranked: Ranked) -> Iterator[str]:
    from ecgbio._harness.compare import compare

    name, spec = ranked.pipeline, _spec_to_rerun(ranked)
    if _is_random(spec):
        log.info("%s makes random choices, so it is judged by its mean over seeds", name)
    for run in ranked.runs:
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
        result, what = again["results"][0], f"{name} on {run.data}, {run.protocol}"
        if result["error"] or again["fingerprint"] != run.fingerprint:
            yield f"{what}: {result['error'] or 'the data here is not what was used'}"
            continue
        for metric in ("rank1", "eer"):
            claimed, tolerance = getattr(run, metric), _TOLERANCE
            if _is_random(spec):
                standard_error = result[f"{metric}_sd"] * (1 / seeds + 1 / run.seeds) ** 0.5
                tolerance += _STANDARD_ERRORS * standard_error
            if abs(result[metric] - claimed) > tolerance:
                yield f"{what}: {metric} is {result[metric]:.4f}, not {claimed:.4f}"
