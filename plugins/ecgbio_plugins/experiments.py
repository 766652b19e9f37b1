"""What the papers' reproductions share: cutting recordings, and handing scores to the evaluator."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import ecgbio
from ecgbio import EcgbioError, Entry, Evaluation, Features, Finding, Pipeline, Recording, Scores
from ecgbio_plugins.signal.quality import assess

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_S = 900.0  # of a recording that is halved; some last a whole day


@dataclass(frozen=True)
class Excerpt:
    """A recording or a stretch of one.

    Attributes:
        subject: Whose it is.
        key: The name of the whole recording.
        recording: The samples.
        start_s: Where they start in the whole recording.
    """

    subject: str
    key: str
    recording: Recording
    start_s: float = 0.0

    @classmethod
    def of(cls, entry: Entry) -> "Excerpt":
        """Load a whole recording."""
        return cls(entry.subject, entry.key, entry.load())

    def crop(self, start_s: float, end_s: float) -> "Excerpt":
        """Return a stretch, whose times count from this excerpt's start."""
        recording = self.recording.crop(start_s, end_s)
        first_sample_s = round(start_s * recording.fs) / recording.fs
        return replace(self, recording=recording, start_s=self.start_s + first_sample_s)

    def placed(self, features: Features) -> Features:
        """Return this excerpt's features with their times in the whole recording."""
        # After resampling, a row can seem to end a little later than the excerpt does.
        spans = np.clip(features.spans_s, 0, self.recording.seconds)
        return Features(features.values, spans + self.start_s)


@dataclass(frozen=True)
class Sample:
    """An excerpt's features.

    Attributes:
        subject: Whose it is.
        key: The name of the whole recording.
        template: The rows of each extractor, with times in the whole recording. It is empty if the
            excerpt is unusable.
    """

    subject: str
    key: str
    template: tuple[Features, ...]

    def rows(self, chosen: slice | ecgbio.Array) -> "Sample":
        """Keep some rows. The pipeline must have one extractor."""
        (features,) = self.template
        return replace(self, template=(features[chosen],))


def by_subject(data: str) -> dict[str, list[Entry]]:
    """Return each person's entries in a data set, earliest first."""
    people: dict[str, list[Entry]] = {}
    for entry in ecgbio.entries(data):
        people.setdefault(entry.subject, []).append(entry)
    return people


def halves(entries: Iterable[Entry]) -> tuple[list[Excerpt], list[Excerpt]]:
    """Split each recording in two, after any calibration pulses that it opens with."""
    first, second = [], []
    for entry in entries:
        whole = Excerpt.of(entry).crop(0, _LONGEST_S)
        dropped = assess(whole.recording.signal, whole.recording.fs).dropped
        start = max((end for _, end, why in dropped if why == "calibration pulses"), default=0)
        middle = (start + whole.recording.seconds) / 2
        first.append(whole.crop(start, middle))
        second.append(whole.crop(middle, whole.recording.seconds))
    return first, second


def with_parameters(pipeline: str, key: str, **parameters: Any) -> dict[str, Any]:
    """Return a pipeline's spec with some parameters of its `extract` or `classify` changed."""
    spec = Pipeline(pipeline).spec
    [(name, own)] = spec[key].items()
    return spec | {key: {name: own | parameters}}


def extracted(pipeline: Pipeline, excerpts: Iterable[Excerpt]) -> list[Sample]:
    """Return each excerpt's features."""
    samples = []
    for excerpt in excerpts:
        try:
            template = pipeline.extract(excerpt.recording)
        except ecgbio.UnusableSignal:
            template = ()
        samples.append(Sample(excerpt.subject, excerpt.key, tuple(map(excerpt.placed, template))))
    return samples


def stacked(samples: Iterable[Sample]) -> tuple[ecgbio.Array, ecgbio.Array]:
    """Return the first extractor's rows of all usable samples, and each row's subject."""
    usable = [sample for sample in samples if sample.template]
    rows = [sample.template[0].values for sample in usable]
    return np.vstack(rows), np.repeat([sample.subject for sample in usable], [*map(len, rows)])


def overlapping(enrolled: Iterable[Sample], probes: Iterable[Sample]) -> ecgbio.Array:
    """Tell for each row of the probes whether it shares samples with an enrolled row."""

    def spans(samples: Iterable[Sample]) -> list[tuple[str, float, float]]:
        return [
            (sample.key, start, end)
            for sample in samples
            for features in sample.template
            for start, end in features.spans_s.tolist()
        ]

    return ecgbio.overlapping(spans(enrolled), spans(probes))


