"""Fitting and scoring the tree of a spec."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np

from ecgbio._pipeline.enrolment import Enrolment, Template, check_widths
from ecgbio._pipeline.spec import Node
from ecgbio._plugins.stages import Branch, Classifier, Extractor, Fuser, overrides
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array, Features, Scores

_MAX_REFITS = 256
_IMPOSTOR_RECORDINGS = 200
_IMPOSTORS_EACH = 2000


class Tree(Branch):
    """A node of a spec with its own stages. `first` is the place of its first extractor."""

    def __init__(self, node: Node, first: int = 0, places: Iterator[int] | None = None) -> None:
        places = places or count(first)
        self.node = node
        self.branches = [Tree(branch, places=places) for branch in node.branches]
        self.first: int = self.branches[0].first if self.branches else next(places)
        self.projections = [step.build() for step in [node.extract, *node.project] if step]
        self.fuser: Any = node.fuse and node.fuse.build()
        self.classifier: Any = node.classify and node.classify.build()
        self._refits: dict[tuple[int, ...], Tree] = {}

    def stages(self) -> list[Any]:
        """Every stage that can learn, in a fixed order."""
        own = [*self.projections, self.fuser, self.classifier]
        below = [stage for branch in self.branches for stage in branch.stages()]
        return [stage for stage in own if stage is not None] + below

    def learns(self) -> bool:
        """Tell whether fitting does more than arrange each person's own templates."""
        extractor, *others = self.stages()
        if self.fuser is not None or len(others) > 1:
            return True
        return bool(overrides(type(extractor), Extractor, "fit") or self.classifier.learns)

    def attach(self, enrolment: Enrolment, background: Enrolment | None) -> None:
        """Set the data that the stages were, or are about to be, fitted on."""
        self.enrolment, self.background = enrolment, background
        for branch in self.branches:
            branch.attach(enrolment, background)

    def fit(self) -> None:
        for branch in self.branches:
            branch.fit()
        if self.fuser is not None and not overrides(type(self.fuser), Fuser, "join"):
            self.fuser.fit(self.branches)
            return
        values, labels = self._stacked(self.enrolment)
        for projection in self.projections:
            projection.fit(values, labels)
            values = _read_only(projection.transform(values))
        if self.classifier is None:
            return
        if self.background and overrides(type(self.classifier), Classifier, "fit_background"):
            others, their_labels = self._stacked(self.background)
            self.classifier.fit_background(self._projected(others), their_labels)
        self.classifier.fit(values, labels)

    def _stacked(self, people: Enrolment) -> tuple[Array, Array]:
        if self.fuser is None:
            values, sizes = people.rows[self.first].values, np.diff(people.bounds[self.first])
        else:
            parts = [self._unprojected(people.template(i)).values for i in range(len(people))]
            values, sizes = np.concatenate(parts), np.array([len(part) for part in parts])
        return _read_only(values), np.repeat(people.labels, sizes)

    def _unprojected(self, template: Template) -> Features:
        if self.fuser is not None:
            return self.fuser.join([branch.features(template) for branch in self.branches])
        features = template[self.first]
        check_widths({features.values.shape[1], self.enrolment.rows[self.first].values.shape[1]})
        return features

    def _projected(self, values: Array) -> Array:
        for projection in self.projections:
            values = projection.transform(_read_only(values))
        return _read_only(values)

    def features(self, template: Template) -> Features:
        features = self._unprojected(template)
        return features.with_values(self._projected(features.values))

    def score(self, probe: Template) -> Scores:
        n_subjects = len(self.enrolment.subjects)
        if self.classifier is None:
            scores: Scores = self.fuser.fuse(self.branches, probe)
        else:
            features = self.features(probe)
            values = np.asarray(self.classifier.score(features.values))
            self._require(values.shape == (len(features), n_subjects), f"shape {values.shape}")
            scores = Scores(values, features.spans_s)
        self._require(isinstance(scores, Scores), type(scores).__name__)
        self._require(scores.total.shape == (n_subjects,), f"a total of {scores.total.shape}")
        self._require(bool(np.isfinite(scores.total).all()), "NaN or infinity")
        return scores.voted() if self.node.decide == "vote" else scores

    def _require(self, holds: bool, got: str) -> None:
        step = self.node.classify or self.node.fuse
        if step and not holds:
            raise EcgbioError(
                f"the {step.kind} {step.name} must give a finite score for each row and each of "
                f"the {len(self.enrolment.subjects)} subjects, but gave {got}"
            )

    def refit(self, subjects: Iterable[int]) -> "Tree":
        chosen = tuple(sorted({int(subject) for subject in subjects}))
        if chosen not in self._refits:
            if len(self._refits) >= _MAX_REFITS:
                del self._refits[next(iter(self._refits))]
            tree = Tree(self.node, self.first)
            tree.attach(self.enrolment.only(chosen), self.background)
            tree.fit()
            self._refits[chosen] = tree
        return self._refits[chosen]

    def impostor_scores(self) -> Array:
        found = [np.empty(0)]
        for people in filter(None, [self.enrolment, self.background]):
            for index in range(0, len(people), len(people) // _IMPOSTOR_RECORDINGS + 1):
                values = self.score(people.template(index)).values
                if people is self.enrolment:
                    values = np.delete(values, people.labels[index], axis=1)
                found.append(values[:, :: values.size // _IMPOSTORS_EACH + 1].ravel())
        return np.concatenate(found)


def _read_only(values: Array) -> Array:
    """Rows are shared between branches and pipelines, so no stage may write to them."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
