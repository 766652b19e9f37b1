"""The comparison, from its arguments to its files."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgbio._data.data_sets import Data
from ecgbio._evaluation.frames import results_frame
from ecgbio._evaluation.results import combine
from ecgbio._harness.arguments import Arguments, command_line
from ecgbio._harness.caching.cache import cached_figures
from ecgbio._harness.cluster import workers
from ecgbio._harness.design import design_of
from ecgbio._harness.planning.protocols import ProtocolLike
from ecgbio._harness.results import results_of
from ecgbio._harness.running.beat_times import shipped_gate
from ecgbio._harness.running.resources import resources_for
from ecgbio._harness.running.session import Session
from ecgbio._harness.study import Study
from ecgbio._pipeline.parser import SpecLike
from ecgbio._pipeline.pipeline import Pipeline
from ecgbio._report.folder import ResultsFolder
from ecgbio._types.errors import log

if TYPE_CHECKING:
    import pandas as pd

_FAILURES_SHOWN = 10


def compare(
    pipelines: SpecLike | Pipeline | Sequence[SpecLike | Pipeline] = (),
    data: Data | Sequence[Data] = "simulated",
    protocol: ProtocolLike = "cross-record",
    *,
    out: str | os.PathLike[str] | None = None,
    train: Data | Sequence[Data] | None = None,
    folds: int | None = None,
    leave_out_seen: bool = False,
    audit: bool = False,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    tune: bool = False,
    branches: bool = False,
    strangers: bool = True,
    like: SpecLike | Pipeline | None = None,
    baseline: SpecLike | Pipeline | None = None,
    by: str | Sequence[str] | None = None,
    enroll_where: Mapping[str, Any] | None = None,
    probe_where: Mapping[str, Any] | None = None,
    probe_seconds: float | None = None,
    background: Data | None = None,
    seed: int = 0,
    seeds: int = 1,
    score_files: bool | None = None,
    show_beats: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "cpu",
    cache: bool = True,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
) -> "pd.DataFrame":
    """Run pipelines on the same data under the same protocol.

    Args:
        pipelines: Each a `Pipeline`, or anything that `Pipeline` takes. By default, all that are
            installed and can run.
        data: One data set as for `entries`, or a list of them, each of which is tested by itself.
            A mapping gives each a short name, as "NAME=DATA" does.
        protocol: "cross-record", "cross-day", "follow-up", "open-set", "within-record" or
            "random-split"; a `Protocol` or its name; or a function like `Protocol.split`.
        out: A folder for results.json, report.html, tables and score files.
        train: Data to train on, for each pipeline that can learn. Tested people are left out of it.
        folds: Deal the people into this many folds. Each is tested by pipelines that were trained
            on the other folds, and on `train`.
        leave_out_seen: Test no pipeline on people whom any of them was trained on beforehand.
        audit: Also leave out of training whoever `audit` confidently takes for a tested person.
        sweep: Values to try for "STAGE.PARAMETER", "probe-seconds", "probe-beats",
            "enroll-seconds", "enroll-beats", "enroll-recordings", "gallery-size" or "snr-db".
        tune: Choose among the swept values of stages on training people, and report one row.
        branches: Add a row for each branch of a pipeline that fuses scores, and warn if the
            mixture is worse than one of them.
        strangers: Whether to measure verification against people who are not enrolled, too. A
            pipeline whose scores depend on the gallery is then fitted on each half of it as well.
        like: A pipeline in which each bare stage takes the place of the stage of its kind. By
            default, a bare stage goes into the starter pipeline.
        baseline: Test the other rows only against this pipeline or row, so that fewer tests need
            correcting. It is run too, if it is not among `pipelines`.
        by: Attributes, such as "sex" or "age". `results_by_group` gives their groups' figures.
        enroll_where: Enrol only recordings with these attributes, as in `{"session": "1"}`. A list
            allows several values.
        probe_where: Probe only recordings with these attributes.
        probe_seconds: Use only the start of each probe.
        background: Other people, for classifiers that use a population.
        seed: The source of every random choice.
        seeds: Repeat the run with this many seeds, from `seed` up, and report mean and deviation.
        score_files: Whether `out` gets score files. By default, those of up to ten million scores.
        show_beats: Draw the beats of confused people in the report. They are health data.
        jobs: How many local workers; -1 for one a core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        device: Where networks are trained, as torch names it: "cpu", "cuda" or "mps".
        cache: Whether to keep and reuse trainings, features and scores on disk.
        fs: The sampling rate in Hz, for entries that state none of their own.
        lead: The lead to read from `data` and `train`, by name or by number from 1.
        unit: "V", "mV" or "uV", for entries that state none of their own.

    Returns:
        One row per pipeline and data set, best first. A pipeline that raised has its reason in
        "error". `attrs` holds the rest of results.json, such as the paired "tests", the "warnings"
        and the "arguments" that repeat the run.

    Example:
        data = "simulated:people=6,days=2,records=1"
        results = ecgbio.compare(["embedding", "beat-pca"], data, "cross-day", out="out")
        print(results[["pipeline", "rank1", "stranger_eer"]])
    """
    arguments = Arguments.of(locals())  # the parameters above, by name
    _warn_of_idle_arguments(arguments, has_folder=out is not None)
    with ExitStack() as stack:
        with workers(jobs, scheduler) as pool:
            design = design_of(arguments)
            with resources_for(pool, cache=cache) as resources:
                session = Session(resources, device, shipped_gate(design.specs))
                studies = [Study(design, data_set, session) for data_set in design.data]
                folder = None
                if out is not None:
                    names = [data_set.name for data_set in design.data]
                    folder = ResultsFolder(Path(out), names, design.paths())
                    stack.callback(folder.close)
                for study in studies:
                    study.run(folder)
        repeating = design.repeating()
        results = [results_of(study, repeating) for study in studies]
        documents = [set_results.document for set_results in results]
        for document in documents:
            _log_problems(document)
        if folder:
            draw = partial(cached_figures, resources.cache, resources.key_of([]))
            return results_frame(folder.finish(results, command_line(repeating), draw))
    return results_frame(combine(documents))


def _warn_of_idle_arguments(arguments: Arguments, *, has_folder: bool) -> None:
    if arguments.score_files and not has_folder:
        log.warning("score_files has no effect without `out`")
    if arguments.show_beats and not has_folder:
        log.warning("show_beats has no effect without `out`")
    if arguments.device != "cpu" and not arguments.trains:
        log.warning("--device has no effect without --train or --folds")
    if arguments.lead is not None and arguments.background is not None:
        log.warning("--lead does not apply to --background; give that as a manifest with a lead")


def _log_problems(document: Mapping[str, Any]) -> None:
    """Log one data set's recordings that were not acquired, its warnings and its failed rows."""
    results = document["results"]
    reasons: dict[str, str] = {}
    for result in results:
        reasons |= result["not_acquired"]
    for key, reason in list(reasons.items())[:_FAILURES_SHOWN]:
        log.warning("%s was not acquired: %s", key, reason)
    if len(reasons) > _FAILURES_SHOWN:
        log.warning("%d more were not acquired; see the results", len(reasons) - _FAILURES_SHOWN)
    for warning in document["warnings"]:
        log.warning("%s", warning)
    for result in results:
        if result["error"]:
            log.warning("%s failed: %s", result["pipeline"], result["error"])
