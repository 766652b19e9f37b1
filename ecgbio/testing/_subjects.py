"""Ways to put each kind of stage to work, so that one set of checks can judge them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from ecgbio._data.listing import data_root, entries
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._pipeline.nodes import build_node
from ecgbio._pipeline.parser import DEFAULT_GATE, load_spec
from ecgbio._pipeline.spec import NodeSpec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.stages import Fuser, overrides
from ecgbio._plugins.steps import Step, make_step
from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.features import Array, Features
from ecgbio._types.recording import Recording

N_PEOPLE = 4
_SPANS = np.column_stack([np.arange(12.0), np.arange(12.0) + 1])


class Broken(Exception):
    """What a check found."""


@cache
def _cohort(fs: float) -> list[Recording]:
    listed = entries(f"simulated:people={N_PEOPLE},days=1,records=1,seconds=16,leads=2,fs={fs}")
    return [entry.load() for entry in listed]


def _before(step: Step) -> list[Step]:
    """Return the steps that precede a stage in its plugin's first spec with it, or the usual."""
    for name in catalog().find(step.kind, step.name).plugin.provides.get("pipeline", []):
        try:
            chains = load_spec(name).chains()
        except EcgbioError:
            continue  # reported as a failure of that spec
        for chain in chains:
            for place, other in enumerate(chain):
                if other.stage is step.stage:
                    return list(chain[:place])
    usual = [DEFAULT_GATE, "bandpass", "qrs"] if step.kind == "extractor" else [DEFAULT_GATE]
    return [make_step("preprocessor", name, {}) for name in usual]


@dataclass
class OnSignals:
    """Runs a preprocessor or an extractor. Its inputs are recordings."""

    step: Step
    learn: bool = True

    def inputs(self, fs: float = 250) -> list[Any]:
        recordings = _cohort(fs)
        for step in _before(self.step):
            recordings = [step.build().process(recording) for recording in recordings]
        return [_writable(recording) for recording in recordings]

    def poor_inputs(self) -> dict[str, list[Any]]:
        good = self.inputs()[0]
        marks: dict[str, Any] = {"peaks_s": np.empty(0), "segments_s": np.empty((0, 2))}
        return {
            "a flat signal": [_writable(good.replace(signals=0 * good.signals, **marks))],
            "a signal of 0.3 s": [_writable(good.crop(0, 0.3).replace(**marks))],
        }

    def run(self, inputs: Sequence[Recording], backwards: bool = False) -> list[Array]:
        stage, step = self.step.build(), -1 if backwards else 1
        if self.step.kind == "preprocessor":
            results = [stage.process(recording) for recording in inputs[::step]][::step]
            if not all(isinstance(result, Recording) for result in results):
                raise Broken("`process` did not return a Recording")
            return [np.concatenate(arrays_of(result), axis=None) for result in results]
        features = [stage.extract(recording) for recording in inputs[::step]][::step]
        for own, recording in zip(features, inputs, strict=True):
            if not isinstance(own, Features) or not own.values.size:
                raise Broken("`extract` returned no rows, or something other than Features")
            starts, ends = own.spans_s.T
            if (
                starts.min() < -0.01
                or (ends < starts).any()
                or ends.max() > recording.seconds + 0.01
            ):
                raise Broken("the spans are not in seconds within the recording")
        if len({own.values.shape[1] for own in features}) > 1:
            raise Broken("recordings gave different numbers of features")
        if (
            self.learn
            and len(features) > 1
            and all(np.isfinite(own.values).all() for own in features)
        ):
            labels = np.repeat(np.arange(len(features)), [len(own) for own in features])
            stage.fit(np.concatenate([own.values for own in features]), labels)
            features = [own.with_values(stage.transform(own.values)) for own in features]
        return [own.values for own in features]


@dataclass
class OnRows:
    """Runs a projection, a classifier or a fuser. Each input is one person's rows."""

    step: Step

    def inputs(self, fs: float = 250) -> list[Any]:
        rng = np.random.default_rng(0)
        return [rng.random(8) + 0.05 * rng.random((len(_SPANS), 8)) for _ in range(N_PEOPLE)]

    def poor_inputs(self) -> dict[str, list[Any]]:
        return {
            "one row for each person": [rows[:2] for rows in self.inputs()],
            "rows that are all the same": [np.ones_like(rows) for rows in self.inputs()],
        }

    def run(self, inputs: Sequence[Array], backwards: bool = False) -> list[Array]:
        half, step = len(inputs[0]) // 2, -1 if backwards else 1
        probes = [rows[half:] for rows in inputs][::step]
        if self.step.kind == "fuser":
            return self._fused([rows[:half] for rows in inputs], probes)[::step]
        stage = self.step.build()
        values = np.concatenate([rows[:half] for rows in inputs])
        stage.fit(values, np.repeat(np.arange(len(inputs)), half))
        for place, rows in enumerate(inputs):  # lets the check see writes to the fitted rows
            rows[:half] = values[place * half : (place + 1) * half]
        scoring = self.step.kind == "classifier"
        results = [np.asarray((stage.score if scoring else stage.transform)(p)) for p in probes]
        for result in results:
            if (
                result.ndim != 2
                or len(result) != half
                or (scoring and result.shape[1] != len(inputs))
            ):
                raise Broken(f"{half} rows of {len(inputs)} subjects gave shape {result.shape}")
        return results[::step]

    def _fused(self, enrolled: Sequence[Array], probes: Sequence[Array]) -> list[Array]:
        def template(rows: Array) -> tuple[Features, ...]:
            spans = _SPANS[: len(rows)]
            return Features(rows, spans), Features(rows[::2, :3], spans[::2] + np.array([0, 0.5]))

        nearest = make_step("classifier", "nearest", {})
        joins = overrides(self.step.stage, Fuser, "join")
        leaf = NodeSpec(
            extract=make_step("extractor", "beat", {}), classify=None if joins else nearest
        )
        root = NodeSpec(fuse=self.step, branches=(leaf, leaf), classify=nearest if joins else None)
        enrolment = Enrolment.of([template(rows) for rows in enrolled], "abcd")
        tree = build_node(root, enrolment, None, count())
        tree.fit()
        return [np.vstack([s.values, s.total]) for s in map(tree.score, map(template, probes))]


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


def subject_for(step: Step) -> OnSignals | OnRows | OnData:
    if step.kind == "source":
        return OnData(step)
    return OnSignals(step) if step.kind in ("preprocessor", "extractor") else OnRows(step)
