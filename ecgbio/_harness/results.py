"""The contents of results.json."""

import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import ecgbio
from ecgbio._discovery import catalog
from ecgbio._errors import EcgbioError
from ecgbio._features import Array
from ecgbio._harness.cache import Cache, digest
from ecgbio._harness.metrics import Tally
from ecgbio._harness.statistics import bootstrap, interval, paired_tests
from ecgbio._harness.trials import Trial
from ecgbio._spec.model import Spec

FORMAT = 1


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


def ranked(results: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Order by rank-1, then by EER, with failed pipelines last."""
    return sorted(results, key=lambda r: (r["rank1"] is None, -(r["rank1"] or 0), r["eer"] or 0))


def packages_of(specs: Iterable[Spec]) -> dict[str, str]:
    """Return the version of each package that gives these specs a stage."""
    plugins = [catalog().find(s.kind, s.name).plugin for spec in specs for s in spec.steps()]
    return {plugin.package: plugin.version for plugin in plugins if plugin.package}


def versions(specs: Iterable[Spec]) -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn")}
    own = {"ecgbio": ecgbio.__version__, **packages_of(specs)}
    return {**own, **libraries, "python": platform.python_version()}


def read_results(path: Path) -> dict[str, Any]:
    """Open a results.json, or the folder that holds one."""
    path = path / "results.json" if path.is_dir() else path
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        newer = document["format"] > FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise EcgbioError(f"{path} is not the results file of a comparison") from error
    if newer:
        raise EcgbioError(f"{path} has format {document['format']}; upgrade ecgbio to read it")
    return document
