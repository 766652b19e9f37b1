"""A worker's part of scoring: fitting a pipeline, and reducing its scores to a summary."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import groupby
from typing import Any

import numpy as np

from ecgbio._evaluation.summaries import STRANGER, Summary, columns_of_owners, summarize
from ecgbio._harness.planning.halves import not_trials
from ecgbio._harness.running.refitting import Refitting, fit_halves
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, RowNode, fitted, read_only
from ecgbio._plugins.stages import scores_row_by_row
from ecgbio._types.errors import UnusableSignal, describe, kept_warnings
from ecgbio._types.features import Array, Scores

_SCORES_AT_ONCE = 2_000_000
_FEWEST_PROBES_AT_ONCE = 16  # fewer make a matrix product wait for memory
_ROWS_IN_ONE_CALL = 256  # more gain nothing


def probes_at_once(n_subjects: int) -> int:
    """Return how many probes are scored before their scores are reduced."""
    return max(_SCORES_AT_ONCE // n_subjects, _FEWEST_PROBES_AT_ONCE)


@dataclass(frozen=True)
class FittedPipeline:
    """A pipeline that is fitted on one gallery.

    Attributes:
        tree: The fitted stages, which score against the people who could be enrolled.
        columns: The places of those people among all who were to be enrolled.
        n_subjects: How many people were to be enrolled.
        seconds: The time that the fit took.
        warnings: What its stages warned of meanwhile.
        halves: The same pipeline fitted on each half of the people, if strangers need that.
        halves_error: Why those fits failed, if they did.
    """

    tree: Node
    columns: Array
    n_subjects: int
    seconds: float
    warnings: Sequence[str] = ()
    halves: Sequence["FittedPipeline"] = ()
    halves_error: str = ""


@dataclass(frozen=True)
class Probes:
    """Some probes to score. No stage is told whose they are.

    Attributes:
        templates: Each probe's features, or None if it was not acquired.
        owners: The column of each probe's owner, or `STRANGER`.
        exact: Whether the study is small enough to keep every score in its summaries.
        keep_scores: Whether to return the scores themselves, for a score file.
        halves: The half of each probe's owner and of each column, if strangers are measured.
    """

    templates: Sequence[Template | None]
    owners: Array
    exact: bool
    keep_scores: bool
    halves: tuple[Array, Array] | None = None


@dataclass
class ScoredProbes:
    """What came of some probes, as plain data that the cache can hold.

    Attributes:
        summary: The fields of their `Summary`.
        scores: Their scores, of shape (n_probes, n_subjects), if those were asked for.
        refused: The reason for each probe that a fitted stage found unusable, by its place.
        rows: How many rows the genuine probes have.
        right_rows: In how many of those rows the owner alone came first.
        fit_s: The time that the fit took.
        score_s: The time that the scores took.
        fit_warnings: What the stages warned of in the fit.
        stranger_summary: The fields of a `Summary` in which every impostor is a stranger.
        stranger_scores: The scores behind that summary, if they were asked for.
        stranger_error: Why those two are missing, if a half of the gallery failed.
        is_refitted: Whether the halves were fitted by themselves.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    scores: Array | None = None
    refused: dict[int, str] = field(default_factory=dict)
    rows: int = 0
    right_rows: int = 0
    fit_s: float = 0.0
    score_s: float = 0.0
    fit_warnings: list[str] = field(default_factory=list)
    stranger_summary: dict[str, Any] | None = None
    stranger_scores: Array | None = None
    stranger_error: str = ""
    is_refitted: bool = False


