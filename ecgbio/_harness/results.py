"""The contents of results.json."""

import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import ecgbio
from ecgbio._evaluation.pairs import baseline_rows
from ecgbio._evaluation.results import FORMAT, TRAINED_ON_TESTED, leading_eer, ranked
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._harness.planning.halves import FEWEST_PEOPLE
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.planning.sweeps import with_parameters
from ecgbio._harness.planning.trials import Trial
from ecgbio._harness.study import Study
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._report import folder
from ecgbio._report.tables import METRICS, percent
from ecgbio._types.errors import listed
from ecgbio._types.recording import Recording

_WORSE_THAN_CHANCE = 0.7  # guessing gives an equal error rate of 0.5
# Two rates differ materially by this much, by this share of the lower one, and by two probes.
_MATERIAL = {"eer": ("EER", 0.01), "frr_at_fmr_1pct": ("FRR at 1% FMR", 0.05)}
_MATERIAL_SHARE = 0.25


def results_of(study: Study, repeating: dict[str, Any]) -> folder.SetResults:
    """Return a finished study's results. `repeating` holds the arguments that repeat it."""
    design, arguments, source = study.design, study.design.arguments, study.data.source
    by_row = list(zip(*study.trials.values(), strict=True))
    rows = [_row(trials, design.mixtures) for trials in by_row]
    evaluated = evaluate_rows(rows, design.baseline)
    results = evaluated["results"]
    leaking = {leak.pipeline for leak in study.training_leaks}
    for result in results:
        if result["spec"]["name"] in leaking:
            result[TRAINED_ON_TESTED] = True
    warnings = [*study.warnings, *_inverted(results), *_worse_mixtures(results, study.data.name)]
    if any(row.error for row in rows if row.name in baseline_rows(results, design.baseline)):
        warnings.append(f"the baseline {design.baseline} failed, so nothing is tested against it")
    if arguments.strangers:
        warnings += _without_strangers(by_row)
        warnings += _flattered(results, by_row)
    document = {
        "format": FORMAT,
        "data": study.data.name,
        "simulated": source.simulated,
        "credit": source.credit,
        "protocol": design.protocol.name,
        "optimistic": design.protocol.optimistic,
        "probe_seconds": arguments.probe_seconds,
        "background": design.background and design.background.name,
        "reading": {"fs": arguments.fs, "lead": arguments.lead, "unit": arguments.unit},
        "seed": arguments.seed,
        "baseline": design.baseline,
        "arguments": repeating,
        "left_out": sorted(study.left_out),
        "fingerprint": study.fingerprint(),
        "versions": versions(design.specs),
        "warnings": list(dict.fromkeys(warnings)),
        **evaluated,
    }
    return folder.SetResults(document, rows, _recordings(study) if arguments.show_beats else None)


def _inverted(results: Iterable[dict[str, Any]]) -> list[str]:
    """Warn of each pipeline that seems to give distances."""
    return [
        f"{result['pipeline']}: impostors score higher than genuine people; if its classifier "
        "returns distances, give them a minus sign"
        for result in results
        if (result.get("eer_acquired") or 0) > _WORSE_THAN_CHANCE
    ]


def _without_strangers(by_row: Sequence[Sequence[Trial]]) -> Iterator[str]:
    """Say which rows have no figures against strangers, and why."""
    finished = [trials for trials in by_row if not any(trial.error for trial in trials)]
    too_small = []
    for trials in finished:
        name = trials[0].variant.name
        if not all(trial.rounds[0].halves for trial in trials):
            too_small.append(name)
        elif error := next((trial.stranger_error for trial in trials if trial.stranger_error), ""):
            yield f"strangers were not measured for {name}, which failed on half a gallery: {error}"
    if too_small:
        rows = "" if len(too_small) == len(finished) else f" for {listed(too_small)}"
        yield (
            f"strangers were not measured{rows}: that takes {FEWEST_PEOPLE} or more people in "
            "each gallery, who can be halved without dividing a group"
        )


def _flattered(
    results: Sequence[Mapping[str, Any]], by_row: Sequence[Sequence[Trial]]
) -> Iterator[str]:
    """Name, in one line, the rows whose figures among the enrolled do not hold for strangers.

    A pipeline that needed no refit is left out, since its two figures differ only by chance.
    """
    found = []
    for result, trials in zip(results, by_row, strict=True):
        if result["error"] or "same_as" in result or not any(trial.is_refitted for trial in trials):
            continue
        differences = [
            f"{label} {percent(result[f'stranger_{key}'])}% against {percent(result[key])}%"
            for key, (label, least) in _MATERIAL.items()
            if _differ(result[key], result[f"stranger_{key}"], max(least, 2 / result["probes"]))
        ]
        if differences:
            found.append(f"{result['pipeline']} ({', '.join(differences)})")
    if found:
        yield f"strangers give other error rates than enrolled impostors for {listed(found)}"


def _differ(enrolled: float | None, strangers: float | None, least: float) -> bool:
    if enrolled is None or strangers is None:
        return False
    return abs(strangers - enrolled) >= max(least, _MATERIAL_SHARE * min(enrolled, strangers))


