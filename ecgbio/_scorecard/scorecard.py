"""The scorecard, from its arguments to its files."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ecgbio._data.data_sets import DataSet
from ecgbio._evaluation.score_files import file_stems
from ecgbio._harness.cluster import workers
from ecgbio._harness.planning.sweeps import named_apart
from ecgbio._harness.running.resources import resources_for
from ecgbio._harness.running.session import Session
from ecgbio._pipeline.like import bare_step
from ecgbio._pipeline.parser import SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.trained import portable
from ecgbio._plugins.steps import Step
from ecgbio._scorecard import back_ends, page, tables
from ecgbio._scorecard.cards import Card, cards_in
from ecgbio._scorecard.resuming import Checkpoint
from ecgbio._scorecard.running import Entrant, Runner
from ecgbio._scorecard.standings import Standings
from ecgbio._scorecard.tasks import how_to_get, present_sets, shipped_registry, suite
from ecgbio._system.outputs import prepare_folder
from ecgbio._types.errors import EcgbioError, log

if TYPE_CHECKING:
    import pandas as pd


class _Candidate(NamedTuple):
    """A pipeline that the user gave.

    Attributes:
        spec: Its spec. For a bare extractor, that stands in until a back end is chosen.
        extractor: Its step, if it is a bare extractor.
    """

    spec: Spec
    extractor: Step | None


def scorecard(
    pipelines: SpecLike | Pipeline | Sequence[SpecLike | Pipeline],
    *,
    out: str | os.PathLike[str] | None = None,
    fetch: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "cpu",
    cache: bool = True,
) -> "pd.DataFrame":
    """Run pipelines on the standard tasks, and place them among all the ranked ones.

    A bare extractor gets the standard back end that does best on the training people.

    Args:
        pipelines: Each a `Pipeline`, or anything that `Pipeline` takes.
        out: A folder for scorecard.html, scorecard.json, a figure, tables and each bare extractor's
            spec. An interrupted run goes on from the tasks that it has finished there.
        fetch: Download the records of PhysioNet that the tasks need, if they are missing.
        jobs: How many local workers; -1 for one a core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        device: Where networks are trained, as torch names it: "cpu", "cuda" or "mps".
        cache: Whether to keep and reuse trainings, features, scores and finished tasks on disk.

    Returns:
        A row for each pipeline and task, with "rank1", "stranger_eer" and its "place". The task
        "overall" is the mean of the others. A failure counts as an error on every probe, and has
        its reason in "error". A row that is not ranked has no figures, and its reason in
        "unranked". `attrs` holds the "warnings".

    Example:
        results = ecgbio.scorecard("beat-pca")
        print(results[["task", "rank1", "stranger_eer", "place"]])
    """
    import pandas as pd

    folder = None if out is None else Path(out)
    cards, standings = scored(
        pipelines, folder, fetch=fetch, jobs=jobs, scheduler=scheduler, device=device, cache=cache
    )
    frame = pd.DataFrame(tables.rows(cards, standings))
    figures = [column for column in frame if column.startswith(("rank1", "stranger_eer"))]
    frame = frame.astype(dict.fromkeys(figures, float) | {"place": "Int64"})
    frame.attrs = {"warnings": [*tables.warnings(cards), *tables.caveats(standings)]}
    return frame


def scored(
    pipelines: Any,
    out: Path | None,
    *,
    fetch: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "cpu",
    cache: bool = True,
) -> tuple[list[Card], Standings]:
    """Do what `scorecard` does. Return the new scorecards, and their standings among the rest."""
    given = list(pipelines) if isinstance(pipelines, list | tuple) else [pipelines]
    candidates = _candidates(given)
    if out:
        _prepare_out(out, candidates, given)
    with workers(jobs, scheduler) as started:
        sets = _sets(fetch=fetch)
        with resources_for(started, cache=cache) as resources:
            # The fingerprints prove what the recordings are, so no gate looks for copies in them.
            runner = Runner(Session(resources, device, gate=None), sets)
            entrants = [_entrant(spec, extractor, runner) for spec, extractor in candidates]
            checkpoint = Checkpoint(out if cache else None, entrants, resources)
            checkpoint.restore()
            _run_tasks(entrants, sets, runner, checkpoint)
    cards = [entrant.card() for entrant in entrants]
    standings = Standings(suite(), [*cards, *_published_beside(cards)])
    for warning in tables.warnings(cards):
        log.warning("%s", warning)
    if out:
        page.write(out, cards, standings)
    checkpoint.remove()
    return cards, standings


def _candidates(pipelines: Sequence[Any]) -> list[_Candidate]:
    """Load the pipelines, each under a name that no other has."""
    if not pipelines:
        raise EcgbioError("name a pipeline, as in `ecgbio scorecard beat-pca`")
    candidates = [_candidate(pipeline) for pipeline in pipelines]
    specs = named_apart([candidate.spec for candidate in candidates])
    names = [spec.name for spec in specs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise EcgbioError(f"two pipelines are named {repeated[0]!r}; give each its own `name`")
    return [
        _Candidate(spec, candidate.extractor)
        for spec, candidate in zip(specs, candidates, strict=True)
    ]


def _candidate(pipeline: Any) -> _Candidate:
    step = bare_step(pipeline, seed=0)
    if step and step.kind == "extractor":
        return _Candidate(back_ends.with_back_ends(step)[back_ends.UNTRAINED], extractor=step)
    spec = spec_of(pipeline)
    if step:
        stages = ", ".join(other.name for other in spec.root.steps())
        log.info("%s is one stage, and runs in the starter pipeline (%s)", step.name, stages)
    return _Candidate(spec, extractor=None)


def _prepare_out(out: Path, candidates: Sequence[_Candidate], given: Sequence[Any]) -> None:
    # A bare extractor's pipeline is saved, perhaps where an earlier one is given from.
    stems = file_stems([candidate.spec.name for candidate in candidates])
    saved = [stems[candidate.spec.name] for candidate in candidates if candidate.extractor]
    patterns = [glob.escape(page.spec_file(stem)) for stem in saved]
    inputs = [Path(pipeline) for pipeline in given if isinstance(pipeline, str | os.PathLike)]
    prepare_folder(out, patterns, inputs)


def _sets(*, fetch: bool) -> dict[str, DataSet]:
    sets = present_sets(suite().sets, fetch=fetch)
    if not sets.keys() & suite().tasks_by_set().keys():
        remedies = "".join(f"\n  {how_to_get(key)}" for key in suite().tasks_by_set())
        raise EcgbioError(
            f"the scorecard has none of its data:{remedies}\n"
            "If you have these sets elsewhere, set ECGBIO_DATA to the folder that holds them."
        )
    return sets


def _entrant(spec: Spec, extractor: Step | None, runner: Runner) -> Entrant:
    if extractor is None:
        return Entrant(spec)
    log.info("Choosing a back end for %s", spec.name)
    entrant = runner.with_best_back_end(extractor)
    entrant.spec = replace(entrant.spec, name=spec.name)
    return entrant


def _run_tasks(
    entrants: Sequence[Entrant],
    sets: Mapping[str, DataSet],
    runner: Runner,
    checkpoint: Checkpoint,
) -> None:
    by_set = suite().tasks_by_set()
    for number, (key, names) in enumerate(by_set.items(), 1):
        waiting = []
        for entrant in entrants:
            if missing := [needed for needed in entrant.sets_needed(key) if needed not in sets]:
                reason = how_to_get(missing[0])
                if missing[0] != key:
                    reason = f"it must be trained, but {reason}"
                entrant.unranked |= dict.fromkeys(names, reason)
                for name in names:  # an interrupted run may have left results
                    entrant.tasks.pop(name, None)
            elif not all(name in entrant.tasks for name in names):
                waiting.append(entrant)
        if waiting:
            log.info("Data set %d of %d: %s", number, len(by_set), ", ".join(names))
            runner.run(waiting, key)
            checkpoint.save()


def _published_beside(cards: Sequence[Card]) -> list[Card]:
    """Return the ranked pipelines' scorecards, except for those that have just been run again."""
    specs = {card.pipeline: portable(card.spec) for card in cards}
    published = []
    for card in cards_in(shipped_registry(), suite().version):
        if card.pipeline not in specs:
            published.append(card)
        elif card.spec != specs[card.pipeline]:
            published.append(card.model_copy(update={"pipeline": f"{card.pipeline} (published)"}))
    return published
