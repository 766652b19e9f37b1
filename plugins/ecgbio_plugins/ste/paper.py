"""The paper's EER against the number of training segments, on heart sounds and on ECGs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import ecgbio
from ecgbio import Finding, Paper, Pipeline, equal_error_rate
from ecgbio_plugins.experiments import Labelled, by_subject, extracted, row_scores

_PUBLISHED = {20: 0.3667, 25: 0.0326, 30: 0.0152, 35: 0.0097}
_MIN_SEGMENTS = 40


def _pooled(pipeline: Pipeline, tested: Sequence[tuple[str, Any]]) -> float:
    scores = np.array([pipeline.score(template).total for _, template in tested])
    genuine = np.array([subject for subject, _ in tested])[:, None] == np.array(pipeline.subjects_)
    return equal_error_rate(scores[genuine], scores[~genuine])


def _curve(
    name: str, spec: Any, data: str, recordings: Labelled, seed: int, published: bool
) -> Iterator[Finding]:
    pipeline = Pipeline(spec)
    people = [
        (s, rows) for s, (rows,) in extracted(pipeline, recordings) if len(rows) >= _MIN_SEGMENTS
    ]
    rng = np.random.default_rng(seed)
    people = [(subject, rows[rng.permutation(len(rows))]) for subject, rows in people]
    for count, paper in _PUBLISHED.items():
        pipeline.fit([(rows[:count],) for _, rows in people], [subject for subject, _ in people])
        tested = [(subject, (rows[count:],)) for subject, rows in people]
        scores, genuine = row_scores(pipeline, tested)
        rate = equal_error_rate(scores[genuine], scores[~genuine])
        experiment = f"{name}{count} training segments, {len(people)} people"
        yield Finding(experiment, data, "EER of segments", rate, paper if published else None)
    yield Finding(
        experiment, data, "EER, each person's segments averaged", _pooled(pipeline, tested)
    )


class Ste(Paper):
    """The paper on STE and zero-crossing segmentation, autocorrelation and an SVM."""

    def findings(self, seed: int) -> Iterator[Finding]:
        sounds = [(entry.subject, entry.load()) for entry in ecgbio.entries("cinc2016:normal=true")]
        data = "CinC 2016 normal heart sounds (the paper's own data, which it calls ECG)"
        yield from _curve("", "ste-ac-svm", data, sounds, seed, published=True)

        # Heart sounds lie mostly above the paper's band, which was chosen for ECGs.
        spec = Pipeline("ste-ac-svm").spec
        spec["preprocess"] = [
            {"bandpass": {"low_hz": 1, "high_hz": 450, "order": 7}},
            {"resample": {"fs": 1000}},
            "ste-segments",
        ]
        spec["extract"] = {"segment-ac": {"lags_s": 0.1}}
        spec["project"] = [{"lda": {"shrinkage": 1e-6}}]
        yield from _curve("band to 450 Hz and LDA: ", spec, data, sounds, seed, published=False)

        ecgs = [(own[0].subject, own[0].load()) for own in by_subject("ptb").values()]
        yield from _curve(
            "",
            "ste-ac-svm",
            "PTB subset as an ECG stand-in, lead I, one record each",
            ecgs,
            seed,
            published=True,
        )
