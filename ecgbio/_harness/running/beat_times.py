"""Getting the times of each recording's beats, by which copies are found, as a pipeline would."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._plugins.stages import Extractor
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import UnusableSignal
from ecgbio._types.features import Features
from ecgbio._types.recording import Recording


@dataclass
class BeatTimes(Extractor):
    """One row for each beat that the gate marked, which holds its time."""

    def extract(self, recording: Recording) -> Features:
        if recording.peaks_s is None:
            raise UnusableSignal("no beats are marked")
        return Features(recording.peaks_s[:, None], np.column_stack([recording.peaks_s] * 2))


def shipped_gate(specs: Sequence[Spec]) -> Step | None:
    """Return a gate that some of these pipelines run anyway, and that is known to mark beats."""
    return next((spec.gate for spec in specs if spec.gate and spec.gate.is_ours), None)


def beat_times(gate: Step | None) -> Spec:
    """Return a spec that gives beat times. It costs nothing beside a pipeline with this gate."""
    times = Step("extractor", "beat-times", BeatTimes, {})
    return Spec("beat times", "", "", 1, gate, NodeSpec(extract=times))
