"""Who can play the impostor in a gallery, and their scores."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from ecgbio._data.names import plain_spelling
from ecgbio._evaluation.metrics import rarest_rate
from ecgbio._gallery.curve import ForeignStrangers, ScoredStrangers, Strangers, TabledStrangers
from ecgbio._gallery.matcher import Matcher
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, RowNode, fitted
from ecgbio._plugins.stages import Classifier, KnowsStrangers, overrides
from ecgbio._types.errors import UnusableSignal
from ecgbio._types.features import Array, Features

_BACKGROUND, _ENROLLED = "the background people", "the enrolled people"
_ENOUGH_TO_GO_FIRST = 40  # enrolled people, to be preferred to a pipeline's own thresholds
_MOST_IN_SAMPLE = 500  # of the enrolled people, when all are scored against all
_SAMPLE_MARGIN = 0.8  # of a rate; updates make people a little easier to resemble
_CEILING_FACTOR = 10  # by which the closest pair may differ from the pipeline's rate
_FOLDS = 4
# A fit on half of a small background gives scores on another scale than a fit on all of it.
_BACKGROUND_FOLDS = 10
_MOST_SCORES = 10_000_000  # of one set of strangers; more are sampled


def learns_from_background(spec: Spec) -> bool:
    """Tell whether a classifier of the spec uses background people as its population."""
    classifiers = [step.stage for step in spec.steps() if step.kind == "classifier"]
    return any(overrides(stage, Classifier, "fit_background") for stage in classifiers)


class Impostors:
    """The groups of strangers that one fitted gallery has."""

    def __init__(self, matcher: Matcher) -> None:
        self._matcher, self._spec = matcher, matcher.spec
        self._table = matcher.spec.thresholds()
        self._n_enrolled = len(matcher.subjects)
        self._n_background = len(matcher.background.subjects) if matcher.background else 0

    def against_everybody(self) -> list[Strangers]:
        """Return the groups that set the common threshold, the most trusted first."""
        rarest = rarest_rate(self._n_background, self._n_enrolled)
        background = ScoredStrangers(_BACKGROUND, rarest, lambda: self._background_scores)
        enrolled = self._enrolled()
        if not self._table:
            return [background, *enrolled, *self._of_classifier(column=None)]
        if self._matcher.calibrates_itself and self._n_enrolled >= _ENOUGH_TO_GO_FIRST:
            return [background, *enrolled, self._brought()]
        return [background, self._brought(), *enrolled]

    def against_person(self, column: int) -> list[Strangers]:
        """Return the gallery's own people as strangers to one person, the most trusted first."""
        background = ScoredStrangers(
            _BACKGROUND,
            rarest_rate(self._n_background, 1),
            partial(self._background_against, column),
        )
        if self._matcher.is_personal:
            n_others = len(self._sample.subjects) - 1
        else:  # one fold is left out together with the person
            n_others = self._n_enrolled - self._n_enrolled // _FOLDS
        enrolled = ScoredStrangers(
            _ENROLLED, rarest_rate(n_others, 1), partial(self._enrolled_against, column)
        )
        return [background, enrolled]

    def shipped_against_person(self, column: int) -> Strangers | None:
        """Return the strangers that come with the pipeline, scored against one person."""
        calibration = self._spec.calibration()
        if calibration is None or not len(calibration.strangers):
            return next(iter(self._of_classifier(column)), None)
        rows = (Features(calibration.strangers, np.zeros((len(calibration.strangers), 2))),)
        if self._matcher.is_personal:
            scores = self._matcher.fit_of(column).score(rows).values[:, 0]
        else:
            scores = self._matcher.tree.score(rows).values[:, column]
        return self._shipped(scores, n_enrolled=1)

    def _enrolled(self) -> list[Strangers]:
        """Return the enrolled people as strangers to each other."""
        if not (self._table and self._matcher.is_personal):
            rarest = rarest_rate(self._n_enrolled, self._n_enrolled)
            return [ScoredStrangers(_ENROLLED, rarest, lambda: self._scores_by_folds)]
        size = min(self._n_enrolled, _MOST_IN_SAMPLE)
        score = cache(partial(self._matcher.derived, "all against all", self._all_against_all))
        with_margin = ScoredStrangers(_ENROLLED, rarest_rate(size, size), score, _SAMPLE_MARGIN)
        if size < _ENOUGH_TO_GO_FIRST:
            return [with_margin]
        # Among this many, each pair counts as a comparison. That just reaches the rate which
        # `identify` asks for by default. The closest pair alone sets that end, and may be one
        # person under two names, so the pipeline's own thresholds limit how high it goes.
        rarest = 1 / (math.comb(size, 2) + 1)
        ceiling = self._brought().threshold_at(rarest / _CEILING_FACTOR)
        by_pairs = ScoredStrangers(_ENROLLED, rarest, lambda: np.minimum(score(), ceiling))
        return [with_margin, by_pairs]

    def _brought(self) -> Strangers:
        """Return the people behind the thresholds that were shipped or measured in training."""
        training, calibration = self._spec.training, self._spec.calibration()
        if training and training.thresholds:
            # People are compared only within their data set, and the largest holds at least these.
            n_people = training.held_out // len(training.data)
            rarest = rarest_rate(n_people, n_people - 1)
        else:
            rarest = calibration.rarest_measured if calibration else 0
        name = f"the people who set the thresholds of {self._spec.name}"
        return TabledStrangers(name, rarest, self._table)

    def _of_classifier(self, column: int | None) -> list[Strangers]:
        """Return the strangers that the classifier knows, against one person or everybody."""
        tree = self._matcher.tree
        if not (isinstance(tree, RowNode) and tree.spec.decide == "mean"):
            return []
        classifier = getattr(tree, "classifier", None)
        scores = classifier.stranger_scores() if isinstance(classifier, KnowsStrangers) else None
        if scores is None or not len(scores):
            return []
        if column is None:
            return [self._shipped(scores, self._n_enrolled)]
        return [self._shipped(scores[:, column], n_enrolled=1)]

    def _shipped(self, scores: Array, n_enrolled: int) -> Strangers:
        name = f"the strangers that come with {self._spec.name}"
        return ForeignStrangers(name, rarest_rate(len(scores), n_enrolled), lambda: scores)

    @cached_property
    def _sample(self) -> Enrolment:
        """The enrolled people without their updates, or an even sample of them."""
        size = min(self._n_enrolled, _MOST_IN_SAMPLE)
        chosen = np.linspace(0, self._n_enrolled - 1, size).astype(int)
        return self._matcher.settled_enrolment.only(chosen)

    def _sample_against(self, tree: Node, n_subjects: int) -> Array:
        """Return the scores of the sample, shape (n_people, n_subjects), from a fit."""
        people = self._sample
        # One recording of each, so that a frequent visitor counts no more than anybody else.
        ends = people.labels.searchsorted(np.arange(len(people.subjects)), side="right")
        last_recordings = ends - 1
        scores = _scores_of(people, last_recordings, tree, n_subjects)
        if self._table:  # two names that pass the strictest threshold are taken for one person
            scores[scores > max(self._table.values())] = np.nan
        return scores

    def _all_against_all(self) -> Array:
        tree = fitted(self._spec, self._sample, self._matcher.background)
        scores = self._sample_against(tree, len(self._sample.subjects))
        np.fill_diagonal(scores, np.nan)
        return scores

    def _enrolled_against(self, column: int) -> Array:
        if not self._matcher.is_personal:
            return self._scores_by_folds[:, column]
        is_other = [name != self._matcher.subjects[column] for name in self._sample.subjects]
        return self._sample_against(self._matcher.fit_of(column), n_subjects=1)[is_other]

    @cached_property
    def _scores_by_folds(self) -> Array:
        """The enrolled people's scores as strangers, shape (n_recordings, n_subjects).

        A subject who was left out of a recording's fit has NaN.
        """
        if self._n_enrolled < _FOLDS:
            return np.empty((0, self._n_enrolled))
        return self._matcher.derived("folds", self._score_by_folds)

    def _score_by_folds(self) -> Array:
        """Let each quarter of the enrolled people in turn be strangers to the rest."""
        enrolment, people = self._matcher.settled_enrolment, np.arange(self._n_enrolled)
        blocks = []
        for fold in range(_FOLDS):
            rest = people[people % _FOLDS != fold]
            tree = fitted(self._spec, enrolment.only(rest), self._matcher.background)
            strangers = enrolment.only(people[fold::_FOLDS])
            places = self._places_to_score(strangers)
            block = np.full((len(places), self._n_enrolled), np.nan)
            block[:, rest] = _scores_of(strangers, places, tree, len(rest))
            blocks.append(block)
        return np.vstack(blocks)

    @cached_property
    def _background_scores(self) -> Array:
        """The background's scores, shape (n_recordings, n_subjects). Namesakes have NaN."""
        if self._matcher.background is None:
            return np.empty((0, self._n_enrolled))
        enrolment = self._matcher.settled_enrolment
        return self._matcher.derived("strangers", partial(self._score_background, enrolment))

    def _background_against(self, column: int) -> Array:
        matcher = self._matcher
        if matcher.background is None or not matcher.is_unsettled(column):
            return self._background_scores[:, column]
        templates = matcher.templates(column)
        names = [matcher.subjects[column]] * len(templates)
        return self._score_background(Enrolment.of(templates, names))

    def _score_background(self, enrolment: Enrolment) -> Array:
        matcher, background = self._matcher, self._matcher.background
        assert background is not None
        if not learns_from_background(self._spec):
            is_fitted = enrolment is matcher.enrolment
            tree = matcher.tree if is_fitted else fitted(self._spec, enrolment, background)
            return self._score_unless_namesakes(tree, enrolment, background)
        # People whom the classifier has learned to reject are no fair strangers. So each part is
        # scored by a fit that saw only the others.
        people = np.arange(self._n_background)
        blocks = []
        for fold in range(min(_BACKGROUND_FOLDS, self._n_background)):
            is_held_out = people % _BACKGROUND_FOLDS == fold
            seen = None if is_held_out.all() else background.only(people[~is_held_out])
            tree = fitted(self._spec, enrolment, seen)
            held_out = background.only(people[is_held_out])
            blocks.append(self._score_unless_namesakes(tree, enrolment, held_out))
        return np.vstack(blocks)

    def _score_unless_namesakes(
        self, tree: Node, enrolment: Enrolment, strangers: Enrolment
    ) -> Array:
        columns_by_spelling: dict[str, list[int]] = {}
        for column, name in enumerate(enrolment.subjects):
            columns_by_spelling.setdefault(plain_spelling(name), []).append(column)
        places = self._places_to_score(strangers)
        scores = _scores_of(strangers, places, tree, len(enrolment.subjects))
        for row, label in zip(scores, strangers.labels[places], strict=True):
            row[columns_by_spelling.get(plain_spelling(strangers.subjects[label]), [])] = np.nan
        return scores

    def _places_to_score(self, strangers: Enrolment) -> range:
        """Return the places of all their recordings, or of an even sample in a huge gallery."""
        step = len(strangers) * self._n_enrolled // _MOST_SCORES + 1
        return range(0, len(strangers), step)


def _scores_of(
    strangers: Enrolment, places: Sequence[int] | Array, tree: Node, n_subjects: int
) -> Array:
    """Return shape (n_places, n_subjects), with NaN for a recording that cannot be compared."""
    scores = np.full((len(places), n_subjects), np.nan)
    for row, place in zip(scores, places, strict=True):
        with suppress(UnusableSignal):  # as when it shares no lead with anybody
            row[:] = tree.score(strangers.template(place)).total
    return scores
