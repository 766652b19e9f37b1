"""A spec made runnable."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.extraction import TemplateMaker
from ecgbio._pipeline.parser import DEFAULT_PIPELINE, SpecLike, load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.tree import Node, fitted
from ecgbio._types.array_likes import as_labels, as_text
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.features import Scores
from ecgbio._types.recording import Recording


class Pipeline:
    """A method of recognition: fit it on enrolled people, then score probes against them.

    Args:
        spec: A pipeline's name, a YAML path, a mapping in the same form, or one stage, which is
            put into a starter pipeline of filtered beats and the nearest neighbour.
        seed: The seed of every stage whose spec sets none.

    Attributes:
        subjects_: After `fit`, the enrolled subjects in the order of the scores: sorted.

    Example:
        a1, a2, b1, b2 = ecgbio.entries("simulated:people=2,days=2,records=1")
        pipeline = ecgbio.Pipeline("beat-pca").fit([a1.load(), b1.load()], ["a", "b"])
        assert pipeline.subjects_[pipeline.score(b2.load()).total.argmax()] == "b"
    """

    def __init__(self, spec: SpecLike | Spec = DEFAULT_PIPELINE, *, seed: int = 0) -> None:
        self._spec = load_spec(spec, seed)
        self._root: Node | None = None

    @cached_property
    def _templates(self) -> TemplateMaker:
        return TemplateMaker(self._spec)

    def __repr__(self) -> str:
        return f"Pipeline({self.name!r})"

    @property
    def name(self) -> str:
        """The spec's name."""
        return self._spec.name

    @property
    def spec(self) -> dict[str, Any]:
        """The spec with every default filled in."""
        return self._spec.as_data()

    def inspect(self, recording: Recording) -> Recording:
        """Return a recording as the gate leaves it, with its `peaks_s` and what was `dropped`.

        Args:
            recording: A signal as it was read. If the gate refuses it, `UnusableSignal` is raised.
        """
        gate = self._spec.gate
        return gate.build().process(recording) if gate else recording

    def extract(self, recording: Recording) -> Template:
        """Return a recording's features, one `Features` for each extractor of the spec.

        `fit` and `score` take the result in place of the recording.

        Args:
            recording: A signal as it was read, before any filter.
        """
        return self._templates.make(recording)

    def fit(
        self,
        recordings: Sequence[Recording | Template],
        subjects: Sequence[str],
        *,
        background: Sequence[Recording | Template] = (),
        background_subjects: Sequence[str] | None = None,
    ) -> "Pipeline":
        """Enrol people, in place of any who were enrolled before.

        Args:
            recordings: Their recordings, or features from `extract`.
            subjects: Whose each recording is.
            background: Recordings of other people, for classifiers that use a population.
            background_subjects: Whose each of those is. By default each is another person's.
        """
        if background_subjects is None:
            background_subjects = [str(index) for index in range(len(background))]
        elif len(background_subjects) and not len(background):
            log.warning("background_subjects has no effect without background")
        enrolment = self._enrolment(recordings, subjects)
        others = self._enrolment(background, background_subjects) if len(background) else None
        self._root = fitted(self._spec, enrolment, others)
        self.subjects_ = enrolment.subjects
        return self

    def score(self, recording: Recording | Template) -> Scores:
        """Score a probe against every enrolled subject, in the order of `subjects_`.

        Args:
            recording: The probe, or its features from `extract`.
        """
        if self._root is None:
            raise EcgbioError("nobody is enrolled; call `fit` first")
        return self._root.score(self._templates.make(recording))

    def _enrolment(
        self, recordings: Sequence[Recording | Template], subjects: Sequence[str]
    ) -> Enrolment:
        subjects = as_labels(subjects, "subjects")
        if not all(isinstance(subject, str) or as_text(subject) for subject in subjects):
            raise EcgbioError("a subject is missing; give a name or a number for each recording")
        if not len(recordings) or len(recordings) != len(subjects):
            raise EcgbioError(
                f"got {len(recordings)} recordings and {len(subjects)} subjects; "
                "give one subject for each of one or more recordings"
            )
        templates = [self._templates.make(recording) for recording in recordings]
        return Enrolment.of(templates, [str(subject) for subject in subjects])


def spec_of(pipeline: SpecLike | Spec | Pipeline, seed: int = 0) -> Spec:
    """Return the checked spec of anything that stands for a pipeline."""
    return pipeline._spec if isinstance(pipeline, Pipeline) else load_spec(pipeline, seed)
