"""A fitted pipeline: a tree of leaves, fusions of features and fusions of scores."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ecgbio._data.data_sets import open_data
from ecgbio._pipeline.enrolment import Enrolment, Template, check_widths
from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._plugins.parameters import parameters_of
from ecgbio._plugins.stages import Branch, Classifier, overrides
from ecgbio._plugins.steps import Step
from ecgbio._system.process import one_thread
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.features import Array, Features, Scores

_REFITS_KEPT = 256
# Impostor scores are sampled, so that a large gallery need not be scored against itself.
_IMPOSTOR_RECORDINGS = 200
_IMPOSTORS_PER_RECORDING = 2000
# A branch whose features vary this many times less has a fiftieth of the say in a distance.
_DROWNED = 7
_PEOPLE_FOR_SCALES = 3  # fewer do not show how features vary between people
_ENOUGH_PEOPLE = 5  # with fewer known people, simulated ones help to show the scale of scores
_SIMULATED = "simulated:people=8,days=1,records=1,leads=2,cohort=977"


@dataclass
class Strangers:
    """Simulated people, who show the scale of a spec's scores when hardly anybody is enrolled."""

    spec: Spec

    @cached_property
    def templates(self) -> list[Template]:
        runners = [Runner(chain) for chain in self.spec.chains()]
        templates = []
        for entry in open_data(_SIMULATED).entries:
            with suppress(EcgbioError):  # a stage need not accept their signals
                templates.append(Extraction(entry.load()).template(runners))
        return templates


class Node(Branch):
    """What the three kinds of node share.

    Attributes:
        spec: The node as the spec describes it.
        enrolment: The people whom it scores against.
        background: Other people, for classifiers that use a population.
        strangers: Simulated people, for when too few real ones are known.
        first_extractor: Where the rows of its first extractor are in a template.
        branches: The nodes below it.
    """

    def __init__(
        self,
        spec: NodeSpec,
        enrolment: Enrolment,
        background: Enrolment | None,
        strangers: Strangers,
        first_extractor: int,
        branches: Sequence["Node"] = (),
    ) -> None:
        self.spec = spec
        self.enrolment = enrolment
        self.background = background
        self.strangers = strangers
        self.first_extractor = first_extractor
        self.branches = branches
        self._refits: dict[tuple[int, ...], Node] = {}

    @abstractmethod
    def fit(self) -> None:
        """Fit this node, and those below it, on the enrolment."""

    @abstractmethod
    def local_stages(self) -> list[Any]:
        """Return the stages of this node that `fit` can change."""

    def stages(self) -> list[Any]:
        """Return every stage that `fit` can change, from here down, in a fixed order."""
        return [stage for node in self.nodes() for stage in node.local_stages()]

    def nodes(self) -> list["Node"]:
        """Return this node and all below it, each before its branches."""
        return [self, *(node for branch in self.branches for node in branch.nodes())]

    def refit(self, subjects: Iterable[int]) -> "Node":
        chosen = tuple(sorted({int(subject) for subject in subjects}))
        if chosen not in self._refits:
            if len(self._refits) >= _REFITS_KEPT:
                oldest = next(iter(self._refits))
                del self._refits[oldest]
            places = count(self.first_extractor)
            node = build_node(
                self.spec, self.enrolment.only(chosen), self.background, self.strangers, places
            )
            node.fit()
            self._refits[chosen] = node
        return self._refits[chosen]

    def impostor_scores(self) -> Array:
        return _sample(scores.values[:, is_other] for scores, is_other in self._known_scores())

    def typical_scores(self) -> Array:
        if sum(len(people.subjects) for people in self._known_people()) >= _ENOUGH_PEOPLE:
            return self.impostor_scores()
        # People's own scores count too: to a branch that heeds a signal's unit, simulated people
        # may all be equally far away.
        blocks = [scores.values for scores, _ in self._known_scores()]
        for template in self.strangers.templates:
            with suppress(EcgbioError):  # at their sampling rate, rows may have another width
                blocks.append(self.score(template).values)
        return _sample(blocks)

    def sample_totals(self) -> Array:
        if self.spec.classify and self.spec.decide == "mean":
            return np.empty(0)
        totals = []
        are_all_means = True
        for scores, _ in self._known_scores():
            totals.append(_sample([scores.total[np.newaxis]]))
            if not np.allclose(scores.total, scores.values.mean(axis=0)):
                are_all_means = False
        return np.empty(0) if are_all_means else np.concatenate(totals)

    def _known_people(self) -> list[Enrolment]:
        return [people for people in (self.enrolment, self.background) if people]

    def _known_scores(self) -> Iterator[tuple[Scores, Array]]:
        """Yield the scores of some known recordings, each with a mask of the other subjects."""
        for people in self._known_people():
            for index in _sampled_recordings(people):
                is_other = np.ones(len(self.enrolment.subjects), bool)
                if people is self.enrolment:
                    is_other[people.labels[index]] = False
                yield self.score(people.template(index)), is_other

    def _check_total(self, scores: Scores, step: Step) -> None:
        if scores.total.shape != (len(self.enrolment.subjects),):
            raise self._bad_scores(step, f"a total of {scores.total.shape}")
        if not np.isfinite(scores.total).all():
            raise self._bad_scores(step, "NaN or infinity")

    def _bad_scores(self, step: Step, got: str) -> EcgbioError:
        return EcgbioError(
            f"the {step.kind} {step.name} must give a finite score for each row and each of "
            f"the {len(self.enrolment.subjects)} subjects, but gave {got}"
        )


