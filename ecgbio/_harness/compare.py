"""The comparison, from its arguments to its files."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgbio._data.entry import Entry
from ecgbio._data.listing import Data, data_name, entries, source_for
from ecgbio._evaluation.results import FORMAT, ranked
from ecgbio._harness import leakage, results
from ecgbio._harness.cache import Cache, default_folder
from ecgbio._harness.folder import ResultsFolder
from ecgbio._harness.protocols import OPTIMISTIC, make_splits
from ecgbio._harness.run import Session
from ecgbio._harness.trials import Trial, plan
from ecgbio._harness.workers import workers
from ecgbio._pipeline.parser import SpecLike, load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog, name_of
from ecgbio._system.hashing import digest
from ecgbio._system.progress import progress_bar
from ecgbio._types.errors import EcgbioError, log

if TYPE_CHECKING:
    import pandas as pd

_FAILURES_SHOWN = 10


def compare(
    pipelines: SpecLike | Sequence[SpecLike] = (),
    data: Data = "simulated",
    protocol: str = "cross-record",
    *,
    out: str | os.PathLike[str] | None = None,
    probe_seconds: float | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    background: Data | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    cache: bool = True,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
) -> "pd.DataFrame":
    """Run pipelines on the same data under the same protocol.

    Args:
        pipelines: Each as for `Pipeline`. By default, all that are installed and can run.
        data: As for `entries`, which also takes `fs`, `lead` and `unit`.
        protocol: "cross-record", "cross-day", "within-record", "random-split" or "open-set".
        out: A folder for results.json, report.html, tables and score files.
        probe_seconds: Use only the start of each probe.
        sweep: Values to try for "probe-seconds", "gallery-size", "snr-db" or "STAGE.PARAMETER".
        background: Other people, for classifiers that use a population.
        seed: The source of every random choice.
        jobs: How many local workers; -1 for one a core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        cache: Whether to keep and reuse features and scores on disk.

    Returns:
        One row per pipeline, best first. A pipeline that raised has its reason in "error".
        `attrs` holds the rest of results.json, such as the paired "tests" and the "warnings".
    """
    if seed < 0:
        raise EcgbioError(f"the seed must be 0 or more, not {seed}")
    chosen: list[Any] = list(pipelines) if isinstance(pipelines, list | tuple) else [pipelines]
    with ExitStack() as stack, ExitStack() as working:
        run = working.enter_context(workers(jobs, scheduler))
        specs = [load_spec(pipeline, seed) for pipeline in chosen]
        listed = entries(data, fs=fs, lead=lead, unit=unit)
        others = entries(background, fs=fs, unit=unit) if background is not None else []
        splits = partial(make_splits, protocol, listed, others, seed, probe_seconds=probe_seconds)
        trials = plan(specs or _all_that_run(listed, seed), sweep or {}, splits)
        folder = None
        if out is not None:
            folder = stack.enter_context(closing(ResultsFolder(Path(out), trials)))

        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = Cache(default_folder() if cache else None)
        tallies, resampled = {}, {}
        with progress_bar() as progress:
            session = Session(run, store, scratch, progress)
            session.extract(trials)
            for trial in session.score(trials):  # workers go on with the other trials meanwhile
                tallies[trial.name], resampled[trial.name] = results.evaluate(trial, seed, store)
                if folder:
                    folder.add_scores(trial)
        working.close()

        source = source_for(data)
        signals = sorted(
            {
                (i.entry.subject, session.loaded[i.identity].digest)
                for t in trials
                for s in t.splits
                for i in s.items
            }
        )
        document = {
            "format": FORMAT,
            "data": data_name(data),
            "simulated": source.simulated,
            "credit": source.credit,
            "protocol": protocol,
            "optimistic": protocol in OPTIMISTIC,
            "probe_seconds": probe_seconds,
            "background": None if background is None else data_name(background),
            "reading": {"fs": fs, "lead": lead, "unit": unit},
            "seed": seed,
            "fingerprint": digest(signals),
            "versions": results.versions(trial.spec for trial in trials),
            "warnings": _warnings(
                trials, session, {name_of(type(source)), Path(data_name(data)).name}
            ),
            **results.summarize(trials, tallies, resampled),
        }
        _log(document)
        if folder:
            folder.finish(document, tallies)
    return _frame(document)


def _all_that_run(listed: Sequence[Entry], seed: int) -> list[Spec]:
    n_leads = 1
    for entry in listed[:5]:
        try:
            n_leads = max(n_leads, len(entry.load().leads))
        except EcgbioError:
            continue  # reported with the other failures to acquire
    names = catalog().names
    tried = [name for name, found in names["extractor"].items() if not found.plugin.package]
    specs = []
    for name in [*sorted(names["pipeline"]), *tried]:
        try:
            spec = load_spec(name, seed)
            if spec.leads > n_leads:
                raise EcgbioError(f"it needs {spec.leads} leads")
            specs.append(spec)
        except EcgbioError as error:
            log.warning("leaving out %s: %s", name, error.__cause__ or error)
    return specs


def _warnings(trials: Sequence[Trial], session: Session, data_names: set[str]) -> list[str]:
    splits = {id(split): split for trial in trials for split in trial.splits}
    found = [w for split in splits.values() for w in leakage.duplicates(split, session.loaded)]
    found += [w for trial in trials for w in leakage.own_training_set(trial.spec, data_names)]
    return list(dict.fromkeys(found))


def _log(document: Mapping[str, Any]) -> None:
    reasons = {
        k: why for result in document["results"] for k, why in result["not_acquired"].items()
    }
    for key, why in list(reasons.items())[:_FAILURES_SHOWN]:
        log.warning("%s was not acquired: %s", key, why)
    if len(reasons) > _FAILURES_SHOWN:
        log.warning("%d more were not acquired; see the results", len(reasons) - _FAILURES_SHOWN)
    for warning in document["warnings"]:
        log.warning("%s", warning)
    for result in document["results"]:
        if result["error"]:
            log.warning("%s failed: %s", result["pipeline"], result["error"])


def _frame(document: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    context = {"data": document["data"], "protocol": document["protocol"]}
    rows = [
        {
            k: v
            for k, v in result.items()
            if not isinstance(v, dict | list) and not k.endswith("_ci")
        }
        | {
            f"{metric}_{side}": edge
            for metric in ("rank1", "eer")
            for side, edge in zip(("low", "high"), result.get(f"{metric}_ci") or (), strict=False)
        }
        | result["swept"]
        | context
        for result in ranked(document["results"])
    ]
    frame = pd.DataFrame(rows).drop(columns="scores", errors="ignore")
    first = ["pipeline", "rank1", "rank1_low", "rank1_high", "eer", "eer_low", "eer_high"]
    frame = frame.reindex(columns=[*first, *frame.columns.drop(first, errors="ignore")])
    frame.attrs = dict(document)
    return frame
