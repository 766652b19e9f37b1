"""Running the chains of steps that lead from one recording to features."""

import time
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._types.errors import EcgbioError, UnusableSignal, kept_warnings, log
from ecgbio._types.features import Features
from ecgbio._types.recording import Recording


class Runner:
    """A chain whose stages are built once."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.stages = [step.build() for step in chain]
        self.prefixes = list(accumulate(step.identity for step in chain))


class Extraction:
    """Runs chains on one recording. Chains with a common prefix compute it once.

    No stage knows the recording's name, so what stages warn of is kept for the caller to report.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording.replace(name="")
        self._done: dict[str, tuple[Any, float]] = {}
        self._warnings: dict[str, list[str]] = {}

    def run(self, runner: Runner) -> tuple[Any, float]:
        """Return what a chain's last step gives, and the seconds that all its steps took."""
        result: Any = self._recording
        seconds = 0.0
        for step, stage, key in zip(runner.chain, runner.stages, runner.prefixes, strict=True):
            if key not in self._done:
                started = time.perf_counter()
                with kept_warnings() as self._warnings[key]:
                    if step.kind == "extractor":
                        result = _checked_features(stage.extract(result), step.name)
                    elif not isinstance(result := stage.process(result), Recording):
                        raise EcgbioError(f"the preprocessor {step.name} must return a Recording")
                self._done[key] = result, seconds + time.perf_counter() - started
            result, seconds = self._done[key]
        return result, seconds

    def warnings(self, *runners: Runner) -> list[str]:
        """Return what the steps of these chains have warned of."""
        keys = (key for runner in runners for key in runner.prefixes)
        return list(dict.fromkeys(text for key in keys for text in self._warnings.get(key, ())))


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
        self.spec, self._recipe = spec, spec.recipe()
        self._runners = [Runner(chain) for chain in spec.chains()]
        self._gate = spec.gate and Runner((spec.gate,))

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
                after_gate(extraction.run(self._gate)[0])
            made = TemplateOfPipeline(extraction.run(runner)[0] for runner in self._runners)
        finally:
            for text in extraction.warnings(*self._runners):
                warn(f"{recording.name or 'the signal'}: {text}")
        made.pipeline, made.recipe = self.spec.name, self._recipe
        return made


def require_leads(spec: Spec, n_leads: int) -> None:
    if n_leads < spec.leads:
        raise UnusableSignal(f"{spec.leads} leads are needed, and the recording has {n_leads}")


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