class RowNode(Node):
    """A node that projects rows of features and classifies them.

    Attributes:
        projections: The stages that transform its rows, in order. A leaf's extractor is the first.
        classifier: The stage that scores its rows, or None if they go to a fusion of features.
    """

    def __init__(self, spec: NodeSpec, *arguments: Any) -> None:
        super().__init__(spec, *arguments)
        self.projections = [step.build() for step in spec.row_steps()]
        self.classifier: Any = spec.classify.build() if spec.classify else None

    @abstractmethod
    def unprojected(self, template: Template) -> Features:
        """Return a recording's rows as they enter this node."""

    @abstractmethod
    def all_rows(self, people: Enrolment) -> tuple[Array, Array]:
        """Return the unprojected rows of all these people's recordings, and each row's label."""

    def local_stages(self) -> list[Any]:
        stages = list(self.projections)
        if self.spec.classify:
            stages.append(self.classifier)
        return stages

    def fit(self) -> None:
        for branch in self.branches:
            branch.fit()
        values, labels = self.all_rows(self.enrolment)
        values = read_only(values)
        for step, projection in zip(self.spec.row_steps(), self.projections, strict=True):
            if not step.frozen:
                projection.fit(values, labels)
            values = read_only(projection.transform(values))
        if self.classifier is None:
            return
        if self.background and overrides(type(self.classifier), Classifier, "fit_background"):
            others, their_labels = self.all_rows(self.background)
            self.classifier.fit_background(self.projected(others), their_labels)
        self.classifier.fit(values, labels)

    def projected(self, values: Array) -> Array:
        """Pass rows through the fitted projections."""
        for projection in self.projections:
            values = projection.transform(read_only(values))
        return read_only(values)

    def features(self, template: Template) -> Features:
        """Return a recording's rows as the classifier sees them."""
        features = self.unprojected(template)
        return features.with_values(self.projected(features.values))

    def score(self, probe: Template) -> Scores:
        assert self.spec.classify is not None
        features = self.features(probe)
        values = np.asarray(self.classifier.score(features.values))
        if values.shape != (len(features), len(self.enrolment.subjects)):
            raise self._bad_scores(self.spec.classify, f"shape {values.shape}")
        scores = Scores(values, features.spans_s)
        self._check_total(scores, self.spec.classify)
        return scores.voted() if self.spec.decide == "vote" else scores


class Leaf(RowNode):
    """One extractor's rows, with their projections and classifier."""

    def unprojected(self, template: Template) -> Features:
        features = template[self.first_extractor]
        enrolled = self.enrolment.rows[self.first_extractor]
        check_widths({features.values.shape[1], enrolled.values.shape[1]})
        return features

    def all_rows(self, people: Enrolment) -> tuple[Array, Array]:
        rows_per_recording = np.diff(people.bounds[self.first_extractor])
        labels = np.repeat(people.labels, rows_per_recording)
        return people.rows[self.first_extractor].values, labels