def fit(
    spec: Spec,
    enrolment: Enrolment,
    background: Enrolment | None,
    subjects: Sequence[str],
    refitting: Refitting | None = None,
) -> FittedPipeline | str:
    """Fit a pipeline, or return why that failed. With `refitting`, prepare for strangers too."""
    started = time.perf_counter()
    try:
        with kept_warnings() as warnings:
            tree = fitted(spec, enrolment, background)
    except (Exception, SystemExit) as error:
        return describe(error)
    seconds = time.perf_counter() - started

    def as_pipeline(node: Node) -> FittedPipeline:
        columns = columns_of_owners(subjects, node.enrolment.subjects)
        return FittedPipeline(node, columns, len(subjects), seconds, warnings)

    if refitting is None:
        return as_pipeline(tree)
    try:
        with kept_warnings():  # they would repeat those of the whole gallery
            halves = fit_halves(spec, tree, refitting)
    except (Exception, SystemExit) as error:
        return replace(as_pipeline(tree), halves_error=describe(error))
    return replace(as_pipeline(tree), halves=[as_pipeline(half) for half in halves])


def score(probes: Probes, pipeline: FittedPipeline | str) -> ScoredProbes | str:
    """Score probes a few at a time and reduce their scores, or return why that failed."""
    if isinstance(pipeline, str):
        return pipeline
    result = ScoredProbes(
        fit_s=pipeline.seconds,
        fit_warnings=list(pipeline.warnings),
        stranger_error=pipeline.halves_error,
        is_refitted=bool(pipeline.halves),
    )
    enrolled, strangers = _Reduction(probes), _Reduction(probes)
    n_probes = len(probes.templates)
    n_at_once = probes_at_once(pipeline.n_subjects)
    for start in range(0, n_probes, n_at_once):
        places = range(start, min(start + n_at_once, n_probes))
        started = time.perf_counter()
        try:
            scores = _totals(pipeline, probes, places, result)
        except (Exception, SystemExit) as error:
            return describe(error)
        result.score_s += time.perf_counter() - started
        if probes.halves and not result.stranger_error:
            try:
                strangers.add(_against_strangers(pipeline, probes, places, scores), places)
            except (Exception, SystemExit) as error:
                result.stranger_error = describe(error)
        enrolled.add(scores, places)  # this comes last, since it may overwrite the scores
    result.summary, result.scores = enrolled.joined()
    if probes.halves and not result.stranger_error:
        result.stranger_summary, result.stranger_scores = strangers.joined()
    return result


class _Reduction:
    """Gathers the summaries of a few probes at a time, and their scores if those are wanted."""

    def __init__(self, probes: Probes) -> None:
        self._probes = probes
        self._summaries: list[Summary] = []
        self._scores: list[Array] = []

    def add(self, scores: Array, places: range) -> None:
        """Reduce the scores of the probes at these places. The array may be overwritten."""
        probes = self._probes
        owners = probes.owners[places]
        summary = summarize(scores, owners, exact=probes.exact, reuse=not probes.keep_scores)
        self._summaries.append(summary)
        if probes.keep_scores:
            self._scores.append(scores)

    def joined(self) -> tuple[dict[str, Any], Array | None]:
        """Return the fields of one `Summary` of all probes, and their scores if they were kept."""
        joined: dict[str, Any] = {"n_subjects": self._summaries[0].n_subjects}
        array_names = [member.name for member in fields(Summary) if member.name != "n_subjects"]
        for name in array_names:
            joined[name] = np.concatenate([getattr(summary, name) for summary in self._summaries])
        scores = np.concatenate(self._scores) if self._scores else None
        return joined, scores


def _against_strangers(
    pipeline: FittedPipeline, probes: Probes, places: range, whole: Array
) -> Array:
    """Return each probe's score against its owner and against the other half, and NaN elsewhere.

    `whole` holds the scores against the whole gallery, which serve if no half had to be fitted.
    """
    assert probes.halves is not None
    if pipeline.halves:
        ignored = ScoredProbes()  # rows and refusals are counted for the whole gallery only
        first, second = (_totals(half, probes, places, ignored) for half in pipeline.halves)
        scores = np.fmax(first, second)  # each is NaN in the other's columns
    else:
        scores = whole
    probe_halves, subject_halves = probes.halves
    left_out = not_trials(probe_halves[places], subject_halves, probes.owners[places])
    return np.where(left_out, np.nan, scores)