def _worse_mixtures(results: Sequence[dict[str, Any]], data: str) -> Iterator[str]:
    """Warn of each mixture that ranks below one of its branches with the same swept values."""

    def figures(result: Mapping[str, Any], eer: str) -> str:
        return f"rank-1 {percent(result['rank1'])}%, {METRICS[eer]} {percent(result[eer])}%"

    for mixture in (result for result in results if not result["error"]):
        branches = [
            result
            for result in results
            if result.get("branch_of") == mixture["spec"]["name"]
            and all(mixture["swept"][key] == value for key, value in result["swept"].items())
        ]
        eer = leading_eer([mixture, *branches])
        if (best := ranked([mixture, *branches])[0]) is not mixture:
            yield (
                f"{mixture['pipeline']} ({figures(mixture, eer)}) is worse than its branch "
                f"{best['pipeline']} ({figures(best, eer)}) on {data}"
            )


def _row(trials: Sequence[Trial], mixtures: Mapping[str, str]) -> Row:
    """Join the trials of one row, of which there is one for each seed. See `Design.mixtures`."""
    variant = trials[0].variant
    error = next((trial.error for trial in trials if trial.error), "")
    n_rows = sum(trial.rows for trial in trials)
    facts: dict[str, Any] = {
        "not_acquired": dict(sorted(pair for t in trials for pair in t.not_acquired.items())),
        "row_rate": sum(trial.right_rows for trial in trials) / n_rows if n_rows else None,
        "fit_s": max(trial.fit_s for trial in trials),
        "probe_s": sum(t.probes_s for t in trials) / sum(t.n_probes for t in trials),
    }
    if error:
        facts |= {"probes": trials[0].n_probes, "gallery": trials[0].n_enrolled}
    elif any(0 in trial.tally.gallery_sizes for trial in trials if trial.tally):
        facts |= _enrolment_counts(trials[0])
    if mixture := mixtures.get(variant.spec.name):
        facts["branch_of"] = mixture
    if weights := list(_branch_weights(trials)):
        facts["branch_weights"] = weights
    tunings = [tuning for trial in trials for tuning in trial.tunings]
    if tunings:
        facts["tuning"] = tunings
    agreed, differing = _choices([tuning["chosen"] for tuning in tunings])
    return Row(
        variant.name,
        {trial.seed: trial.tally for trial in trials if trial.tally and not error},
        with_parameters(variant.spec, agreed).as_data(),
        variant.swept,
        agreed | differing,
        _trained_on(trials),
        error,
        facts,
        {trial.seed: trial.strangers for trial in trials if trial.strangers and not error},
        len(trials),
    )


def _branch_weights(trials: Sequence[Trial]) -> Iterator[dict[str, Any]]:
    """Yield the weights that a trained fuser gave its branches, for each seed and fold."""
    for trial in trials:
        specs = {own.group: own.spec for own in trial.rounds}
        for fold, spec in enumerate(specs.values(), 1):
            for weights in spec.root.learned_weights():
                yield {"seed": trial.seed, "fold": fold, "weights": weights}


def _enrolment_counts(trial: Trial) -> dict[str, int]:
    """Count who was enrolled, which scores cannot tell of a gallery whose probes all failed."""
    people = {subject for own in trial.rounds for subject in own.split.subjects}
    return {
        "gallery": trial.n_enrolled,
        "people_enrolled": len(people - trial.not_enrolled),
        "failed_to_enroll": len(trial.not_enrolled),
    }


def _choices(chosen: Sequence[dict[str, Any]]) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return the tuned values that all folds and seeds agree on, and every choice of the rest."""
    every = {key: [own[key] for own in chosen] for key in (chosen[0] if chosen else ())}
    agreed = {key: own[0] for key, own in every.items() if len(set(map(repr, own))) == 1}
    return agreed, {key: own for key, own in every.items() if key not in agreed}


def _trained_on(trials: Sequence[Trial]) -> list[str]:
    specs = [own.spec for trial in trials for own in trial.rounds]
    recorded = [name for spec in specs for seen in spec.seen() for name in seen.data]
    stated = [name for step in trials[0].variant.spec.steps() for name in step.build().trained_on]
    return list(dict.fromkeys([*recorded, *stated]))


def _recordings(study: Study) -> folder.Recordings:
    """Tell the report where to find the beats of people who are confused."""
    enrolled: dict[str, Item] = {}
    probes: dict[str, Item] = {}
    for own in (r for trials in study.trials.values() for trial in trials for r in trial.rounds):
        for item in own.split.reference:
            enrolled.setdefault(item.subject, item)
        for item in own.split.probes:
            probes.setdefault(item.key + own.suffix, item)

    def load(item: Item) -> Recording:
        return item.cut(item.entry.load())

    return folder.Recordings(lambda person: load(enrolled[person]), lambda key: load(probes[key]))


def packages_of(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the version of each package that gives these specs a stage."""
    plugins = [catalog().find(s.kind, s.name).plugin for spec in specs for s in spec.steps()]
    return {plugin.package: plugin.version for plugin in plugins if plugin.package}


def versions(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the versions of all that these specs' results depend on."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn")}
    own = {"ecgbio": ecgbio.__version__, **packages_of(specs)}
    return {**own, **libraries, "python": platform.python_version()}
