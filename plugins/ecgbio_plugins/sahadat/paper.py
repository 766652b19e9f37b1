"""Tables II and III of the paper, and its variant with PCA, over 100 random 80:20 splits."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ecgbio import Finding, Paper, Pipeline, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Outcome, Sample


class _Accuracy(NamedTuple):
    """The paper's mean accuracy over the splits and its standard deviation, both in percent."""

    mean: float
    deviation: float


class _Variant(NamedTuple):
    """A row of Table II: the parameters of the `template` extractor, and the paper's result."""

    downsample: int | None
    features: str
    published: _Accuracy


class _Times(NamedTuple):
    """The times that the paper gives for a variant."""

    training_ms: float
    testing_ms: float | None = None


_TABLE_II = [
    _Variant(25, "none", _Accuracy(52.3, 5.05)),
    _Variant(None, "all", _Accuracy(71.2, 7.94)),
    _Variant(25, "all", _Accuracy(77.85, 8.23)),
    _Variant(15, "none", _Accuracy(81.1, 5.79)),
    _Variant(15, "all", _Accuracy(84.55, 6.96)),
    _Variant(10, "none", _Accuracy(82.55, 7.01)),
    _Variant(10, "all", _Accuracy(88.6, 6.32)),
    _Variant(5, "none", _Accuracy(89.6, 5.35)),
    _Variant(5, "all", _Accuracy(91.95, 5.5)),
    _Variant(1, "none", _Accuracy(93.2, 5.05)),
    _Variant(1, "all", _Accuracy(97.9, 3.35)),
    _Variant(None, "interval", _Accuracy(53.3, 9.02)),
    _Variant(1, "interval", _Accuracy(94.7, 4.43)),
    _Variant(None, "amplitude", _Accuracy(48.85, 7.03)),
    _Variant(1, "amplitude", _Accuracy(95.45, 4.32)),
]
_PCA = "template-pca-logreg"
_PCA_ACCURACY = _Accuracy(90.85, 5.32)
# These come from Table III and the text. The table's testing times are not available.
_PUBLISHED_TIMES = {
    "10. template / 1, no features": _Times(training_ms=2537.1),
    "2. no template, all features": _Times(training_ms=2045),
    "11. template / 1, all features": _Times(training_ms=2497),
    _PCA: _Times(training_ms=2180.6, testing_ms=1.2),
}

_PEOPLE = 10
_RECORDS = 5  # of each person
_TRIAL_S = 10
_SPLITS = 100
_TESTED_SHARE = 0.2
_DATA = "ECG-ID as a stand-in, 10 people with 5 records each cut into 10 s trials, one beat a trial"
_MARKER_SHIFT = 0.15  # of a row of the plot, so that the paper's error bar and ours lie apart


@dataclass
class _Splits:
    """What each random split gave."""

    accuracies: list[float] = field(default_factory=list)
    training_ms: list[float] = field(default_factory=list)
    testing_ms: list[float] = field(default_factory=list)


class Sahadat(Paper):
    """Sahadat, Jacobs and Morshed 2014: templates and features by logistic regression."""

    def findings(self, seed: int) -> Iterator[Finding | Plot]:
        trials = _trials()
        findings, splits_of_variant = [], {}
        for name, pipeline, published in _variants():
            splits = _over_splits(pipeline, trials, seed)
            finding = replace(
                experiments.repeated(name, _DATA, "trials", splits.accuracies),
                paper=published.mean / 100,
                paper_deviation=published.deviation / 100,
            )
            splits_of_variant[name] = splits
            findings.append(finding)
            yield finding
        yield _plot_variants(findings)

        for name, times in _PUBLISHED_TIMES.items():
            splits = splits_of_variant[name]
            yield _timing(name, "training", splits.training_ms, times.training_ms)
            yield _timing(name, "testing", splits.testing_ms, times.testing_ms)


def _timing(name: str, measure: str, ours_ms: Sequence[float], paper_ms: float | None) -> Finding:
    data = "Median CPU time of a split; the paper's is MATLAB's on a computer of 2014"
    return Finding(name, data, measure, float(np.median(ours_ms)), paper_ms, unit="ms")


