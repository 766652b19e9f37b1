"""Ways to put each kind of stage to work, so that one set of checks can judge them all."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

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
_ROWS_EACH, _FEATURES = 12, 8
_NOISE = 0.05  # small beside the differences between people, so that any classifier can succeed


@cache
def _cohort(fs: float) -> list[Recording]:
    listed = entries(f"simulated:people={N_PEOPLE},days=1,records=1,seconds=16,leads=2,fs={fs}")
    return [entry.load() for entry in listed]


def recordings(preprocessors: Sequence[Step], fs: float) -> list[Recording]:
    """Return one preprocessed recording of each of a few people."""
    found = _cohort(fs)
    for step in preprocessors:
        found = list(map(step.build().process, found))
    return found


def rows_of_people(seed: int, n_people: int = N_PEOPLE) -> list[Array]:
    """Return each person's rows, which are positive and lie close together."""
    rng = np.random.default_rng(seed)
    shape = _ROWS_EACH, _FEATURES
    return [rng.random(_FEATURES) + _NOISE * rng.random(shape) for _ in range(n_people)]


def rows_of_extractor(chain: Chain) -> list[Array]:
    """Return each person's rows, half from each end of their recording."""
    runner, people = Runner(chain), []
    for recording in _cohort(250):
        middle = recording.seconds / 2
        halves = recording.crop(0, middle), recording.crop(middle, recording.seconds)
        rows = [Extraction(half).run(runner)[0].values for half in halves]
        people.append(np.vstack([np.resize(own, (_ROWS_EACH // 2, own.shape[1])) for own in rows]))
    return people


def _own_specs(step: Step) -> Iterator[Spec]:
    """Yield the specs of the plugin that a stage comes from."""
    for name in catalog().find(step.kind, step.name).plugin.provides.get("pipeline", []):
        with suppress(EcgbioError):  # it is reported as a failure of that spec
            yield load_spec(name)


def chain_before(classifier: Step) -> Chain | None:
    """Return the chain that feeds a classifier directly in one of its plugin's specs, if any."""
    for spec in _own_specs(classifier):
        root = spec.root
        is_direct = root.extract and not root.extract.untrained and not root.project
        if is_direct and root.classify and root.classify.stage is classifier.stage:
            return spec.chains()[0]
    return None


def steps_before(step: Step) -> list[Step]:
    """Return the steps that precede a stage in its plugin's first spec with it, or the usual."""
    for chain in (chain for spec in _own_specs(step) for chain in spec.chains()):
        for place, other in enumerate(chain):
            if other.stage is step.stage:
                return list(chain[:place])
    usual = [DEFAULT_GATE, "bandpass", "qrs"] if step.kind == "extractor" else [DEFAULT_GATE]
    return [make_step("preprocessor", name, {}) for name in usual]


class Broken(Exception):
    """What a check found."""


@dataclass
class OnSignals:
    """Runs a preprocessor or an extractor. Its inputs are recordings."""

    step: Step
    learn: bool = True

    @cached_property
    def _before(self) -> list[Step]:
        return steps_before(self.step)

    def inputs(self, fs: float = 250) -> list[Any]:
        return [_writable(recording) for recording in recordings(self._before, fs)]

    def poor_inputs(self) -> dict[str, list[Any]]:
        good = self.inputs()[0]
        marks: dict[str, Any] = {"peaks_s": np.empty(0), "segments_s": np.empty((0, 2))}
        return {
            "a flat signal": [_writable(good.replace(signals=0 * good.signals, **marks))],
            "a signal of 0.3 s": [_writable(good.crop(0, 0.3).replace(**marks))],
        }

    def run(self, inputs: Sequence[Recording], backwards: bool = False) -> list[Array]:
        stage, order = self.step.build(), -1 if backwards else 1
        if self.step.kind == "preprocessor":
            results = [stage.process(recording) for recording in inputs[::order]][::order]
            if not all(isinstance(result, Recording) for result in results):
                raise Broken("`process` did not return a Recording")
            return [np.concatenate(arrays_of(result), axis=None) for result in results]
        features = [stage.extract(recording) for recording in inputs[::order]][::order]
        for own, recording in zip(features, inputs, strict=True):
            _check_rows(own, recording)
        if len({own.values.shape[1] for own in features}) > 1:
            raise Broken("recordings gave different numbers of features")
        finite = all(np.isfinite(own.values).all() for own in features)
        if self.learn and len(features) > 1 and finite:
            labels = np.repeat(np.arange(len(features)), [len(own) for own in features])
            stage.fit(np.concatenate([own.values for own in features]), labels)
            features = [own.with_values(stage.transform(own.values)) for own in features]
        return [own.values for own in features]


def _check_rows(features: object, recording: Recording) -> None:
    if not isinstance(features, Features) or not features.values.size:
        raise Broken("`extract` returned no rows, or something other than Features")
    starts, ends = features.spans_s.T
    slack_s = 0.01
    if starts.min() < -slack_s or (ends < starts).any() or ends.max() > recording.seconds + slack_s:
        raise Broken("the spans are not in seconds within the recording")


@dataclass
class OnRows:
    """Runs a projection, a classifier or a fuser.

    Each input is one person's rows: the first half is enrolled, and the second is their probe.
    """

    step: Step

    @cached_property
    def _own_rows(self) -> list[Array] | None:
        """The rows of its own extractor, for a classifier that refuses any others."""
        try:
            self.fitted(rows_of_people(seed=0))
        except EcgbioError:
            if self.step.kind == "classifier" and (chain := chain_before(self.step)):
                return rows_of_extractor(chain)
        return None

    def inputs(self, fs: float = 250) -> list[Any]:
        return [rows.copy() for rows in self._own_rows or rows_of_people(seed=0)]

    def other_people(self) -> list[Array]:
        """Return the inputs of another split, in which each label means somebody else."""
        return self.inputs()[::-1] if self._own_rows else rows_of_people(seed=2)

    def poor_inputs(self) -> dict[str, list[Any]]:
        return {
            "one row for each person": [rows[:2] for rows in self.inputs()],
            "rows that are all the same": [np.ones_like(rows) for rows in self.inputs()],
        }

    def run(self, inputs: Sequence[Array], backwards: bool = False) -> list[Array]:
        half, order = len(inputs[0]) // 2, -1 if backwards else 1
        use = self.fitted(inputs)
        return [use(rows[half:]) for rows in inputs[::order]][::order]

    def fitted(self, inputs: Sequence[Array]) -> Any:
        """Fit a new instance, and return a function from a probe's rows to its result."""
        half = len(inputs[0]) // 2
        if self.step.kind == "fuser":
            return self._fitted_fusion([rows[:half] for rows in inputs])
        stage = self.step.build()
        values = np.concatenate([rows[:half] for rows in inputs])
        stage.fit(values, np.repeat(np.arange(len(inputs)), half))
        for place, rows in enumerate(inputs):  # lets a check see writes to the fitted rows
            rows[:half] = values[place * half : (place + 1) * half]
        scoring = self.step.kind == "classifier"

        def use(probe: Array) -> Array:
            result = np.asarray((stage.score if scoring else stage.transform)(probe))
            rows_fit = result.ndim == 2 and len(result) == len(probe)
            if not rows_fit or (scoring and result.shape[1] != len(inputs)):
                raise Broken(f"{half} rows of {len(inputs)} subjects gave shape {result.shape}")
            return result

        return use

    def _fitted_fusion(self, enrolled: Sequence[Array]) -> Any:
        nearest = make_step("classifier", "nearest", {})
        joins = overrides(self.step.stage, Fuser, "join")
        beat = make_step("extractor", "beat", {})
        leaf = NodeSpec(extract=beat, classify=None if joins else nearest)
        root = NodeSpec(fuse=self.step, branches=(leaf, leaf), classify=nearest if joins else None)
        names = [str(number) for number in range(len(enrolled))]
        enrolment = Enrolment.of(list(map(two_branches, enrolled)), names)
        node = fitted(Spec(self.step.name, "", "", 1, None, root), enrolment, None)

        def use(probe: Array) -> Array:
            scores = node.score(two_branches(probe))
            return np.vstack([scores.values, scores.total])

        return use


def two_branches(rows: Array) -> tuple[Features, Features]:
    """Return a template whose second branch has other spans and fewer features than its first."""
    spans = np.arange(len(rows))[:, None] + np.array([0.0, 1.0])
    return Features(rows, spans), Features(rows[::2, :3], spans[::2] + np.array([0, 0.5]))


@dataclass
class OnData:
    """Runs a source. It has no inputs, and gives its first recordings."""

    step: Step

    def inputs(self, fs: float = 250) -> list[Any]:
        return []

    def poor_inputs(self) -> dict[str, list[Any]]:
        return {}

    def run(self, inputs: Sequence[Any], backwards: bool = False) -> list[Array]:
        listed = list(self.step.build().entries(data_root().absolute()))
        if len({entry.key for entry in listed}) < len(listed):
            raise Broken("two entries have the same key")
        try:
            return [np.nan_to_num(entry.load().signals) for entry in listed[:3]]
        except UnusableSignal:
            return []


Rig = OnSignals | OnRows | OnData


def rig_for(step: Step) -> Rig:
    if step.kind == "source":
        return OnData(step)
    return OnSignals(step) if step.kind in ("preprocessor", "extractor") else OnRows(step)


def arrays_of(value: Recording | Array) -> list[Array]:
    if isinstance(value, Recording):
        return [a for a in (value.signals, value.peaks_s, value.segments_s) if a is not None]
    return [value]


def _writable(recording: Recording) -> Recording:
    """Return a copy whose arrays can be written, so that writing fails only its own check."""
    copy = recording.replace(name="")
    for name in ("signals", "peaks_s", "segments_s"):
        if (array := getattr(copy, name)) is not None:
            object.__setattr__(copy, name, array.copy())
    return copy
