"""What the papers' reproductions share: cutting recordings, and handing scores to the evaluator."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import ecgbio
from ecgbio import EcgbioError, Entry, Evaluation, Features, Finding, Pipeline, Recording, Scores
from ecgbio_plugins.signal.damage import CALIBRATION_PULSES
from ecgbio_plugins.signal.quality import assess

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_S = 900.0  # of a recording that is halved; some last a whole day


@dataclass(frozen=True)
class Excerpt:
    """A recording or a stretch of one.

    Attributes:
        subject: The person who was recorded.
        key: The name of the whole recording.
        recording: The samples.
        start_s: The time at which the samples start in the whole recording.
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
        subject: The person who was recorded.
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

    @property
    def features(self) -> Features:
        """The rows of the first extractor. The sample must be usable."""
        return self.template[0]


def by_subject(data: str) -> dict[str, list[Entry]]:
    """Return each person's entries in a data set, earliest first."""
    people: dict[str, list[Entry]] = {}
    for entry in ecgbio.entries(data):
        people.setdefault(entry.subject, []).append(entry)
    return people


def halves(entries: Iterable[Entry]) -> tuple[list[Excerpt], list[Excerpt]]:
    """Split each recording in two, after any calibration pulses that it opens with."""
    first_halves, second_halves = [], []
    for entry in entries:
        whole = Excerpt.of(entry).crop(0, _LONGEST_S)
        start_s, end_s = _end_of_calibration_s(whole.recording), whole.recording.seconds
        middle_s = (start_s + end_s) / 2
        first_halves.append(whole.crop(start_s, middle_s))
        second_halves.append(whole.crop(middle_s, end_s))
    return first_halves, second_halves


def _end_of_calibration_s(recording: Recording) -> float:
    """Return the time at which the last calibration pulses end, or 0 if there are none."""
    dropped = assess(recording.signal, recording.fs).dropped
    return max((end_s for _, end_s, reason in dropped if reason == CALIBRATION_PULSES), default=0)


def with_parameters(pipeline: str, key: str, **parameters: Any) -> dict[str, Any]:
    """Return a pipeline's spec with some parameters of its `extract` or `classify` changed."""
    spec = Pipeline(pipeline).spec
    [(stage, old_parameters)] = spec[key].items()
    return spec | {key: {stage: old_parameters | parameters}}


def extracted(pipeline: Pipeline, excerpts: Iterable[Excerpt]) -> list[Sample]:
    """Return each excerpt's features."""
    samples = []
    for excerpt in excerpts:
        try:
            template = pipeline.extract(excerpt.recording)
        except ecgbio.UnusableSignal:
            template = ()
        placed = tuple(excerpt.placed(features) for features in template)
        samples.append(Sample(excerpt.subject, excerpt.key, placed))
    return samples


def usable(samples: Iterable[Sample]) -> list[Sample]:
    """Return the samples that have features."""
    return [sample for sample in samples if sample.template]


def stacked(samples: Iterable[Sample]) -> tuple[ecgbio.Array, ecgbio.Array]:
    """Return the first extractor's rows of all usable samples, and each row's subject."""
    samples = usable(samples)
    subjects = [sample.subject for sample in samples]
    row_counts = [len(sample.features) for sample in samples]
    values = np.vstack([sample.features.values for sample in samples])
    return values, np.repeat(subjects, row_counts)


def overlapping(gallery: Iterable[Sample], probes: Iterable[Sample]) -> ecgbio.Array:
    """Tell for each row of the probes whether it shares samples with a row of the gallery."""
    return ecgbio.overlapping(_spans(gallery), _spans(probes))


def _spans(samples: Iterable[Sample]) -> list[tuple[str, float, float]]:
    """Return the name of each row's recording, and the row's start and end in it."""
    spans = []
    for sample in samples:
        for features in sample.template:
            spans += [(sample.key, start_s, end_s) for start_s, end_s in features.spans_s.tolist()]
    return spans


def require_apart(gallery: Iterable[Sample], probes: Iterable[Sample]) -> None:
    """Refuse probes that share samples with an enrolled row."""
    leaking = overlapping(gallery, probes)
    if leaking.any():
        raise EcgbioError(
            f"leakage: {leaking.sum()} of {len(leaking)} probe rows overlap an enrolled row"
        )


def enrolled(
    pipeline: Pipeline, samples: Sequence[Sample], background: Sequence[Sample] = ()
) -> Pipeline:
    """Fit a pipeline on the samples that are usable."""
    samples, background = usable(samples), usable(background)
    return pipeline.fit(
        [sample.template for sample in samples],
        [sample.subject for sample in samples],
        background=[sample.template for sample in background],
        background_subjects=[sample.subject for sample in background],
    )


class Outcome:
    """A fitted pipeline's scores of probes, as `ecgbio.evaluate_scores` judges them.

    Args:
        pipeline: The pipeline, already fitted.
        fitted_on: Everything that it was fitted on.
        probes: The samples to score.
        allow_overlap: Whether probe rows may share samples with fitted rows. A table of such
            results must say so.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        fitted_on: Sequence[Sample],
        probes: Sequence[Sample],
        *,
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
        totals = np.array([unusable if scores is None else scores.total for scores in self._scores])
        owners = [probe.subject for probe in self._probes]
        return ecgbio.evaluate_scores(self._padded(totals), self.subjects, owners)

    @cached_property
    def rows(self) -> Evaluation:
        """The figures with one decision for each beat, window or segment."""
        scores, owners = self.row_scores()
        return ecgbio.evaluate_scores(scores, self.subjects, owners)

    def row_scores(self) -> tuple[ecgbio.Array, list[str]]:
        """Return the scores of all rows against `subjects`, and whose each row is."""
        blocks, owners = [], []
        for probe, scores in zip(self._probes, self._scores, strict=True):
            if scores is not None:
                blocks.append(scores.values)
                owners += [probe.subject] * len(scores.values)
        return self._padded(np.vstack(blocks)), owners

    def _padded(self, scores: ecgbio.Array) -> ecgbio.Array:
        """Add a column of NaN for each person who failed to enrol."""
        missing = np.full((len(scores), len(self.subjects) - self._n_enrolled), np.nan)
        return np.hstack([scores, missing])


def tested(pipeline: Pipeline, gallery: Sequence[Sample], probes: Sequence[Sample]) -> Outcome:
    """Enrol one set of samples, and score another that shares no signal with it."""
    return Outcome(enrolled(pipeline, gallery), gallery, probes)


def run(pipeline: Pipeline, gallery: Iterable[Excerpt], probes: Iterable[Excerpt]) -> Outcome:
    """Extract the features of two sets of excerpts, enrol the first, and score the second."""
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
