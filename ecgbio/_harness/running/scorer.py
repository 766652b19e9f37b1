"""A worker's part of scoring: fitting a pipeline, and reducing its scores to a summary."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from ecgbio._evaluation.summaries import STRANGER, Summary, own_columns, summarize
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, RowNode, fitted, read_only
from ecgbio._plugins.stages import scores_row_by_row
from ecgbio._types.errors import UnusableSignal, describe
from ecgbio._types.features import Array, Scores

_SCORES_AT_ONCE = 2_000_000
_FEWEST_PROBES_AT_ONCE = 16  # fewer make a matrix product wait for memory
_ROWS_IN_ONE_CALL = 256  # more gain nothing


def probes_at_once(n_subjects: int) -> int:
    """Return how many probes are scored before their scores are reduced."""
    return max(_SCORES_AT_ONCE // n_subjects, _FEWEST_PROBES_AT_ONCE)


@dataclass(frozen=True)
class Fitted:
    """A fitted pipeline.

    Attributes:
        tree: It scores against the people who could be enrolled.
        columns: Their places among all who were to be enrolled.
        n_subjects: The number of those.
        seconds: The time that the fit took.
    """

    tree: Node
    columns: Array
    n_subjects: int
    seconds: float


@dataclass(frozen=True)
class Probes:
    """Some probes to score. No stage is told whose they are.

    Attributes:
        templates: Each one's features, or None if it was not acquired.
        owners: The column of each one's owner, or `STRANGER`.
        exact: Whether the study is small enough to keep every score in its summaries.
        keep_scores: Whether to return the scores themselves, for a score file.
    """

    templates: Sequence[Template | None]
    owners: Array
    exact: bool
    keep_scores: bool


@dataclass
class Scored:
    """What came of some probes, as plain data that the cache can hold.

    Attributes:
        summary: The fields of their `Summary`.
        scores: Shape (n_probes, n_subjects), if they were asked for.
        refused: The reason for each probe that a fitted stage found unusable, by its place.
        rows, right_rows: The rows of genuine probes, and those whose owner alone came first.
        fit_s, score_s: The time of the fit, and that of the scores.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    scores: Array | None = None
    refused: dict[int, str] = field(default_factory=dict)
    rows: int = 0
    right_rows: int = 0
    fit_s: float = 0.0
    score_s: float = 0.0


def fit(
    spec: Spec, enrolment: Enrolment, background: Enrolment | None, subjects: Sequence[str]
) -> Fitted | str:
    """Fit a pipeline, or return why that failed."""
    started = time.perf_counter()
    try:
        tree = fitted(spec, enrolment, background)
    except (Exception, SystemExit) as error:
        return describe(error)
    seconds = time.perf_counter() - started
    return Fitted(tree, own_columns(subjects, enrolment.subjects), len(subjects), seconds)


def score(probes: Probes, pipeline: Fitted | str) -> Scored | str:
    """Score probes a few at a time and reduce their scores, or return why that failed."""
    if isinstance(pipeline, str):
        return pipeline
    result, summaries, kept = Scored(fit_s=pipeline.seconds), [], []
    step = probes_at_once(pipeline.n_subjects)
    for start in range(0, len(probes.templates), step):
        places = range(start, min(start + step, len(probes.templates)))
        started = time.perf_counter()
        try:
            scores = _totals(pipeline, probes, places, result)
        except (Exception, SystemExit) as error:
            return describe(error)
        result.score_s += time.perf_counter() - started
        owners = probes.owners[places]
        summaries.append(summarize(scores, owners, probes.exact, reuse=not probes.keep_scores))
        if probes.keep_scores:
            kept.append(scores)
    result.summary = {"n_subjects": pipeline.n_subjects}
    for name in (own.name for own in fields(Summary) if own.name not in result.summary):
        result.summary[name] = np.concatenate([getattr(summary, name) for summary in summaries])
    result.scores = np.concatenate(kept) if kept else None
    return result


def _totals(pipeline: Fitted, probes: Probes, places: range, result: Scored) -> Array:
    """Return some probes' scores, NaN where either side was not acquired, and count their rows."""
    templates = {p: own for p in places if (own := probes.templates[p]) is not None}
    totals = {}
    # A product of many rows rounds differently, and small studies must score as a gallery does.
    for place, found in scores_of(pipeline.tree, templates, together=not probes.exact):
        if isinstance(found, str):
            result.refused[place] = found
            continue
        totals[place] = found.total
        if probes.owners[place] != STRANGER:
            result.rows += len(found)
            result.right_rows += _right_rows(found, pipeline.columns, probes.owners[place])
    # Single precision is kept, since it is reduced twice as fast.
    dtype = np.float32 if all(own.dtype == np.float32 for own in totals.values()) else np.float64
    scores = np.empty((len(places), pipeline.n_subjects), dtype)
    for row, place in zip(scores, places, strict=True):
        if place in totals and len(pipeline.columns) == pipeline.n_subjects:
            row[:] = totals[place]
        else:
            row[:] = np.nan
            row[pipeline.columns] = totals.get(place, np.nan)
    return scores


def _right_rows(scores: Scores, columns: Array, owner: int) -> int:
    own = columns.searchsorted(owner)
    if own == len(columns) or columns[own] != owner:
        return 0  # the owner could not be enrolled
    return sum(np.count_nonzero(row >= row[own]) == 1 for row in scores.values)


def scores_of(
    tree: Node, templates: dict[int, Template], together: bool
) -> Iterator[tuple[int, Scores | str]]:
    """Yield each probe's scores, or the reason why a fitted stage found it unusable."""
    for places in _groups(templates):
        if together and (found := _in_one_call(tree, [templates[place] for place in places])):
            yield from zip(places, found, strict=True)
            continue
        for place in places:
            try:
                yield place, tree.score(templates[place])
            except UnusableSignal as error:
                yield place, str(error)


def _groups(templates: dict[int, Template]) -> Iterator[list[int]]:
    """Yield the places of probes that have about `_ROWS_IN_ONE_CALL` rows between them."""
    rows = np.cumsum([len(template[0]) for template in templates.values()])
    for _, group in groupby(zip(templates, rows // _ROWS_IN_ONE_CALL, strict=True), itemgetter(1)):
        yield [place for place, _ in group]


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
    parts = np.split(values, np.cumsum([len(probe) for probe in probes])[:-1])
    scores = [Scores(part, probe.spans_s) for part, probe in zip(parts, probes, strict=True)]
    return [own.voted() for own in scores] if tree.spec.decide == "vote" else scores
