"""The paper's EER against the number of training segments, on heart sounds and on ECGs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import ecgbio
from ecgbio import Finding, Paper, Pipeline
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Outcome, Sample, eer_of

# Table 1 gives the EER for each number of training segments.
_PUBLISHED_EERS = {20: 0.3667, 25: 0.0326, 30: 0.0152, 35: 0.0097}
_MOST_TRAINING = max(_PUBLISHED_EERS)
_MIN_SEGMENTS = 40  # so that some are left to test
_SEGMENT_EER = "EER of segments"
_AVERAGED_EER = "EER, each person's segments averaged"


class Ste(Paper):
    """The paper on STE and zero-crossing segmentation, autocorrelation and an SVM."""

    def findings(self, seed: int) -> Iterator[Finding]:
        sounds = [Excerpt.of(entry) for entry in ecgbio.entries("cinc2016:normal=true")]
        data = "CinC 2016 normal heart sounds (the paper's own data, which it calls ECG)"
        yield from _table_1(sounds, data, seed)
        yield from _wide_band(sounds, seed)
        ecgs = [Excerpt.of(entries[0]) for entries in experiments.by_subject("ptb").values()]
        yield from _table_1(ecgs, "PTB subset as an ECG stand-in, lead I, one record each", seed)


def _table_1(recordings: Sequence[Excerpt], data: str, seed: int) -> Iterator[Finding]:
    """Measure the EER of segments for each row of the table, and of averages for the last row."""
    pipeline = Pipeline("ste-ac-svm")
    people = _shuffled(_people(pipeline, recordings), seed)
    for count, published in _PUBLISHED_EERS.items():
        training, testing = split_apart(people, count)
        outcome = experiments.tested(pipeline, training, testing)
        name = f"{count} training segments, {len(people)} people"
        yield Finding(name, data, _SEGMENT_EER, eer_of(outcome.rows), published)
        if count == _MOST_TRAINING:
            yield Finding(name, data, _AVERAGED_EER, eer_of(outcome.recordings))


def _wide_band(sounds: Sequence[Excerpt], seed: int) -> Iterator[Finding]:
    """Measure what the paper's band costs on heart sounds, and what leakage would add."""
    pipeline = Pipeline(_spec_for_sounds())
    people = _people(pipeline, sounds)
    shuffled = _shuffled(people, seed)
    data = (
        f"The same sounds with a band to 450 Hz and an LDA (not in the paper), "
        f"{_MOST_TRAINING} training segments, {len(people)} people"
    )
    training, testing = split_apart(shuffled, _MOST_TRAINING)
    outcomes = {"random training segments": experiments.tested(pipeline, training, testing)}

    rest = [person.rows(slice(_MOST_TRAINING, None)) for person in shuffled]
    leaking = experiments.overlapping(training, rest).mean()
    name = f"the same with leakage: {leaking:.0%} of test segments overlap a training segment"
    outcomes[name] = Outcome(pipeline, training, rest, allow_overlap=True)

    early, late = split_apart(people, _MOST_TRAINING)
    outcomes["the first segments train"] = experiments.tested(pipeline, early, late)

    for name, outcome in outcomes.items():
        yield Finding(name, data, _SEGMENT_EER, eer_of(outcome.rows))
        yield Finding(name, data, _AVERAGED_EER, eer_of(outcome.recordings))


def _spec_for_sounds() -> dict[str, Any]:
    """Widen the paper's band, which was chosen for ECGs. Heart sounds lie mostly above it."""
    spec = Pipeline("ste-ac-svm").spec
    band = {"bandpass": {"low_hz": 1, "high_hz": 450, "order": 7}}
    segmentation = spec["preprocess"][-1]
    return spec | {
        "preprocess": [band, {"resample": {"fs": 1000}}, segmentation],
        "extract": {"segment-ac": {"lags_s": 0.1}},
        "project": [{"lda": {"shrinkage": 1e-6}}],
    }


def _people(pipeline: Pipeline, recordings: Sequence[Excerpt]) -> list[Sample]:
    """Return the segments of each recording that has enough. A recording stands for a person."""
    samples = experiments.usable(experiments.extracted(pipeline, recordings))
    return [sample for sample in samples if len(sample.features) >= _MIN_SEGMENTS]


def _shuffled(people: Sequence[Sample], seed: int) -> list[Sample]:
    """Put each person's segments in a random order."""
    rng = np.random.default_rng(seed)
    return [person.rows(rng.permutation(len(person.features))) for person in people]


def split_apart(people: Sequence[Sample], count: int) -> tuple[list[Sample], list[Sample]]:
    """Train on each person's first `count` rows, and test on the others that overlap none of them.

    Segments are widened, so neighbours share samples. Somebody with no such row is not tested.
    """
    training = [person.rows(slice(count)) for person in people]
    testing = []
    for person, trained in zip(people, training, strict=True):
        apart = ~experiments.overlapping([trained], [person])
        if apart.any():
            testing.append(person.rows(apart))
    return training, testing
