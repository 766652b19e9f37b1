"""Running the chains of steps that lead from one recording to features."""

import json
import time
from typing import Any

import numpy as np

from ecgbio._pipeline.spec import Chain
from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.features import Features
from ecgbio._types.recording import Recording


class Runner:
    """A chain whose stages are built once."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.stages = [step.build() for step in chain]
        described = [json.dumps(step.as_data(), sort_keys=True) for step in chain]
        self.keys = ["|".join(described[: index + 1]) for index in range(len(chain))]


class Extraction:
    """One recording's way through any number of chains. A start that they share runs once."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording.replace(name="")
        self._done: dict[str, tuple[Any, float]] = {}

    def run(self, runner: Runner) -> tuple[Any, float]:
        """Return what a chain's last step gives, and the seconds that all its steps took."""
        result: Any = self._recording
        seconds = 0.0
        for step, stage, key in zip(runner.chain, runner.stages, runner.keys, strict=True):
            if key not in self._done:
                started = time.perf_counter()
                if step.kind == "extractor":
                    result = _checked_features(stage.extract(result), step.name)
                elif not isinstance(result := stage.process(result), Recording):
                    raise EcgbioError(f"the preprocessor {step.name} must return a Recording")
                self._done[key] = result, seconds + time.perf_counter() - started
            result, seconds = self._done[key]
        return result, seconds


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
