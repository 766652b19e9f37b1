"""Running the chains of steps that lead from one recording to features."""

import time
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, UnusableSignal, kept_warnings, log
from ecgbio._types.features import Features
from ecgbio._types.recording import Recording


class Runner:
    """A chain whose stages are built once.

    Attributes:
        chain: The steps.
        stages: An instance of each step's stage.
        prefixes: For each step, a key for the chain up to and including it.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.stages = [step.build() for step in chain]
        self.prefixes = list(accumulate(step.identity for step in chain))


class ChainResult(NamedTuple):
    """What a chain's last step gave, and the seconds that all its steps took."""

    output: Any
    seconds: float


class Extraction:
    """Runs chains on one recording. Chains with a common prefix compute it once.

    No stage knows the recording's name, so what stages warn of is kept for the caller to report.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording.replace(name="")
        self._results: dict[str, ChainResult] = {}  # by `Runner.prefixes`, as the warnings are
        self._warnings: dict[str, list[str]] = {}

    def run(self, runner: Runner) -> ChainResult:
        """Run those steps of a chain that have not run yet."""
        result = ChainResult(self._recording, 0.0)
        for step, stage, prefix in zip(runner.chain, runner.stages, runner.prefixes, strict=True):
            if prefix not in self._results:
                started = time.perf_counter()
                with kept_warnings() as warnings:
                    self._warnings[prefix] = warnings
                    output = _run_step(step, stage, result.output)
                seconds = result.seconds + time.perf_counter() - started
                self._results[prefix] = ChainResult(output, seconds)
            result = self._results[prefix]
        return result

    def template(self, runners: Iterable[Runner]) -> Template:
        """Return the features from some chains, each of which ends in an extractor."""
        return tuple(self.run(runner).output for runner in runners)

    def warnings(self, *runners: Runner) -> list[str]:
        """Return what the steps of these chains have warned of, without repeats."""
        texts: list[str] = []
        for runner in runners:
            for prefix in runner.prefixes:
                texts += self._warnings.get(prefix, [])
        return list(dict.fromkeys(texts))


class TemplateOfPipeline(Template):
    """A template that knows what made it.

    Attributes:
        pipeline: That pipeline's name.
        recipe: Its `Spec.recipe`.
    """

    pipeline = ""
    recipe = ""


class TemplateMaker:
    """Turns recordings into the templates of one spec."""

    def __init__(self, spec: Spec) -> None:
        spec.require_trained()
        self.spec = spec
        self._recipe = spec.recipe()
        self._runners = [Runner(chain) for chain in spec.chains()]
        self._gate = Runner((spec.gate,)) if spec.gate else None

    def make(
        self,
        recording: Recording | Template,
        after_gate: Callable[[Recording], None] | None = None,
        warn: Callable[[str], None] = log.warning,
    ) -> Template:
        """Return a recording's template. One that is a template already is returned as it is.

        `after_gate` is shown the recording as the gate marked it, and may raise to refuse it.
        `warn` is told each warning of a stage, with the recording's name.
        """
        if isinstance(recording, TemplateOfPipeline) and recording.recipe not in ("", self._recipe):
            raise EcgbioError(
                f"these features come from {recording.pipeline}, whose steps or weights are not "
                f"those of this {self.spec.name}; give the recording itself, or extract them again "
                "with this pipeline, which for a gallery is `gallery.pipeline`"
            )
        if isinstance(recording, tuple):
            return recording
        if not isinstance(recording, Recording):
            raise EcgbioError(
                f"expected a Recording, not {type(recording).__name__}; "
                "use ecgbio.read(path) or ecgbio.Recording(signal, fs)"
            )
        require_leads(self.spec, len(recording.leads))
        extraction = Extraction(recording)
        try:
            if after_gate and self._gate:
                after_gate(extraction.run(self._gate).output)
            template = TemplateOfPipeline(extraction.template(self._runners))
        finally:
            for text in extraction.warnings(*self._runners):
                warn(f"{recording.name or 'the signal'}: {text}")
        template.pipeline = self.spec.name
        template.recipe = self._recipe
        return template


def require_leads(spec: Spec, n_leads: int) -> None:
    """Refuse a recording with fewer leads than the spec needs."""
    if n_leads < spec.leads:
        raise UnusableSignal(f"{spec.leads} leads are needed, and the recording has {n_leads}")


def _run_step(step: Step, stage: Any, recording: Recording) -> Recording | Features:
    if step.kind == "extractor":
        return _checked_features(stage.extract(recording), step.name)
    processed = stage.process(recording)
    if not isinstance(processed, Recording):
        raise EcgbioError(f"the preprocessor {step.name} must return a Recording")
    return processed


def _checked_features(features: object, name: str) -> Features:
    if not isinstance(features, Features):
        raise EcgbioError(
            f"the extractor {name} must return ecgbio.Features, not {type(features).__name__}"
        )
    if not features.values.size:
        raise UnusableSignal(f"the extractor {name} found nothing to measure")
    if not np.isfinite(features.values).all():
        raise UnusableSignal(f"the extractor {name} gave values that are not finite")
    # One memory layout, wherever the rows come from, so that sums round alike.
    return features.with_values(np.ascontiguousarray(features.values))
