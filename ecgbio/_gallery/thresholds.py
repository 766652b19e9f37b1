"""The score that keeps a false match rate in one fitted gallery."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ecgbio._data.names import plain_spelling
from ecgbio._evaluation.metrics import (
    rarest_rate,
    resolves,
    scores_needed,
    strangers_needed,
    threshold_for,
)
from ecgbio._gallery.matcher import Matcher
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, RowNode, fitted
from ecgbio._plugins.stages import Calibration, Classifier, KnowsStrangers, overrides
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array, Features

_ENOUGH_PEOPLE, _MOST_OWN_PEOPLE = 40, 500  # of a gallery that calibrates itself; more are sampled
_OWN_MARGIN = 0.8  # of a rate; updates make people a little easier to resemble
_MOST_SORTED = 2_000_000  # of the scores that say how rare another is
_FOLDS = 4
_MAX_STRANGER_SCORES = 10_000_000  # of one set of strangers; more are sampled
_SPREAD_FROM_RATE, _SPREAD_TO_RATE = 0.01, 0.5  # the lowest and the highest rate that `spread` uses
# A gallery corrects the threshold for identifying if at least two of its people would match as
# strangers, and if scoring all against all takes no more than a second or so.
_FEWEST_MATCHED, _MOST_TO_CORRECT = 2, 5000
_LARGEST_CORRECTION = 10  # as a factor of the false match rate


def learns_from_background(spec: Spec) -> bool:
    """Tell whether a classifier of the spec uses background people as its population."""
    classifiers = [step.stage for step in spec.steps() if step.kind == "classifier"]
    return any(overrides(stage, Classifier, "fit_background") for stage in classifiers)


@dataclass(frozen=True)
class _Source:
    """Where thresholds can come from.

    Attributes:
        name: For messages.
        threshold_at: From a false match rate to its threshold, which is infinite if there is none.
        rarest: The rarest rate that its people measure.
        rate_at: From a score to the share of strangers who reach it.
    """

    name: str
    threshold_at: Callable[[float], float]
    rarest: float
    rate_at: Callable[[float], float]


class Threshold(NamedTuple):
    """The lowest score that is accepted, any doubt that it keeps its rate, and where it is from."""

    score: float
    warning: str | None = None
    source: _Source | None = None

    def false_match_rate(self, score: float) -> float | None:
        """Return the share of strangers who reach a score, within the range that was measured."""
        source = self.source
        return min(max(source.rate_at(score), source.rarest), 1.0) if source else None


class Thresholds:
    """Finds thresholds from the best source that has enough people for the rate.

    The sources are, in order: the background people, what the pipeline brings, the enrolled people
    as strangers to each other, and the classifier's own strangers. In a gallery that calibrates
    itself, enough enrolled people go before what the pipeline brings.
    """

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        self._spec, self._subjects = matcher.spec, matcher.subjects
        self._found: dict[tuple[float, int | None], Threshold] = {}
        self._for_identifying: dict[tuple[float, float], Threshold] = {}

    def at(self, fmr: float, column: int | None = None) -> Threshold:
        """Return the threshold for a false match rate: everybody's, or one subject's own."""
        if not 0 < fmr < 1:
            raise EcgbioError(
                f"an error rate is a fraction between 0 and 1, such as 0.01, not {fmr}"
            )
        if (fmr, column) not in self._found:
            source, warning = self._source(fmr, column), None
            score, table = source.threshold_at(fmr), self._brought_table if column is None else {}
            if table and fmr < min(table):
                score = max(score, *table.values())  # a rarer rate is never more lenient
            if column is None and self._own_people and fmr < self._own_people.rarest < 1:
                score = max(score, self.at(self._own_people.rarest).score)  # nor is it here
            if fmr < source.rarest:
                warning = (
                    f"a false match rate of {fmr:.2g} is not assured: {source.name} measure rates "
                    f"only down to {source.rarest:.2g}. {self._remedy(fmr, column)}"
                )
            self._found[fmr, column] = Threshold(score, warning, source)
        return self._found[fmr, column]

    def given(self, score: float) -> Threshold:
        """Return the user's own threshold, with a source of rates if that takes no further fit."""
        if not math.isfinite(score):
            raise EcgbioError(f"a threshold must be a finite number, not {score}")
        if not (self._matcher.is_personal and self._brought_table):
            return Threshold(score)
        rate = max(_SPREAD_FROM_RATE, min(self._brought_table))  # a small training gives no 1%
        return Threshold(score, None, self.at(rate).source)

    def for_identifying(self, fpir: float, most_fmr: float) -> Threshold:
        """Return the threshold that this share of strangers reaches with anybody at all.

        The thresholds that a pipeline brings were measured on other people and devices. So a
        gallery that is large enough corrects them, by what its own people score as strangers.
        """
        if (fpir, most_fmr) not in self._for_identifying:
            self._for_identifying[fpir, most_fmr] = self._corrected(fpir, most_fmr)
        return self._for_identifying[fpir, most_fmr]

    def _corrected(self, fpir: float, most_fmr: float) -> Threshold:
        # A stranger has one chance of a false match with each enrolled person.
        n_people = len(self._subjects)
        fmr = min(-math.expm1(math.log1p(-fpir) / n_people), most_fmr)
        table, usual = self._brought_table, self.at(fmr)
        has_enough = resolves(n_people, fpir / _FEWEST_MATCHED) and n_people <= _MOST_TO_CORRECT
        if (
            not (table and has_enough and fmr >= min(table))
            or self._spec.root.learns_from_enrolment()
            or fmr >= self._background(None).rarest
            or (self._own_people and fmr >= self._own_people.rarest)
        ):
            return usual
        # The limits keep one person under two names, or an odd group, from deciding alone.
        lowest = self.at(min(fmr * _LARGEST_CORRECTION, most_fmr, max(*table, fmr))).score
        highest = self.at(max(fmr / _LARGEST_CORRECTION, min(table)))
        measured = threshold_for(self._best_rivals, fpir)
        return (
            highest
            if measured > highest.score
            else Threshold(max(measured, lowest), None, usual.source)
        )

    @cached_property
    def _best_rivals(self) -> Array:
        """For each enrolled person, the best score of their first recording against the others."""
        enrolment, tree = self._matcher.enrolment, self._matcher.tree

        def measure() -> Array:
            firsts = enumerate(enrolment.labels.searchsorted(np.arange(len(self._subjects))))
            totals = ((own, tree.score(enrolment.template(first)).total) for own, first in firsts)
            return np.array([np.delete(total, own).max() for own, total in totals], float)

        return self._matcher.derived("rivals", measure)

    def spread(self, fmr: float, column: int | None = None) -> float:
        """Return how far the threshold falls from a rate of 1%, or a higher one, to ten times that.

        It is a unit in which the scores of any pipeline can be judged.
        """
        threshold_at, rate = self._source(fmr, column).threshold_at, max(fmr, _SPREAD_FROM_RATE)
        return max(threshold_at(rate) - threshold_at(min(10 * rate, _SPREAD_TO_RATE)), 0)

    def _source(self, fmr: float, column: int | None) -> _Source:
        """Return the first source that measures a rate, or else the best that gives a threshold."""
        sources = [self._background(column)]
        if fmr >= sources[0].rarest:
            return sources[0]
        if column is None and self._own_people and fmr >= self._own_people.rarest:
            return self._own_people
        if column is None and self._brought_table and fmr >= min(self._brought_table):
            return self._brought()
        for source in self._other_sources(fmr, column):
            if fmr >= source.rarest:
                return source
            sources.append(source)
        if guesses := [source for source in sources if source.threshold_at(fmr) < math.inf]:
            return min(guesses, key=lambda source: source.rarest)
        most = round(1 / min(source.rarest for source in sources)) - 1
        raise EcgbioError(
            f"{self._spec.name} has no calibration for a false match rate of {fmr:.2g}: that "
            f"takes {scores_needed(fmr)} impostor comparisons, and the gallery allows {most}. "
            + self._remedy(fmr, column)
        )

    def _remedy(self, fmr: float, column: int | None) -> str:
        needed = strangers_needed(fmr, len(self._subjects) if column is None else 1)
        return (
            f"Add {needed:,} or more other people with "
            "`ecgbio enroll GALLERY --background DATA`, or give --threshold"
        )

    def _measured(
        self, name: str, scores: Array | None, people: int, column: int | None
    ) -> _Source:
        """Return the source of some strangers' scores, shape (n_recordings, n_subjects)."""
        usable = _usable(scores, column)
        rarest = rarest_rate(people, len(self._subjects) if column is None else 1)
        ordered = cache(lambda: np.sort(usable[:: len(usable) // _MOST_SORTED + 1]).astype(float))

        def rate_at(score: float) -> float:
            return float(1 - ordered().searchsorted(score) / (len(ordered()) + 1))

        rarest = max(rarest, 1 / (len(usable) + 1))
        return _Source(name, partial(threshold_for, usable), rarest, rate_at)

    @cached_property
    def _own_people(self) -> _Source | None:
        """The enrolled people as strangers to each other, if they are to replace the pipeline's."""
        matcher, n_people = self._matcher, len(self._subjects)
        if not (matcher.calibrates_itself and n_people >= _ENOUGH_PEOPLE and self._brought_table):
            return None
        chosen = np.linspace(0, n_people - 1, min(n_people, _MOST_OWN_PEOPLE)).astype(int)

        def measure() -> Array:
            people = matcher.enrolment.only(chosen)
            tree = fitted(self._spec, people, matcher.background)
            # One recording of each, so that a frequent visitor counts no more than anybody else.
            lasts = people.labels.searchsorted(np.arange(len(chosen)), "right") - 1
            scores = np.array([tree.score(people.template(last)).total for last in lasts])
            np.fill_diagonal(scores, np.nan)
            # Two names that pass the pipeline's strictest threshold are taken for one person.
            scores[scores > max(self._brought_table.values())] = np.nan
            return scores

        scores = matcher.derived("own", measure)
        source = self._measured("the enrolled people", scores, len(chosen), None)
        return replace(
            source,
            threshold_at=lambda fmr: source.threshold_at(max(_OWN_MARGIN * fmr, source.rarest)),
        )

    def _background(self, column: int | None) -> _Source:
        people = len(self._matcher.background.subjects) if self._matcher.background else 0
        return self._measured("the background people", self._background_scores, people, column)

    def _brought(self) -> _Source:
        rates, thresholds = np.transpose(sorted(self._brought_table.items()))
        if (training := self._spec.training) and training.thresholds:
            # People are compared only within their data set, and the largest holds at least these.
            people = training.held_out // len(training.data)
            rarest = rarest_rate(people, people - 1)
        else:
            rarest = self._calibration.rarest_measured if self._calibration else 0
        return _Source(
            f"the people who set the thresholds of {self._spec.name}",
            lambda rate: float(np.interp(np.log(rate), np.log(rates), thresholds)),
            rarest,
            lambda score: float(np.exp(np.interp(-score, -thresholds, np.log(rates)))),
        )

    def _other_sources(self, fmr: float, column: int | None) -> Iterator[_Source]:
        shipped = f"the strangers that come with {self._spec.name}"
        if self._calibration and column is not None:
            own = self._calibration_scores(self._calibration, column)
            yield self._measured(shipped, own[:, None], len(own), 0)
        if scores_needed(fmr) <= _FOLDS * _MAX_STRANGER_SCORES:
            people = len(self._subjects)
            people -= 0 if column is None else people // _FOLDS  # one fold is left out with them
            yield self._measured("the enrolled people", self._enrolled_scores, people, column)
        tree = self._matcher.tree
        is_mean = isinstance(tree, RowNode) and tree.spec.decide == "mean"
        if is_mean and isinstance(classifier := getattr(tree, "classifier", None), KnowsStrangers):
            scores = classifier.stranger_scores()
            yield self._measured(shipped, scores, 0 if scores is None else len(scores), column)

    @cached_property
    def _brought_table(self) -> Mapping[float, float]:
        """The threshold of each rate, as measured in training or shipped with the extractor."""
        return self._spec.thresholds()

    @cached_property
    def _calibration(self) -> Calibration | None:
        return self._spec.calibration()

    def _calibration_scores(self, calibration: Calibration, column: int) -> Array:
        strangers = (Features(calibration.strangers, np.zeros((len(calibration.strangers), 2))),)
        if self._spec.root.learns_from_enrolment():
            return self._matcher.tree.score(strangers).values[:, column]
        return self._matcher.tree.refit([column]).score(strangers).values[:, 0]

    @cached_property
    def _background_scores(self) -> Array | None:
        """Shape (n_recordings, n_subjects), with NaN where both sides are one person."""
        if (background := self._matcher.background) is None:
            return None
        return self._matcher.derived("background", partial(self._against, background))

    def _against(self, background: Enrolment) -> Array:
        if not learns_from_background(self._spec):
            return self._score(self._matcher.tree, background, namesakes=True)
        # People whom the classifier has learned to reject are no fair strangers. So each half is
        # scored by a fit that saw only the other.
        people = np.arange(len(background.subjects))
        even = background.only(people[::2])
        odd = background.only(people[1::2]) if len(people) > 1 else None
        return np.vstack(
            [
                self._score(fitted(self._spec, self._matcher.enrolment, seen), held, namesakes=True)
                for held, seen in [(even, odd), (odd, even)]
                if held
            ]
        )

    @cached_property
    def _enrolled_scores(self) -> Array | None:
        """Shape (n_recordings, n_subjects), with NaN for subjects who were left out of the fit."""
        if len(self._subjects) < _FOLDS:
            return None
        return self._matcher.derived("enrolled", self._against_each_other)

    def _against_each_other(self) -> Array:
        """Let each quarter of the enrolled people in turn be strangers to the rest."""
        enrolment, people = self._matcher.enrolment, np.arange(len(self._subjects))
        found = []
        for fold in range(_FOLDS):
            rest = people[people % _FOLDS != fold]
            tree = fitted(self._spec, enrolment.only(rest), self._matcher.background)
            scores = self._score(tree, enrolment.only(people[fold::_FOLDS]), namesakes=False)
            found.append(np.full((len(scores), len(people)), np.nan))
            found[-1][:, rest] = scores
        return np.vstack(found)

    def _score(self, tree: Node, strangers: Enrolment, namesakes: bool) -> Array:
        """Score strangers. With `namesakes`, those against their own names become NaN."""
        step = len(strangers) * len(self._subjects) // _MAX_STRANGER_SCORES + 1
        chosen = range(0, len(strangers), step)
        scores = np.array([tree.score(strangers.template(i)).total for i in chosen], float)
        if namesakes:
            for row, label in zip(scores, strangers.labels[::step], strict=True):
                row[self._columns.get(plain_spelling(strangers.subjects[label]), [])] = np.nan
        return scores

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        """The places of the enrolled people, by the plain spelling of their names."""
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self._subjects):
            columns.setdefault(plain_spelling(name), []).append(column)
        return columns


def _usable(scores: Array | None, column: int | None) -> Array:
    if scores is None:
        return np.empty(0)
    chosen = scores if column is None else scores[:, column]
    return chosen[~np.isnan(chosen)]