def _trials() -> list[Excerpt]:
    """Cut two trials from each of the first records of the first people who have enough."""
    everybody = experiments.by_subject("ecgid").values()
    people = [entries for entries in everybody if len(entries) >= _RECORDS]
    trials = []
    for entries in people[:_PEOPLE]:
        for entry in entries[:_RECORDS]:
            record = Excerpt.of(entry)
            trials += [record.crop(0, _TRIAL_S), record.crop(_TRIAL_S, 2 * _TRIAL_S)]
    return trials


def _variants() -> Iterator[tuple[str, Pipeline, _Accuracy]]:
    """Yield each variant's name and pipeline, and the paper's accuracy."""
    for number, variant in enumerate(_TABLE_II, start=1):
        spec = experiments.with_parameters(
            "template-logreg", "extract", downsample=variant.downsample, features=variant.features
        )
        template = f"template / {variant.downsample}" if variant.downsample else "no template"
        features = "no" if variant.features == "none" else variant.features
        yield f"{number}. {template}, {features} features", Pipeline(spec), variant.published
    yield _PCA, Pipeline(_PCA), _PCA_ACCURACY


def _typical_beat(trial: Sample) -> Sample:
    """Keep the beat nearest the median. The paper lets any beat stand for a trial."""
    values = trial.features.values
    distances = np.abs(values - np.median(values, axis=0)).sum(axis=1)
    return trial.rows(distances.argsort()[:1])


def _over_splits(pipeline: Pipeline, trials: Sequence[Excerpt], seed: int) -> _Splits:
    """Train and test a pipeline on each random split of the trials, and time both steps."""
    samples = experiments.usable(experiments.extracted(pipeline, trials))
    beats = [_typical_beat(sample) for sample in samples]
    rng = np.random.default_rng(seed)
    splits = _Splits()
    for _ in range(_SPLITS):
        training, testing = _random_split(beats, rng)
        started_at = time.process_time()
        experiments.enrolled(pipeline, training)
        trained_at = time.process_time()
        outcome = Outcome(pipeline, training, testing)
        tested_at = time.process_time()
        splits.training_ms.append(1000 * (trained_at - started_at))
        splits.testing_ms.append(1000 * (tested_at - trained_at))
        splits.accuracies.append(outcome.recordings.rank1)
    return splits


def _random_split(
    beats: list[Sample], rng: np.random.Generator
) -> tuple[list[Sample], list[Sample]]:
    """Return the beats to train on, and those to test: the same share of each person's."""
    subjects = np.array([beat.subject for beat in beats])
    is_tested = np.zeros(len(beats), bool)
    for subject in np.unique(subjects):
        indices = rng.permutation(np.flatnonzero(subjects == subject))
        n_tested = round(_TESTED_SHARE * len(indices))
        is_tested[indices[:n_tested]] = True
    training = [beats[index] for index in np.flatnonzero(~is_tested)]
    testing = [beats[index] for index in np.flatnonzero(is_tested)]
    return training, testing


def _plot_variants(findings: Sequence[Finding]) -> Plot:
    figure = experiments.figure(8, 5.5, f"Table II: mean and deviation over {_SPLITS} splits")
    axes = figure.subplots()
    places = np.arange(len(findings))

    def draw(label: str, rates: Sequence[tuple[float | None, float | None]], shift: float) -> None:
        means, deviations = 100 * np.array(rates).T
        axes.errorbar(means, places + shift, xerr=deviations, fmt="o", markersize=4, label=label)

    published = [(finding.paper, finding.paper_deviation) for finding in findings]
    ours = [(finding.ours, finding.ours_deviation) for finding in findings]
    draw("Paper", published, -_MARKER_SHIFT)
    draw("Ours, on ECG-ID", ours, _MARKER_SHIFT)
    axes.set_yticks(places, [finding.experiment for finding in findings])
    axes.set(xlabel="Trials identified, %")
    axes.invert_yaxis()
    axes.legend()
    return Plot("variants", figure)
