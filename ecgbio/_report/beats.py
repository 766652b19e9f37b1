"""The beats of people who are taken for each other. They are health data, shown only on request."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._evaluation.tally import Tally
from ecgbio._pipeline.pipeline import Pipeline
from ecgbio._report.charts import Axis, Chart, ticks_at
from ecgbio._report.details import most_confused
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

_PAIRS_SHOWN = 6
_HALF_BEAT_MS = 400
# The same plain view for all pipelines, whatever features they use.
_BEATS = {
    "name": "beats",
    "preprocess": [{"bandpass": {"low_hz": 1, "high_hz": 40}}, "qrs"],
    "extract": {"beat": {"before_s": _HALF_BEAT_MS / 1000, "after_s": _HALF_BEAT_MS / 1000}},
    "classify": "nearest",
}


@dataclass(frozen=True)
class Recordings:
    """Where the report finds the beats of people who are confused.

    Attributes:
        enrolled: Returns a recording that a person was enrolled with.
        probe: Returns the probe that has a key of `Fold.keys`.
    """

    enrolled: Callable[[str], Recording]
    probe: Callable[[str], Recording]


def confused_beats(tallies: Sequence[Tally], recordings: Recordings) -> list[Chart]:
    """Overlay a missed probe's median beat on its owner's and on that of the person who won."""
    pipeline = Pipeline(_BEATS)
    charts: list[Chart] = []
    for pair, _ in most_confused(tallies)[:_PAIRS_SHOWN]:
        person, rival = pair
        key = next(tally.examples[pair] for tally in tallies if pair in tally.examples)
        try:
            beats = {
                f"{person}, enrolled": _median_beat(pipeline, recordings.enrolled(person)),
                f"{rival}, enrolled": _median_beat(pipeline, recordings.enrolled(rival)),
                f"{person}, probe {key}": _median_beat(pipeline, recordings.probe(key)),
            }
        except EcgbioError as error:
            log.warning("the beats of %s and %s cannot be shown: %s", person, rival, error)
            continue
        stem = f"confused-beats-{len(charts) + 1}"
        charts.append(_overlay(stem, f"{person} taken for {rival}", beats))
    return charts


def _median_beat(pipeline: Pipeline, recording: Recording) -> Array:
    """Return a recording's median beat, scaled to its peak."""
    median = np.median(pipeline.extract(recording)[0].values, axis=0)
    return median / (np.abs(median).max() or 1)


def _overlay(stem: str, title: str, beats: Mapping[str, Array]) -> Chart:
    time = Axis("Time from the R peak, ms", ticks_at(np.linspace(-_HALF_BEAT_MS, _HALF_BEAT_MS, 5)))
    amplitude = Axis("Amplitude over its peak", ticks_at(np.linspace(-1, 1, 5)))
    chart = Chart(stem, title, time, amplitude)
    for number, (name, values) in enumerate(beats.items()):
        times_ms = np.linspace(-_HALF_BEAT_MS, _HALF_BEAT_MS, len(values), endpoint=False)
        chart.add(number, name, times_ms, values)
    return chart
