"""Running trials: training, then features, then scores, and at last each trial's tally."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import chain
from pathlib import Path

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._evaluation.score_files import ENROLLED_SCORES, STRANGER_SCORES
from ecgbio._evaluation.summaries import STRANGER, Fold, Summary
from ecgbio._evaluation.tally import USUAL_FMR, Tally
from ecgbio._harness.planning.halves import not_trials
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._harness.planning.trials import Trial
from ecgbio._harness.running.beat_times import beat_times
from ecgbio._harness.running.extracting import FeatureTable, PipelineFeatures
from ecgbio._harness.running.people import Fingerprints
from ecgbio._harness.running.resources import Resources
from ecgbio._harness.running.sameness_search import SamenessSearch
from ecgbio._harness.running.scorer import ScoredProbes
from ecgbio._harness.running.scoring import Block, Job, score
from ecgbio._harness.running.trainings import Trainings
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import describe, log
from ecgbio._types.features import Array

SaveScores = Callable[[Fold, Iterable[Array], str], None]
"""Adds a round's scores, given in blocks of probes, to a trial's file in the named folder."""


class Session:
    """One comparison's work. Recordings and trainings that trials share are done once.

    `gate` marks the beats by which copies are found. Without one, only exact copies are.
    """

    def __init__(self, resources: Resources, device: str, gate: Step | None) -> None:
        self._resources, self.gate = resources, gate
        self.fingerprints = Fingerprints(resources)
        self.table = FeatureTable(resources, self.fingerprints)
        self._trainings = Trainings(resources, self.fingerprints, self.table, device)

    def run(self, trials: Sequence[Trial], files: Mapping[Trial, SaveScores] | None = None) -> None:
        """Give each trial its tally or its error, and write the score files of those in `files`."""
        files = files or {}
        self._trainings.train(trials)
        jobs_by_trial = {
            trial: self._jobs_of(trial, keep_scores=trial in files)
            for trial in trials
            if not trial.error
        }
        self._extract(chain.from_iterable(jobs_by_trial.values()))
        for trial, jobs in jobs_by_trial.items():
            _note_failures(trial, jobs)
            trial.template_values = _template_values(jobs[0])
        to_score = {trial: jobs for trial, jobs in jobs_by_trial.items() if not trial.error}
        self._score(to_score, files)

    def sameness_search(self, people: Sequence[Sequence[Entry]]) -> SamenessSearch:
        """Return what finds the copies and the matches among some people's recordings."""
        return SamenessSearch(people, self.table, self._resources)

    def seconds_in(self, items: Sequence[Item]) -> list[float]:
        """Return how long each of these items is, of those that a run could read."""
        return [seconds for item in items if (seconds := self.table[item].seconds)]

    def beats_in(self, items: Sequence[Item], gate: Step | None) -> list[float]:
        """Return how many beats each usable item keeps under its limit of beats."""
        view = PipelineFeatures(self.table, beat_times(gate))
        self.table.fill([(view, items)])
        return [len(template[0]) for item in items if (template := view.template(item))]

    def _jobs_of(self, trial: Trial, *, keep_scores: bool) -> list[Job]:
        return [
            Job(trial, round_, PipelineFeatures(self.table, round_.spec), keep_scores=keep_scores)
            for round_ in trial.rounds
        ]

    def _extract(self, jobs: Iterable[Job]) -> None:
        """Fill the table with the features that these jobs need."""
        wanted = [(job.view, job.round.split.items) for job in jobs]
        if self.gate:  # beat times are taken while each recording is loaded and gated anyway
            entries = {id(item.entry): item.entry for _, items in wanted for item in items}
            view = PipelineFeatures(self.table, beat_times(self.gate))
            wanted.append((view, [Item(entry) for entry in entries.values()]))
        self.table.fill(wanted)

    def _score(
        self, jobs_by_trial: dict[Trial, list[Job]], files: Mapping[Trial, SaveScores]
    ) -> None:
        all_jobs = list(chain.from_iterable(jobs_by_trial.values()))
        n_blocks = {
            trial: sum(len(job.blocks) for job in jobs) for trial, jobs in jobs_by_trial.items()
        }
        n_all_blocks = sum(n_blocks.values())
        results: dict[Trial, dict[Block, ScoredProbes]] = {trial: {} for trial in jobs_by_trial}
        self._resources.progress("Scores", 0, n_all_blocks)
        with tempfile.TemporaryDirectory() as scratch:
            outcomes = score(all_jobs, self.table, self._resources)
            for n_done, (block, result) in enumerate(outcomes, 1):
                self._resources.progress("Scores", n_done, n_all_blocks)
                trial = block.job.trial
                if isinstance(result, str):
                    trial.error = trial.error or result
                    continue
                _note_result(block, result)
                results[trial][block] = _spooled(block, result, scratch)
                if len(results[trial]) == n_blocks[trial]:  # workers go on with other trials
                    jobs = jobs_by_trial[trial]
                    _finish(trial, jobs, results.pop(trial), files.get(trial), scratch)


def _note_failures(trial: Trial, jobs: Sequence[Job]) -> None:
    """Note in a trial what went wrong in extracting its features, and who can be enrolled."""
    gallery_sizes = []
    for job in jobs:
        split = job.round.split
        trial.warnings += job.view.warnings(split.items)
        for item in split.items:
            if reason := job.view.why_unusable(item):
                trial.not_acquired[item.key] = reason
            elif crash := job.view.crash(item):
                trial.error = crash
                return
        enrolled = {item.subject for item in split.reference if not job.view.why_unusable(item)}
        trial.not_enrolled.update(set(job.subjects) - enrolled)
        gallery_sizes.append(len(enrolled))
    trial.n_enrolled = min(gallery_sizes)
    if not trial.n_enrolled:
        first_reason = next(iter(trial.not_acquired.values()))
        trial.error = f"nobody could be enrolled: {first_reason}"


