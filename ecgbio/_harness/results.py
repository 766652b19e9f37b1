"""The contents of results.json."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import ecgbio
from ecgbio._evaluation.metrics import Tally
from ecgbio._evaluation.statistics import bootstrap, interval, paired_tests
from ecgbio._harness.cache import Cache
from ecgbio._harness.trials import Trial
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._system.hashing import digest
from ecgbio._types.features import Array


def evaluate(trial: Trial, seed: int, cache: Cache) -> tuple[Tally, dict[str, Array]]:
    """Return a trial's tally, and its metrics on resampled people."""
    key = digest("tally", [block.key for block in trial.blocks], seed)
    if (stored := cache.get(key)) is not None:
        return Tally.restored(stored[0]), stored[1]
    tally = Tally(lambda: ((who, row) for _, who, row in trial.score_rows()), trial.subjects)
    resampled = bootstrap(tally, seed)
    cache.put(key, (vars(tally), resampled))
    return tally, resampled


def summarize(
    trials: Sequence[Trial],
    tallies: Mapping[str, Tally],
    resampled: Mapping[str, Mapping[str, Array]],
) -> dict[str, Any]:
    """Return "results", in the order of the trials, and the paired "tests"."""
    results = {}
    for trial in trials:
        result: dict[str, Any] = {"pipeline": trial.name, "rank1": None, "eer": None}
        n_probes, n_failed = sum(len(split.probes) for split in trial.splits), None
        if tally := tallies.get(trial.name):
            result |= tally.summary()
            for metric, values in resampled[trial.name].items():
                result[f"{metric}_ci"] = None if result[metric] is None else interval(values)
            result["row_rate"] = trial.right_rows / trial.rows if trial.rows else None
            result |= {"fit_s": trial.fit_s, "probe_s": trial.probes_s / n_probes}
            n_failed = tally.n_failed
        results[trial.name] = result | {
            "probes": n_probes,
            "gallery": trial.n_enrolled,
            "failed_to_acquire": n_failed,
            "failed_to_enroll": len(trial.subjects) - trial.n_enrolled if tally else None,
            "error": trial.error or None,
            "not_acquired": dict(sorted(trial.not_acquired.items())),
            "swept": trial.swept,
            "spec": trial.spec.as_data(),
        }
    return {"results": list(results.values()), "tests": paired_tests(tallies, results, resampled)}


def packages_of(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the version of each package that gives these specs a stage."""
    plugins = [catalog().find(s.kind, s.name).plugin for spec in specs for s in spec.steps()]
    return {plugin.package: plugin.version for plugin in plugins if plugin.package}


def versions(specs: Iterable[Spec]) -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn")}
    own = {"ecgbio": ecgbio.__version__, **packages_of(specs)}
    return {**own, **libraries, "python": platform.python_version()}
