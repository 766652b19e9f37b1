"""The contents of results.json."""

import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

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
from ecgbio._report.tables import percent
from ecgbio._report.wording import METRICS
from ecgbio._types.errors import listed
from ecgbio._types.recording import Recording


class _ComparedRate(NamedTuple):
    """An error rate that is compared between enrolled impostors and strangers.

    Attributes:
        key: Its name in a result.
        label: Its name in a warning.
        least_difference: The smallest difference that is material.
    """

    key: str
    label: str
    least_difference: float


_WORSE_THAN_CHANCE = 0.7  # guessing gives an equal error rate of 0.5
_COMPARED_RATES = (
    _ComparedRate("eer", "EER", least_difference=0.01),
    _ComparedRate("frr_at_fmr_1pct", "FRR at 1% FMR", least_difference=0.05),
)
# A material difference is also this share of the lower rate, and the effect of this many probes.
_MATERIAL_SHARE = 0.25
_MATERIAL_PROBES = 2


def results_of(study: Study, repeating: dict[str, Any]) -> folder.SetResults:
    """Return a finished study's results. `repeating` holds the arguments that repeat it."""
    design, arguments, source = study.design, study.design.arguments, study.data.source
    by_row = list(zip(*study.trials.values(), strict=True))  # for each row, a trial for each seed
    rows = [_row(trials, design.mixtures) for trials in by_row]
    evaluated = evaluate_rows(rows, design.baseline)
    results = evaluated["results"]
    leaking = {leak.pipeline for leak in study.training_leaks}
    for result in results:
        if result["spec"]["name"] in leaking:
            result[TRAINED_ON_TESTED] = True
    warnings = [*study.warnings, *_inverted(results), *_worse_mixtures(results, study.data.name)]
    baseline_names = baseline_rows(results, design.baseline)
    if any(row.error for row in rows if row.name in baseline_names):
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
        "background": design.background.name if design.background else None,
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
    recordings = _recordings(study) if arguments.show_beats else None
    return folder.SetResults(document, rows, recordings)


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
    rows = []
    for result, trials in zip(results, by_row, strict=True):
        if result["error"] or "same_as" in result or not any(trial.is_refitted for trial in trials):
            continue
        if differences := _material_differences(result):
            rows.append(f"{result['pipeline']} ({', '.join(differences)})")
    if rows:
        yield f"strangers give other error rates than enrolled impostors for {listed(rows)}"


def _material_differences(result: Mapping[str, Any]) -> list[str]:
    """Describe each of a row's rates that is materially different against strangers."""
    differences = []
    for rate in _COMPARED_RATES:
        enrolled, strangers = result[rate.key], result[f"stranger_{rate.key}"]
        if enrolled is None or strangers is None:
            continue
        least = max(
            rate.least_difference,
            _MATERIAL_PROBES / result["probes"],
            _MATERIAL_SHARE * min(enrolled, strangers),
        )
        if abs(strangers - enrolled) >= least:
            differences.append(f"{rate.label} {percent(strangers)}% against {percent(enrolled)}%")
    return differences


def _worse_mixtures(results: Sequence[dict[str, Any]], data: str) -> Iterator[str]:
    """Warn of each mixture that ranks below one of its branches with the same swept values."""

    def figures(result: Mapping[str, Any], eer_key: str) -> str:
        rank1, eer = percent(result["rank1"]), percent(result[eer_key])
        return f"rank-1 {rank1}%, {METRICS[eer_key]} {eer}%"

    for mixture in results:
        if mixture["error"]:
            continue
        rivals = [mixture, *(result for result in results if _is_branch_of(result, mixture))]
        eer_key = leading_eer(rivals)
        best = ranked(rivals)[0]
        if best is not mixture:
            yield (
                f"{mixture['pipeline']} ({figures(mixture, eer_key)}) is worse than its branch "
                f"{best['pipeline']} ({figures(best, eer_key)}) on {data}"
            )


def _is_branch_of(result: Mapping[str, Any], mixture: Mapping[str, Any]) -> bool:
    if result.get("branch_of") != mixture["spec"]["name"]:
        return False
    return all(mixture["swept"][key] == value for key, value in result["swept"].items())


def _row(trials: Sequence[Trial], mixtures: Mapping[str, str]) -> Row:
    """Join the trials of one row, of which there is one for each seed. See `Design.mixtures`."""
    variant = trials[0].variant
    error = next((trial.error for trial in trials if trial.error), "")
    scored = [] if error else trials  # a row that failed with one seed has no figures at all
    agreed, differing = _tuned_values(trials)
    return Row(
        name=variant.name,
        runs={trial.seed: trial.tally for trial in scored if trial.tally},
        spec=with_parameters(variant.spec, agreed).as_data(),
        swept=variant.swept,
        tuned=agreed | differing,
        trained_on=_trained_on(trials),
        error=error,
        facts=_facts(trials, mixtures),
        strangers={trial.seed: trial.strangers for trial in scored if trial.strangers},
        n_seeds=len(trials),
    )


