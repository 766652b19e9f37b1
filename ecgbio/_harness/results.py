"""The contents of results.json."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import ecgbio
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import Tally
from ecgbio._harness.cache import Cache
from ecgbio._harness.trials import Trial
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog


def folds_of(trial: Trial) -> list[Fold]:
    """Return each of a trial's blocks as a fold."""
    folds = []
    for block in trial.blocks:
        suffix = f"@{block.fold + 1}" if len(trial.splits) > 1 else ""
        keys = [probe.key + suffix for probe in block.probes]
        owners = [probe.entry.subject for probe in block.probes]
        folds.append(Fold.of(block.scores, trial.subjects, owners, keys))
    return folds


def evaluate(trial: Trial, seed: int, cache: Cache) -> tuple[Tally, int]:
    """Return a trial's tally and its seed."""
    return Tally(folds_of(trial)), seed


def summarize(
    trials: Sequence[Trial], tallies: Mapping[str, Tally], seeds: Mapping[str, int]
) -> dict[str, Any]:
    """Return "results", in the order of the trials, and the paired "tests"."""
    rows = []
    for trial in trials:
        n_probes = sum(len(split.probes) for split in trial.splits)
        facts = {
            "probes": n_probes,
            "gallery": trial.n_enrolled,
            "not_acquired": dict(sorted(trial.not_acquired.items())),
            "row_rate": trial.right_rows / trial.rows if trial.rows else None,
            "fit_s": trial.fit_s,
            "probe_s": trial.probes_s / n_probes,
        }
        runs = {} if trial.error else {seeds[trial.name]: tallies[trial.name]}
        spec = trial.spec.as_data()
        rows.append(Row(trial.name, runs, spec, trial.swept, error=trial.error, facts=facts))
    return evaluate_rows(rows)


def packages_of(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the version of each package that gives these specs a stage."""
    plugins = [catalog().find(s.kind, s.name).plugin for spec in specs for s in spec.steps()]
    return {plugin.package: plugin.version for plugin in plugins if plugin.package}


def versions(specs: Iterable[Spec]) -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn")}
    own = {"ecgbio": ecgbio.__version__, **packages_of(specs)}
    return {**own, **libraries, "python": platform.python_version()}