def require_apart(enrolled: Iterable[Sample], probes: Iterable[Sample]) -> None:
    """Refuse probes that share samples with an enrolled row."""
    if (leaking := overlapping(enrolled, probes)).any():
        raise EcgbioError(
            f"leakage: {leaking.sum()} of {len(leaking)} probe rows overlap an enrolled row"
        )


def enrolled(
    pipeline: Pipeline, samples: Sequence[Sample], background: Sequence[Sample] = ()
) -> Pipeline:
    """Fit a pipeline on the samples that are usable."""
    own, others = ([s for s in group if s.template] for group in (samples, background))
    return pipeline.fit(
        [sample.template for sample in own],
        [sample.subject for sample in own],
        background=[sample.template for sample in others],
        background_subjects=[sample.subject for sample in others],
    )


class Outcome:
    """A fitted pipeline's scores of probes, as `ecgbio.evaluate_scores` judges them.

    Args:
        pipeline: The pipeline, already fitted.
        fitted_on: Everything that it was fitted on.
        probes: What to score.
        allow_overlap: Whether probe rows may share samples with fitted rows. A table of such
            results must say so.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        fitted_on: Sequence[Sample],
        probes: Sequence[Sample],
        allow_overlap: bool = False,
    ) -> None:
        if not allow_overlap:
            require_apart(fitted_on, probes)
        self._probes = probes
        self._scores: list[Scores | None] = [
            pipeline.score(probe.template) if probe.template else None for probe in probes
        ]
        # People who failed to enrol get columns of NaN, so that their probes count as misses.
        self._n_enrolled = len(pipeline.subjects_)
        failed = sorted({probe.subject for probe in probes} - set(pipeline.subjects_))
        self.subjects = [*pipeline.subjects_, *failed]

    @cached_property
    def recordings(self) -> Evaluation:
        """The figures with one decision for each probe. An unusable probe is a miss."""
        unusable = np.full(self._n_enrolled, np.nan)
        totals = np.array([unusable if own is None else own.total for own in self._scores])
        owners = [probe.subject for probe in self._probes]
        return ecgbio.evaluate_scores(self._padded(totals), self.subjects, owners)

    @cached_property
    def rows(self) -> Evaluation:
        """The figures with one decision for each beat, window or segment."""
        scores, owners = self.row_scores()
        return ecgbio.evaluate_scores(scores, self.subjects, owners)

    def row_scores(self) -> tuple[ecgbio.Array, list[str]]:
        """Return the scores of all rows against `subjects`, and whose each row is."""
        pairs = zip(self._probes, self._scores, strict=True)
        scored = [(probe.subject, own.values) for probe, own in pairs if own is not None]
        owners = [subject for subject, values in scored for _ in values]
        return self._padded(np.vstack([values for _, values in scored])), owners

    def _padded(self, scores: ecgbio.Array) -> ecgbio.Array:
        missing = np.full((len(scores), len(self.subjects) - self._n_enrolled), np.nan)
        return np.hstack([scores, missing])


def tested(pipeline: Pipeline, gallery: Sequence[Sample], probes: Sequence[Sample]) -> Outcome:
    """Enrol one set of samples, and score another that shares no signal with it."""
    return Outcome(enrolled(pipeline, gallery), gallery, probes)


def run(pipeline: Pipeline, gallery: Iterable[Excerpt], probes: Iterable[Excerpt]) -> Outcome:
    """Do as `tested`, from recordings."""
    return tested(pipeline, extracted(pipeline, gallery), extracted(pipeline, probes))


def eer_of(evaluation: Evaluation) -> float:
    """Return the equal error rate, which every reproduction has impostors for."""
    if evaluation.eer is None:
        raise EcgbioError("an equal error rate needs usable recordings of at least two people")
    return evaluation.eer


def repeated(
    experiment: str, data: str, measure: str, values: ArrayLike, unit: str | None = None
) -> Finding:
    """Return the mean and the standard deviation of repeated runs as a finding."""
    runs = np.asarray(values, float)
    mean, deviation = float(runs.mean()), float(runs.std(ddof=1))
    return Finding(experiment, data, measure, mean, ours_deviation=deviation, unit=unit)


def figure(width: float, height: float, title: str) -> "Figure":
    """Return an empty figure. Its size is in inches."""
    from matplotlib.figure import Figure

    empty = Figure(figsize=(width, height), layout="constrained")
    empty.suptitle(title)
    return empty