def _template_values(job: Job) -> int:
    """Return how many numbers an enrolled recording gives, on average."""
    sizes = list(job.template_sizes())
    return round(sum(sizes) / len(sizes)) if sizes else 0


def _note_result(block: Block, result: ScoredProbes) -> None:
    """Add a block's counts, times and warnings to those of its trial."""
    trial = block.job.trial
    for place, reason in result.refused.items():
        trial.not_acquired[block.probes[place].key] = reason
    trial.rows += result.rows
    trial.right_rows += result.right_rows
    trial.fit_s = max(trial.fit_s, result.fit_s)
    trial.probes_s += result.score_s + sum(map(block.job.view.seconds, block.probes))
    trial.is_refitted |= result.is_refitted
    trial.stranger_error = trial.stranger_error or result.stranger_error
    trial.fit_warnings += result.fit_warnings


def _finish(
    trial: Trial,
    jobs: Sequence[Job],
    results: Mapping[Block, ScoredProbes],
    save: SaveScores | None,
    scratch: str,
) -> None:
    """Give a trial its tallies, once all its blocks are scored, and write its score files."""
    folds, stranger_folds = [], []
    for job in jobs:
        fold = _fold(job, [Summary(**results[block].summary) for block in job.blocks])
        folds.append(fold)
        if save:
            save(fold, _all_scores(job, fold, ENROLLED_SCORES, scratch), ENROLLED_SCORES)
        if job.round.halves and not trial.stranger_error:
            summaries = [Summary(**results[block].stranger_summary or {}) for block in job.blocks]
            stranger_fold = replace(fold, summaries=summaries, genuine_trials=fold.mated)
            stranger_folds.append(stranger_fold)
            if save:
                scores = _all_scores(job, stranger_fold, STRANGER_SCORES, scratch)
                save(stranger_fold, scores, STRANGER_SCORES)
    trial.tally = Tally(folds)
    trial.strangers = Tally(stranger_folds) if stranger_folds else None


def _fold(job: Job, summaries: Sequence[Summary]) -> Fold:
    probes = job.round.split.probes
    entries = [probe.entry for probe in probes]
    return Fold(
        subjects=job.subjects,
        owners=[probe.subject for probe in probes],
        summaries=summaries,
        keys=[probe.key + job.round.suffix for probe in probes],
        gap_days=_days_since_enrolment(job.round.split),
        groups={grouping.column: grouping.masks(entries) for grouping in job.trial.groupings},
        pipeline_threshold=_pipeline_threshold(job.round.spec),
    )


def _pipeline_threshold(spec: Spec) -> float | None:
    """Return the threshold that a pipeline brings for `USUAL_FMR`, as a gallery reads it."""
    try:
        table = sorted(spec.thresholds().items())
    except Exception as error:  # a plugin's calibration must not cost the run its scores
        log.warning("the thresholds of %s cannot be read: %s", spec.name, describe(error))
        return None
    if not table:
        return None
    rates, scores = np.transpose(table)
    if rates[0] > USUAL_FMR:  # even its rarest rate is too common
        return None
    return float(np.interp(np.log(USUAL_FMR), np.log(rates), scores))


def _days_since_enrolment(split: ItemSplit) -> list[float]:
    """Return the days from each probe to its owner's nearest enrolled recording, or NaN."""
    enrolment_days: dict[str, set[date]] = {}
    for item in split.reference:
        if item.entry.date:
            enrolment_days.setdefault(item.subject, set()).add(item.entry.date)

    def days(probe: Entry) -> float:
        if probe.date is None or probe.subject not in enrolment_days:
            return np.nan
        return min(abs((probe.date - day).days) for day in enrolment_days[probe.subject])

    return [days(probe.entry) for probe in split.probes]


def _spool_file(scratch: str, block: Block, kind: str) -> Path:
    return Path(scratch) / f"{id(block)}-{kind}.npy"


def _spooled(block: Block, result: ScoredProbes, scratch: str) -> ScoredProbes:
    """Return a result without its scores. A file needs them in order, so they wait on disk."""
    scores = {ENROLLED_SCORES: result.scores, STRANGER_SCORES: result.stranger_scores}
    for kind, values in scores.items():
        if values is not None:
            np.save(_spool_file(scratch, block, kind), values)
    return replace(result, scores=None, stranger_scores=None)


def _all_scores(job: Job, fold: Fold, kind: str, scratch: str) -> Iterator[Array]:
    """Yield each block's scores. Against strangers, those that are no trial are masked."""
    for block, summary in zip(job.blocks, fold.summaries, strict=True):
        if block.returns_scores:
            file = _spool_file(scratch, block, kind)
            scores = np.load(file)
            file.unlink()
        else:  # an exact summary is the scores with the genuine ones set aside
            scores = summary.impostors.copy()
            genuine = np.flatnonzero(block.owners != STRANGER)
            scores[genuine, block.owners[genuine]] = summary.genuine[genuine]
        if kind == STRANGER_SCORES and block.halves:
            probe_halves, subject_halves = block.halves
            left_out = not_trials(probe_halves, subject_halves, block.owners)
            scores = np.ma.array(scores, mask=left_out)
        yield scores
