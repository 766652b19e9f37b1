"""Table II of the paper, and its variant with PCA, each over 100 random 80:20 splits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecgbio import Features, Finding, Paper, Pipeline
from ecgbio_plugins.experiments import Labelled, by_subject, extracted, with_parameters

# The down-sampling factor, the features and the mean accuracy in percent.
_VARIANTS = [
    (25, "none", 52.3),
    (None, "all", 71.2),
    (25, "all", 77.85),
    (15, "none", 81.1),
    (15, "all", 84.55),
    (10, "none", 82.55),
    (10, "all", 88.6),
    (5, "none", 89.6),
    (5, "all", 91.95),
    (1, "none", 93.2),
    (1, "all", 97.9),
    (None, "interval", 53.3),
    (1, "interval", 94.7),
    (None, "amplitude", 48.85),
    (1, "amplitude", 95.45),
]
_PEOPLE, _RECORDS, _TRIAL_S, _SPLITS = 10, 5, 10, 100
_DATA = "ECG-ID as a stand-in, 10 people with 5 records each cut into 10 s trials, one beat a trial"


def _typical(rows: Features) -> Features:
    """The paper lets any beat stand for a trial; this takes the one nearest the median."""
    return rows[np.abs(rows.values - np.median(rows.values, axis=0)).sum(axis=1).argsort()[:1]]


def _accuracy(spec: Any, trials: Labelled, seed: int) -> float:
    pipeline, rng = Pipeline(spec), np.random.default_rng(seed)
    usable = extracted(pipeline, trials)
    subjects = np.array([subject for subject, _ in usable])
    beats = [(_typical(rows),) for _, (rows,) in usable]
    right = []
    for _ in range(_SPLITS):
        own = (np.flatnonzero(subjects == subject) for subject in np.unique(subjects))
        tested = np.concatenate(
            [rng.permutation(places)[: round(len(places) / 5)] for places in own]
        )
        trained = np.setdiff1d(np.arange(len(beats)), tested)
        pipeline.fit([beats[i] for i in trained], subjects[trained].tolist())
        right += [
            pipeline.subjects_[int(pipeline.score(beats[i]).total.argmax())] == subjects[i]
            for i in tested
        ]
    return float(np.mean(right))


class Sahadat(Paper):
    """Sahadat, Jacobs and Morshed 2014."""

    def findings(self, seed: int) -> Iterator[Finding]:
        people = [own for own in by_subject("ecgid").values() if len(own) >= _RECORDS][:_PEOPLE]
        trials = [
            (entry.subject, entry.load().crop(start, start + _TRIAL_S))
            for own in people
            for entry in own[:_RECORDS]
            for start in (0, _TRIAL_S)
        ]
        for number, (factor, features, published) in enumerate(_VARIANTS, 1):
            spec = with_parameters(
                "template-logreg", "extract", downsample=factor, features=features
            )
            template = f"template / {factor}" if factor else "no template"
            name = f"{number}. {template}, {'no' if features == 'none' else features} features"
            yield Finding(name, _DATA, "trials", _accuracy(spec, trials, seed), published / 100)
        yield Finding(
            "template-pca-logreg",
            _DATA,
            "trials",
            _accuracy("template-pca-logreg", trials, seed),
            0.9085,
        )
