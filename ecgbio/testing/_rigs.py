"""Ways to put each kind of stage to work, so that one set of checks can judge them all."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from ecgbio._data.data_sets import data_root, entries
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.parser import DEFAULT_GATE, load_spec
from ecgbio._pipeline.spec import Chain, NodeSpec, Spec
from ecgbio._pipeline.tree import fitted
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.stages import Fuser, overrides
from ecgbio._plugins.steps import Step, make_step
from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.features import Array, Features
from ecgbio._types.recording import Recording

N_PEOPLE = 4
USUAL_FS = 250
_ROWS_EACH = 12
_FEATURES = 8
_NOISE = 0.05  # small beside the differences between people, so that any classifier can succeed
_SPAN_SLACK_S = 0.01  # how far a row's span may reach outside its recording
_ENTRIES_LOADED = 3  # of a source

_Input = TypeVar("_Input")
_Output = TypeVar("_Output")

ProbeFunction = Callable[[Array], Array]
"""A fitted stage, as a function from a probe's rows to its result."""


@cache
def _cohort(fs: float) -> list[Recording]:
    listed = entries(f"simulated:people={N_PEOPLE},days=1,records=1,seconds=16,leads=2,fs={fs}")
    return [entry.load() for entry in listed]


def recordings(preprocessors: Sequence[Step], fs: float) -> list[Recording]:
    """Return one preprocessed recording of each of a few people."""
    cohort = _cohort(fs)
    for step in preprocessors:
        cohort = list(map(step.build().process, cohort))
    return cohort


def rows_of_people(seed: int, n_people: int = N_PEOPLE) -> list[Array]:
    """Return each person's rows, which are positive and lie close together."""
    rng = np.random.default_rng(seed)
    shape = _ROWS_EACH, _FEATURES
    return [rng.random(_FEATURES) + _NOISE * rng.random(shape) for _ in range(n_people)]


