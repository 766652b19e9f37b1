"""A gallery's pipeline, fitted on one revision of its people, and its thresholds."""

import hashlib
import math
from functools import cached_property

import numpy as np

from ecgbio._evaluation.metrics import resolves, threshold_for
from ecgbio._gallery.provenance import describe_pipeline
from ecgbio._gallery.store import Store
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.fitting import fitted, learned_state, restored
from ecgbio._pipeline.nodes import Node
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.parameters import parameters_of
from ecgbio._plugins.stages import Calibration, Classifier, overrides
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array, Features

_FOLDS = 4
_MAX_STRANGER_SCORES = 10_000_000


class Matcher:
    def __init__(self, spec: Spec, store: Store) -> None:
        self._spec, self._store = spec, store
        self.revision, enrolment, self._background = store.load()
        if enrolment is None:
            raise EcgbioError(f"{store.path}: nobody is enrolled; use `ecgbio enroll`")
        self._enrolment, self.subjects = enrolment, enrolment.subjects
        self._thresholds: dict[tuple[float, int | None], float] = {}
        # Learned state is kept only for the code that learned it.
        self._code = hashlib.sha256(repr(describe_pipeline(spec)).encode()).hexdigest()[:16]
        self.tree = self._fit()

    def _fit(self) -> Node:
        name = f"nodes {self._code}"
        if (state := self._store.recall(name, self.revision)) is not None:
            return restored(self._spec, self._enrolment, self._background, state)
        tree = fitted(self._spec, self._enrolment, self._background)
        if self._spec.root.learns_from_enrolment():
            self._store.remember(name, self.revision, learned_state(tree))
        return tree

    def threshold(self, fmr: float, column: int | None = None) -> float:
        """Return the threshold for a false match rate: everybody's, or one subject's own."""
        if not 0 < fmr < 1:
            raise EcgbioError(
                f"an error rate is a fraction between 0 and 1, such as 0.01, not {fmr}"
            )
        if (fmr, column) not in self._thresholds:
            self._thresholds[fmr, column] = self._calibrate(fmr, column)
        return self._thresholds[fmr, column]

    def _calibrate(self, fmr: float, column: int | None) -> float:
        def usable(scores: Array) -> Array:
            scores = scores if column is None else scores[:, column]
            return scores[~np.isnan(scores)]

        scores = (
            usable(self._stranger_scores) if self._background or not self._shipped else np.empty(0)
        )
        if self._shipped and not resolves(len(scores), fmr):
            rates, thresholds = np.array(sorted(self._shipped.thresholds.items())).reshape(-1, 2).T
            if column is None and fmr >= min(rates, default=1):
                return float(np.interp(np.log(fmr), np.log(rates), thresholds))
            if column is not None:
                scores = self._shipped_stranger_scores(self._shipped, column)
        if not resolves(len(scores), fmr):
            recordings = math.ceil(1 / fmr / (len(self.subjects) if column is None else 1))
            raise EcgbioError(
                f"{self._spec.name} has no calibration for a false match rate of {fmr:.2g}: that "
                f"takes {math.ceil(1 / fmr)} impostor comparisons, and the gallery allows "
                f"{len(scores)}. Add {recordings} or more recordings of other people with "
                "`ecgbio enroll GALLERY --background DATA`, or give --threshold"
            )
        return threshold_for(scores, fmr)

    @cached_property
    def _shipped(self) -> Calibration | None:
        node = self._spec.root
        if node.extract is None or node.classify is None or node.preprocess or node.project:
            return None
        calibration: Calibration | None = self.tree.stages()[0].calibration
        defaults = {key: value for key, (_, value) in parameters_of(node.classify.stage).items()}
        as_shipped = node.classify.parameters == defaults and node.decide == "mean"
        return (
            calibration
            if calibration and as_shipped and calibration.classifier == node.classify.name
            else None
        )

    def _shipped_stranger_scores(self, calibration: Calibration, column: int) -> Array:
        tree = self.tree if self._spec.root.learns_from_enrolment() else self.tree.refit([column])
        rows = Features(calibration.strangers, np.zeros((len(calibration.strangers), 2)))
        return tree.score((rows,)).values[:, column if tree is self.tree else 0]

    @cached_property
    def _stranger_scores(self) -> Array:
        """Scores of people whom the fit has not seen, shape (n_recordings, n_subjects), or NaN."""
        name = f"strangers {self._code}"
        scores: Array | None = self._store.recall(name, self.revision)
        if scores is None:
            scores = (
                self._of_background(self._background) if self._background else self._of_enrolled()
            )
            self._store.remember(name, self.revision, scores)
        return scores

    def _of_background(self, background: Enrolment) -> Array:
        classifiers = [step.stage for step in self._spec.steps() if step.kind == "classifier"]
        if not any(overrides(stage, Classifier, "fit_background") for stage in classifiers):
            return self._score(self.tree, background)
        people = np.arange(len(background.subjects))
        halves = [background.only(people[k::2]) for k in (0, 1) if k < len(people)]
        pairs = zip(halves, [*halves[1:], halves[0] if halves[1:] else None], strict=True)
        return np.vstack([self._score(fitted(self._spec, self._enrolment, b), a) for a, b in pairs])

    def _of_enrolled(self) -> Array:
        """Let each quarter of the enrolled people in turn be strangers to the rest."""
        people = np.arange(len(self.subjects))
        found = [np.empty((0, len(people)))]
        for fold in range(_FOLDS if len(people) >= _FOLDS else 0):
            rest = people[people % _FOLDS != fold]
            tree = fitted(self._spec, self._enrolment.only(rest), None)
            scores = self._score(tree, self._enrolment.only(people[fold::_FOLDS]))
            found.append(np.full((len(scores), len(people)), np.nan))
            found[-1][:, rest] = scores
        return np.vstack(found)

    def _score(self, tree: Node, strangers: Enrolment) -> Array:
        step = len(strangers) * len(self.subjects) // _MAX_STRANGER_SCORES + 1
        probes = (strangers.template(index) for index in range(0, len(strangers), step))
        return np.array([tree.score(probe).total for probe in probes], float)