def _totals(pipeline: FittedPipeline, probes: Probes, places: range, result: ScoredProbes) -> Array:
    """Return some probes' scores, with NaN where either side was not acquired.

    Their rows are counted in `result`, and the probes that a stage refused are noted there.
    """
    templates = {
        place: template for place in places if (template := probes.templates[place]) is not None
    }
    totals = {}
    # A product of many rows rounds differently, and small studies must score as a gallery does.
    for place, outcome in scores_of(pipeline.tree, templates, together=not probes.exact):
        if isinstance(outcome, str):
            result.refused[place] = outcome
            continue
        totals[place] = outcome.total
        if probes.owners[place] != STRANGER:
            result.rows += len(outcome)
            result.right_rows += _right_rows(outcome, pipeline.columns, probes.owners[place])
    return _as_matrix(totals, places, pipeline)


def _as_matrix(totals: dict[int, Array], places: range, pipeline: FittedPipeline) -> Array:
    """Return a row for each place and a column for each person, with NaN for missing scores."""
    # Single precision is kept, since it is reduced twice as fast.
    is_single = all(total.dtype == np.float32 for total in totals.values())
    scores = np.empty((len(places), pipeline.n_subjects), np.float32 if is_single else np.float64)
    everybody_is_enrolled = len(pipeline.columns) == pipeline.n_subjects
    for row, place in zip(scores, places, strict=True):
        if place in totals and everybody_is_enrolled:
            row[:] = totals[place]
        else:
            row[:] = np.nan
            row[pipeline.columns] = totals.get(place, np.nan)
    return scores


def _right_rows(scores: Scores, columns: Array, owner: int) -> int:
    """Count the rows of a probe in which its owner scores higher than everybody else."""
    place = columns.searchsorted(owner)
    if place == len(columns) or columns[place] != owner:
        return 0  # the owner could not be enrolled
    return sum(np.count_nonzero(row >= row[place]) == 1 for row in scores.values)


def scores_of(
    tree: Node, templates: dict[int, Template], *, together: bool
) -> Iterator[tuple[int, Scores | str]]:
    """Yield each probe's place with its scores, or with why a fitted stage found it unusable.

    With `together`, the rows of several probes are scored in one call where the tree allows it.
    """
    for places in _batches(templates):
        if together:
            scores = _in_one_call(tree, [templates[place] for place in places])
            if scores:
                yield from zip(places, scores, strict=True)
                continue
        for place in places:
            try:
                yield place, tree.score(templates[place])
            except UnusableSignal as error:
                yield place, str(error)


def _batches(templates: dict[int, Template]) -> Iterator[list[int]]:
    """Yield the places of probes that have about `_ROWS_IN_ONE_CALL` rows between them."""
    rows_so_far = np.cumsum([len(template[0]) for template in templates.values()])
    batch_of = dict(zip(templates, rows_so_far // _ROWS_IN_ONE_CALL, strict=True))
    for _, places in groupby(templates, key=batch_of.get):
        yield list(places)


def _in_one_call(tree: Node, templates: Sequence[Template]) -> list[Scores]:
    """Score several probes' rows together. Return nothing if they must go one by one."""
    if not (isinstance(tree, RowNode) and scores_row_by_row(type(tree.classifier))):
        return []
    try:
        probes = [tree.features(template) for template in templates]
        rows = read_only(np.vstack([probe.values for probe in probes]))
        values = np.asarray(tree.classifier.score(rows))
    except UnusableSignal:
        return []
    if values.shape != (len(rows), len(tree.enrolment.subjects)) or not np.isfinite(values).all():
        return []  # one by one, the tree names the fault
    ends = np.cumsum([len(probe) for probe in probes])
    parts = np.split(values, ends[:-1])
    scores = [Scores(part, probe.spans_s) for part, probe in zip(parts, probes, strict=True)]
    if tree.spec.decide == "vote":
        return [of_probe.voted() for of_probe in scores]
    return scores