def rows_of_extractor(chain: Chain) -> list[Array]:
    """Return each person's rows, half from each end of their recording."""
    runner = Runner(chain)

    def rows_of_half(half: Recording) -> Array:
        rows = Extraction(half).run(runner)[0].values
        return np.resize(rows, (_ROWS_EACH // 2, rows.shape[1]))  # repeats them if they are few

    people = []
    for recording in _cohort(USUAL_FS):
        middle_s = recording.seconds / 2
        halves = recording.crop(0, middle_s), recording.crop(middle_s, recording.seconds)
        people.append(np.vstack([rows_of_half(half) for half in halves]))
    return people


def _specs_of_plugin(step: Step) -> Iterator[Spec]:
    """Yield the specs of the plugin that a stage comes from."""
    plugin = catalog().find(step.kind, step.name).plugin
    for name in plugin.provides.get("pipeline", []):
        with suppress(EcgbioError):  # it is reported as a failure of that spec
            yield load_spec(name)


def chain_before(classifier: Step) -> Chain | None:
    """Return the chain that feeds a classifier directly in one of its plugin's specs, if any."""
    for spec in _specs_of_plugin(classifier):
        root = spec.root
        is_direct = root.extract and not root.extract.untrained and not root.project
        if is_direct and root.classify and root.classify.stage is classifier.stage:
            return spec.chains()[0]
    return None


def steps_before(step: Step) -> list[Step]:
    """Return the steps that precede a stage in its plugin's first spec with it, or the usual."""
    for spec in _specs_of_plugin(step):
        for chain in spec.chains():
            for place, other in enumerate(chain):
                if other.stage is step.stage:
                    return list(chain[:place])
    usual = [DEFAULT_GATE, "bandpass", "qrs"] if step.kind == "extractor" else [DEFAULT_GATE]
    return [make_step("preprocessor", name, {}) for name in usual]


def spec_around(step: Step, root: NodeSpec) -> Spec:
    """Return a spec without a gate that serves only to put one step to work."""
    return Spec(name=step.name, description="", citation="", leads=1, gate=None, root=root)


def _map(
    function: Callable[[_Input], _Output], inputs: Sequence[_Input], *, backwards: bool
) -> list[_Output]:
    """Return the results in the order of the inputs, even if the last was computed first."""
    if not backwards:
        return [function(value) for value in inputs]
    results = [function(value) for value in reversed(inputs)]
    return results[::-1]


class BrokenContract(Exception):
    """A stage does not keep the contract. The message says what a check found."""


@dataclass
class SignalRig:
    """Runs a preprocessor or an extractor. Its inputs are recordings.

    Attributes:
        step: The stage to run.
        learn: Whether an extractor is also fitted to its rows, and transforms them.
    """

    step: Step
    learn: bool = True

    @cached_property
    def _preprocessors(self) -> list[Step]:
        return steps_before(self.step)

    def inputs(self, fs: float = USUAL_FS) -> list[Any]:
        return [_writable(recording) for recording in recordings(self._preprocessors, fs)]

    def poor_inputs(self) -> dict[str, list[Any]]:
        good = self.inputs()[0]
        no_marks: dict[str, Any] = {"peaks_s": np.empty(0), "segments_s": np.empty((0, 2))}
        return {
            "a flat signal": [_writable(good.replace(signals=0 * good.signals, **no_marks))],
            "a signal of 0.3 s": [_writable(good.crop(0, 0.3).replace(**no_marks))],
        }

    def run(self, inputs: Sequence[Recording], *, backwards: bool = False) -> list[Array]:
        if self.step.kind == "preprocessor":
            return self._preprocess(inputs, backwards=backwards)
        return self._extract(inputs, backwards=backwards)

    def _preprocess(self, inputs: Sequence[Recording], *, backwards: bool) -> list[Array]:
        results = _map(self.step.build().process, inputs, backwards=backwards)
        if not all(isinstance(result, Recording) for result in results):
            raise BrokenContract("`process` did not return a Recording")
        return [np.concatenate(arrays_of(result), axis=None) for result in results]

    def _extract(self, inputs: Sequence[Recording], *, backwards: bool) -> list[Array]:
        stage = self.step.build()
        people = _map(stage.extract, inputs, backwards=backwards)
        for features, recording in zip(people, inputs, strict=True):
            _check_rows(features, recording)
        if len({features.values.shape[1] for features in people}) > 1:
            raise BrokenContract("recordings gave different numbers of features")
        are_finite = all(np.isfinite(features.values).all() for features in people)
        if self.learn and len(people) > 1 and are_finite:
            labels = np.repeat(np.arange(len(people)), [len(features) for features in people])
            stage.fit(np.concatenate([features.values for features in people]), labels)
            people = [features.with_values(stage.transform(features.values)) for features in people]
        return [features.values for features in people]


def _check_rows(features: object, recording: Recording) -> None:
    if not isinstance(features, Features) or not features.values.size:
        raise BrokenContract("`extract` returned no rows, or something other than Features")
    starts, ends = features.spans_s.T
    is_outside = starts.min() < -_SPAN_SLACK_S or ends.max() > recording.seconds + _SPAN_SLACK_S
    if is_outside or (ends < starts).any():
        raise BrokenContract("the spans are not in seconds within the recording")


@dataclass
class RowRig:
    """Runs a projection, a classifier or a fuser.

    Each input is one person's rows: the first half is enrolled, and the second is their probe.
    """

    step: Step

    @cached_property
    def _extractor_rows(self) -> list[Array] | None:
        """The rows of the extractor in its spec, if it is a classifier that refuses any others."""
        try:
            self.fitted(rows_of_people(seed=0))
        except EcgbioError:
            if self.step.kind == "classifier" and (chain := chain_before(self.step)):
                return rows_of_extractor(chain)
        return None

    def inputs(self, fs: float = USUAL_FS) -> list[Any]:
        people = self._extractor_rows or rows_of_people(seed=0)
        return [rows.copy() for rows in people]

    def other_people(self) -> list[Array]:
        """Return the inputs of another split, in which each label means somebody else."""
        return self.inputs()[::-1] if self._extractor_rows else rows_of_people(seed=2)

    def poor_inputs(self) -> dict[str, list[Any]]:
        return {
            "one row for each person": [rows[:2] for rows in self.inputs()],  # and one to probe
            "rows that are all the same": [np.ones_like(rows) for rows in self.inputs()],
        }

    def run(self, inputs: Sequence[Array], *, backwards: bool = False) -> list[Array]:
        half = len(inputs[0]) // 2
        probes = [rows[half:] for rows in inputs]
        return _map(self.fitted(inputs), probes, backwards=backwards)

    def fitted(self, inputs: Sequence[Array]) -> ProbeFunction:
        """Fit a new instance, and return a function from a probe's rows to its result."""
        half = len(inputs[0]) // 2
        if self.step.kind == "fuser":
            return self._fitted_fusion([rows[:half] for rows in inputs])
        stage = self.step.build()
        values = np.concatenate([rows[:half] for rows in inputs])
        stage.fit(values, np.repeat(np.arange(len(inputs)), half))
        for place, rows in enumerate(inputs):  # lets a check see writes to the fitted rows
            rows[:half] = values[place * half : (place + 1) * half]
        is_classifier = self.step.kind == "classifier"

        def use(probe: Array) -> Array:
            method = stage.score if is_classifier else stage.transform
            result = np.asarray(method(probe))
            rows_fit = result.ndim == 2 and len(result) == len(probe)
            if not rows_fit or (is_classifier and result.shape[1] != len(inputs)):
                raise BrokenContract(
                    f"{half} rows of {len(inputs)} subjects gave shape {result.shape}"
                )
            return result

        return use

    def _fitted_fusion(self, enrolled: Sequence[Array]) -> ProbeFunction:
        nearest = make_step("classifier", "nearest", {})
        beat = make_step("extractor", "beat", {})
        if overrides(self.step.stage, Fuser, "join"):  # it fuses features, before the classifier
            leaf = NodeSpec(extract=beat)
            root = NodeSpec(fuse=self.step, branches=(leaf, leaf), classify=nearest)
        else:
            leaf = NodeSpec(extract=beat, classify=nearest)
            root = NodeSpec(fuse=self.step, branches=(leaf, leaf))
        names = [str(number) for number in range(len(enrolled))]
        enrolment = Enrolment.of(list(map(two_branches, enrolled)), names)
        node = fitted(spec_around(self.step, root), enrolment, None)

        def use(probe: Array) -> Array:
            scores = node.score(two_branches(probe))
            return np.vstack([scores.values, scores.total])

        return use


def two_branches(rows: Array) -> tuple[Features, Features]:
    """Return a template whose second branch has other spans and fewer features than its first."""
    spans = np.arange(len(rows))[:, None] + np.array([0.0, 1.0])
    longer_spans = spans[::2] + np.array([0, 0.5])
    return Features(rows, spans), Features(rows[::2, :3], longer_spans)


@dataclass
class SourceRig:
    """Runs a source. It has no inputs, and gives its first recordings."""

    step: Step

    def inputs(self, fs: float = USUAL_FS) -> list[Any]:
        return []

    def poor_inputs(self) -> dict[str, list[Any]]:
        return {}

    def run(self, inputs: Sequence[Any], *, backwards: bool = False) -> list[Array]:
        listed = list(self.step.build().entries(data_root().absolute()))
        if len({entry.key for entry in listed}) < len(listed):
            raise BrokenContract("two entries have the same key")
        try:
            return [np.nan_to_num(entry.load().signals) for entry in listed[:_ENTRIES_LOADED]]
        except UnusableSignal:
            return []


Rig = SignalRig | RowRig | SourceRig
"""Each rig makes ordinary `inputs` and `poor_inputs`, and can `run` a new instance on them."""


def rig_for(step: Step) -> Rig:
    if step.kind == "source":
        return SourceRig(step)
    if step.kind in ("preprocessor", "extractor"):
        return SignalRig(step)
    return RowRig(step)


def arrays_of(value: Recording | Array) -> list[Array]:
    if isinstance(value, Recording):
        arrays = value.signals, value.peaks_s, value.segments_s
        return [array for array in arrays if array is not None]
    return [value]


def _writable(recording: Recording) -> Recording:
    """Return a copy whose arrays can be written, so that writing fails only its own check."""
    copy = recording.replace(name="")
    for name in ("signals", "peaks_s", "segments_s"):
        if (array := getattr(copy, name)) is not None:
            object.__setattr__(copy, name, array.copy())
    return copy