class FeatureFusion(RowNode):
    """The rows of several branches, joined by a fuser for one classifier."""

    branches: Sequence[RowNode]

    def __init__(self, spec: NodeSpec, *arguments: Any) -> None:
        super().__init__(spec, *arguments)
        assert spec.fuse is not None
        self.fuser = spec.fuse.build()

    def unprojected(self, template: Template) -> Features:
        return self.fuser.join([branch.features(template) for branch in self.branches])

    def all_rows(self, people: Enrolment) -> tuple[Array, Array]:
        parts = [self.unprojected(people.template(i)).values for i in range(len(people))]
        return np.concatenate(parts), np.repeat(people.labels, [len(part) for part in parts])

    def warn_of_scales(self) -> None:
        """Warn if one branch's features drown another's, and no later stage evens them out."""
        people = self.enrolment
        is_evened = any(getattr(stage, "evens_scales", False) for stage in self.local_stages())
        if is_evened or self.classifier is None or len(people.subjects) < _PEOPLE_FOR_SCALES:
            return
        sample = _sampled_recordings(people)
        rows = np.vstack([self.unprojected(people.template(index)).values for index in sample])
        widths = [branch.features(people.template(0)).values.shape[1] for branch in self.branches]
        if sum(widths) != rows.shape[1]:
            return  # the fuser does more than set the features side by side
        boundaries = np.cumsum(widths)[:-1]  # between one branch's columns and the next one's
        variances_by_branch = np.split(rows.var(axis=0), boundaries)
        spreads = np.sqrt([variances.sum() for variances in variances_by_branch])
        if spreads.max() > _DROWNED * spreads.min():
            names = self.spec.branch_names()
            log.warning(
                f"the joined features of {names[spreads.argmax()]} vary far more than those of "
                f"{names[spreads.argmin()]} (by {spreads.max():.2g} against {spreads.min():.2g}), "
                "and drown them; add `project: [scale]` beside `fuse`, or mix scores with `sum`"
            )


class ScoreFusion(Node):
    """The scores of several branches, combined by a fuser."""

    def __init__(self, spec: NodeSpec, *arguments: Any) -> None:
        super().__init__(spec, *arguments)
        assert spec.fuse is not None
        self.fuser = spec.fuse.build()

    def local_stages(self) -> list[Any]:
        return [self.fuser]

    def fit(self) -> None:
        for branch in self.branches:
            branch.fit()
        self.fuser.fit(self.branches)

    def score(self, probe: Template) -> Scores:
        assert self.spec.fuse is not None
        scores = self.fuser.fuse(self.branches, probe)
        if not isinstance(scores, Scores):
            raise self._bad_scores(self.spec.fuse, type(scores).__name__)
        self._check_total(scores, self.spec.fuse)
        return scores


def build_node(
    spec: NodeSpec,
    enrolment: Enrolment,
    background: Enrolment | None,
    strangers: Strangers,
    places: Iterator[int],
) -> Node:
    """Build an unfitted tree. `places` gives each leaf in turn the place of its rows."""
    if spec.extract:
        return Leaf(spec, enrolment, background, strangers, next(places))
    branches = [
        build_node(branch, enrolment, background, strangers, places) for branch in spec.branches
    ]
    fusion = FeatureFusion if spec.joins_features else ScoreFusion
    return fusion(spec, enrolment, background, strangers, branches[0].first_extractor, branches)


def read_only(values: Array) -> Array:
    """Return a view that no stage can write to, since branches and pipelines share their rows."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def _sampled_recordings(people: Enrolment) -> range:
    """Return the indices of at most `_IMPOSTOR_RECORDINGS` recordings, evenly spaced."""
    stride = len(people) // _IMPOSTOR_RECORDINGS + 1
    return range(0, len(people), stride)


def _sample(blocks: Iterable[Array]) -> Array:
    """Return the scores of some recordings as one flat array, with fewer columns of large ones."""
    kept = [np.empty(0)]  # in case there are no blocks
    for block in blocks:
        stride = block.size // _IMPOSTORS_PER_RECORDING + 1
        kept.append(block[:, ::stride].ravel())
    return np.concatenate(kept)


def fitted(spec: Spec, enrolment: Enrolment, background: Enrolment | None) -> Node:
    """Return the tree that `Pipeline`, the gallery and the harness all score with."""
    spec.require_trained()
    root = build_node(spec.root, enrolment, background, Strangers(spec), count())
    with one_thread():
        root.fit()
    for node in root.nodes():
        if isinstance(node, FeatureFusion):
            node.warn_of_scales()
    return root


def learned_state(root: Node) -> list[dict[str, Any]]:
    """Return what each stage of a fitted tree holds beside its parameters."""
    return [_beside_parameters(stage) for stage in root.stages()]


def _beside_parameters(stage: Any) -> dict[str, Any]:
    parameters = parameters_of(type(stage))
    return {name: value for name, value in vars(stage).items() if name not in parameters}


def restored(
    spec: Spec, enrolment: Enrolment, background: Enrolment | None, state: Sequence[dict[str, Any]]
) -> Node:
    """Return the tree that `learned_state` was taken from, without fitting it again."""
    root = build_node(spec.root, enrolment, background, Strangers(spec), count())
    for stage, attributes in zip(root.stages(), state, strict=True):
        vars(stage).update(attributes)
    return root
