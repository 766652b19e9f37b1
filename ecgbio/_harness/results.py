"""The contents of results.json."""

import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import ecgbio
from ecgbio._evaluation.results import FORMAT, ranked
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.planning.sweeps import with_parameters
from ecgbio._harness.planning.trials import Trial
from ecgbio._harness.study import Study
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._report import folder
from ecgbio._report.tables import percent
from ecgbio._types.recording import Recording

_WORSE_THAN_CHANCE = 0.7  # guessing gives an equal error rate of 0.5


def results_of(study: Study, repeating: dict[str, Any]) -> folder.SetResults:
    """Return a finished study's results. `repeating` holds the arguments that repeat it."""
    design, arguments, source = study.design, study.design.arguments, study.data.source
    rows = [_row(trials) for trials in zip(*study.trials.values(), strict=True)]
    evaluated = evaluate_rows(rows)
    results = evaluated["results"]
    for result in results:
        if mixture := design.mixtures.get(result["spec"]["name"]):
            result["branch_of"] = mixture
    warnings = [*study.warnings, *_inverted(results), *_worse_mixtures(results, study.data.name)]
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


def _worse_mixtures(results: Sequence[dict[str, Any]], data: str) -> Iterator[str]:
    """Warn of each mixture that ranks below one of its branches with the same swept values."""

    def figures(result: Mapping[str, Any]) -> str:
        return f"rank-1 {percent(result['rank1'])}%, EER {percent(result['eer'])}%"

    for mixture in (result for result in results if not result["error"]):
        branches = [
            result
            for result in results
            if result.get("branch_of") == mixture["spec"]["name"]
            and all(mixture["swept"][key] == value for key, value in result["swept"].items())
        ]
        if (best := ranked([mixture, *branches])[0]) is not mixture:
            yield (
                f"{mixture['pipeline']} ({figures(mixture)}) is worse than its branch "
                f"{best['pipeline']} ({figures(best)}) on {data}"
            )


def _row(trials: Sequence[Trial]) -> Row:
    """Join the trials of one row, of which there is one for each seed."""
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
    )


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
