"""A spec made runnable."""

from collections.abc import Callable, Sequence
from typing import Any

from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.nodes import Tree
from ecgbio._pipeline.parser import DEFAULT_PIPELINE, SpecLike, load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._system.threads import one_thread
from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.features import Scores
from ecgbio._types.recording import Recording


class Pipeline:
    """A method of recognition: fit it on enrolled people, then score probes against them.

    Args:
        spec: A pipeline's name, a YAML path, a mapping in the same form, or an extractor.
        seed: The seed of every stage whose spec sets none.

    Attributes:
        subjects_: After `fit`, the enrolled subjects in the order of the scores: sorted.
    """

    def __init__(self, spec: SpecLike = DEFAULT_PIPELINE, *, seed: int = 0) -> None:
        self._spec = load_spec(spec, seed)
        self._runners = [Runner(chain) for chain in self._spec.chains()]
        self._gate = self._spec.gate and Runner((self._spec.gate,))
        self._tree: Tree | None = None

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

    def extract(self, recording: Recording) -> Template:
        """Return a recording's features, one `Features` per extractor of the spec.

        `fit` and `score` take the result in place of the recording.
        """
        return self._extract(recording)

    def _extract(
        self, recording: Recording, after_gate: Callable[[Recording], None] | None = None
    ) -> Template:
        if not isinstance(recording, Recording):
            raise EcgbioError(
                f"expected a Recording, not {type(recording).__name__}; "
                "use ecgbio.read(path) or ecgbio.Recording(signal, fs)"
            )
        require_leads(self._spec, len(recording.leads))
        extraction = Extraction(recording)
        if after_gate and self._gate:
            after_gate(extraction.run(self._gate)[0])
        return tuple(extraction.run(runner)[0] for runner in self._runners)

    def fit(
        self,
        recordings: Sequence[Recording | Template],
        subjects: Sequence[str],
        *,
        background: Sequence[Recording | Template] = (),
        background_subjects: Sequence[str] | None = None,
    ) -> "Pipeline":
        """Enrol each recording as the subject at the same place.

        `background` holds other people, for classifiers that use a population. Unless
        `background_subjects` names them, each recording counts as one person.
        """
        if background_subjects is None:
            background_subjects = [str(index) for index in range(len(background))]
        enrolment = self._enrolment(recordings, subjects)
        others = self._enrolment(background, background_subjects) if len(background) else None
        self._tree, self.subjects_ = fitted(self._spec, enrolment, others), enrolment.subjects
        return self

    def score(self, recording: Recording | Template) -> Scores:
        """Score a probe against every enrolled subject."""
        if self._tree is None:
            raise EcgbioError("nobody is enrolled; call `fit` first")
        return self._tree.score(self._template(recording))

    def _template(self, recording: Recording | Template) -> Template:
        return recording if isinstance(recording, tuple) else self.extract(recording)

    def _enrolment(
        self, recordings: Sequence[Recording | Template], subjects: Sequence[str]
    ) -> Enrolment:
        if not len(recordings) or len(recordings) != len(subjects):
            raise EcgbioError(
                f"got {len(recordings)} recordings and {len(subjects)} subjects; "
                "give one subject for each of one or more recordings"
            )
        return Enrolment.of([self._template(r) for r in recordings], [str(s) for s in subjects])


def require_leads(spec: Spec, n_leads: int) -> None:
    if n_leads < spec.leads:
        raise UnusableSignal(f"{spec.leads} leads are needed, and the recording has {n_leads}")


def fitted(spec: Spec, enrolment: Enrolment, background: Enrolment | None) -> Tree:
    tree = Tree(spec.root)
    tree.attach(enrolment, background)
    with one_thread():
        tree.fit()
    return tree
