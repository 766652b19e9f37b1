"""What the papers' reproductions share."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import ecgbio
from ecgbio import Array, Entry, Pipeline, Recording, UnusableSignal
from ecgbio_plugins.signal.quality import assess

Labelled = list[tuple[str, Recording]]


def by_subject(data: str) -> dict[str, list[Entry]]:
    people: dict[str, list[Entry]] = {}
    for entry in ecgbio.entries(data):
        people.setdefault(entry.subject, []).append(entry)
    return people


def halves(entries: Iterable[Entry], longest_s: float = 900) -> tuple[Labelled, Labelled]:
    """Split each recording's start in two, after any calibration pulses that it opens with."""
    first, second = [], []
    for entry in entries:
        recording = entry.load().crop(0, longest_s)
        dropped = assess(recording.signal, recording.fs).dropped
        start = max((end for _, end, why in dropped if why == "calibration pulses"), default=0)
        middle = (start + recording.seconds) / 2
        first.append((entry.subject, recording.crop(start, middle)))
        second.append((entry.subject, recording.crop(middle, recording.seconds)))
    return first, second


def extracted(pipeline: Pipeline, recordings: Labelled) -> list[tuple[str, Any]]:
    """Return the features of the recordings that are usable."""
    found = []
    for subject, recording in recordings:
        with contextlib.suppress(UnusableSignal):
            found.append((subject, pipeline.extract(recording)))
    return found


def with_parameters(pipeline: str, key: str, **parameters: Any) -> dict[str, Any]:
    """Return a pipeline's spec with some parameters of its `extract` or `classify` changed."""
    spec = Pipeline(pipeline).spec
    [(name, own)] = spec[key].items()
    return spec | {key: {name: own | parameters}}


@dataclass
class Rates:
    """Identification by recording (an unusable one is a miss) and by row."""

    subject: float
    row: float
    contingency: list[list[int]]


def identification(pipeline: Pipeline, gallery: Labelled, probes: Labelled) -> Rates:
    subjects, templates = zip(*extracted(pipeline, gallery), strict=True)
    pipeline.fit(templates, subjects)
    names = sorted({subject for subject, _ in gallery})
    columns = np.array([names.index(subject) for subject in pipeline.subjects_])
    counts, right = np.zeros((len(names), len(names)), int), 0
    for subject, template in extracted(pipeline, probes):
        scores = pipeline.score(template)
        np.add.at(counts[names.index(subject)], columns[scores.values.argmax(axis=1)], 1)
        right += pipeline.subjects_[int(scores.total.argmax())] == subject
    return Rates(right / len(probes), np.trace(counts) / counts.sum(), counts.tolist())


def row_scores(pipeline: Pipeline, probes: Sequence[tuple[str, Any]]) -> tuple[Array, Array]:
    """Return the scores of every row of the probes, and a mask of the genuine ones."""
    scores = [pipeline.score(template).values for _, template in probes]
    owners = np.repeat([subject for subject, _ in probes], [len(own) for own in scores])
    return np.vstack(scores), owners[:, None] == np.array(pipeline.subjects_)