def _facts(trials: Sequence[Trial], mixtures: Mapping[str, str]) -> dict[str, Any]:
    """Return what scores cannot tell of a row."""
    first = trials[0]
    not_acquired = [pair for trial in trials for pair in trial.not_acquired.items()]
    n_rows = sum(trial.rows for trial in trials)
    n_probes = sum(trial.n_probes for trial in trials)
    facts: dict[str, Any] = {
        "not_acquired": dict(sorted(not_acquired)),
        "row_rate": sum(trial.right_rows for trial in trials) / n_rows if n_rows else None,
        "fit_s": max(trial.fit_s for trial in trials),
        "probe_s": sum(trial.probes_s for trial in trials) / n_probes,
    }
    if any(trial.error for trial in trials):
        facts |= {"probes": first.n_probes, "gallery": first.n_enrolled}
    elif any(0 in trial.tally.gallery_sizes for trial in trials if trial.tally):
        facts |= _enrolment_counts(first)
    if mixture := mixtures.get(first.variant.spec.name):
        facts["branch_of"] = mixture
    if weights := list(_branch_weights(trials)):
        facts["branch_weights"] = weights
    if tunings := [tuning for trial in trials for tuning in trial.tunings]:
        facts["tuning"] = tunings
    return facts


def _branch_weights(trials: Sequence[Trial]) -> Iterator[dict[str, Any]]:
    """Yield the weights that a trained fuser gave its branches, for each seed and fold."""
    for trial in trials:
        specs = {round_.group: round_.spec for round_ in trial.rounds}
        for fold, spec in enumerate(specs.values(), 1):
            for weights in spec.root.learned_weights():
                yield {"seed": trial.seed, "fold": fold, "weights": weights}


def _enrolment_counts(trial: Trial) -> dict[str, int]:
    """Count who was enrolled, which scores cannot tell of a gallery whose probes all failed."""
    people = {subject for round_ in trial.rounds for subject in round_.split.subjects}
    return {
        "gallery": trial.n_enrolled,
        "people_enrolled": len(people - trial.not_enrolled),
        "failed_to_enroll": len(trial.not_enrolled),
    }


def _tuned_values(trials: Sequence[Trial]) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return the tuned values that all folds and seeds agree on, and every choice of the rest."""
    choices: dict[str, list[Any]] = {}
    for trial in trials:
        for tuning in trial.tunings:
            for key, value in tuning["chosen"].items():
                choices.setdefault(key, []).append(value)
    agreed, differing = {}, {}
    for key, values in choices.items():
        if len(set(map(repr, values))) == 1:
            agreed[key] = values[0]
        else:
            differing[key] = values
    return agreed, differing


def _trained_on(trials: Sequence[Trial]) -> list[str]:
    """Name the data that a row's weights record, and the data that its stages state."""
    specs = [round_.spec for trial in trials for round_ in trial.rounds]
    trainings = [seen for spec in specs for seen in spec.seen()]
    recorded = [name for training in trainings for name in training.data]
    stated = [name for step in trials[0].variant.spec.steps() for name in step.build().trained_on]
    return list(dict.fromkeys([*recorded, *stated]))


def _recordings(study: Study) -> folder.Recordings:
    """Tell the report where to find the beats of people who are confused."""
    enrolled: dict[str, Item] = {}
    probes: dict[str, Item] = {}
    for trial in study.all_trials:
        for round_ in trial.rounds:
            for item in round_.split.reference:
                enrolled.setdefault(item.subject, item)
            for item in round_.split.probes:
                probes.setdefault(item.key + round_.suffix, item)

    def load(item: Item) -> Recording:
        return item.cut(item.entry.load())

    return folder.Recordings(lambda person: load(enrolled[person]), lambda key: load(probes[key]))


def packages_of(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the version of each package that gives these specs a stage."""
    steps = [step for spec in specs for step in spec.steps()]
    plugins = [catalog().find(step.kind, step.name).plugin for step in steps]
    return {plugin.package: plugin.version for plugin in plugins if plugin.package}


def versions(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the versions of all that these specs' results depend on."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn")}
    packages = {"ecgbio": ecgbio.__version__, **packages_of(specs)}
    return {**packages, **libraries, "python": platform.python_version()}
