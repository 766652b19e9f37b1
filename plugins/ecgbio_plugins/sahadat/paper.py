"""Tables II and III of the paper, and its variant with PCA, over 100 random 80:20 splits."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ecgbio import Finding, Paper, Pipeline, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Outcome, Sample

# Table II: the down-sampling factor, the features, and the mean accuracy and its deviation in %.
_VARIANTS = [
    (25, "none", 52.3, 5.05),
    (None, "all", 71.2, 7.94),
    (25, "all", 77.85, 8.23),
    (15, "none", 81.1, 5.79),
    (15, "all", 84.55, 6.96),
    (10, "none", 82.55, 7.01),
    (10, "all", 88.6, 6.32),
    (5, "none", 89.6, 5.35),
    (5, "all", 91.95, 5.5),
    (1, "none", 93.2, 5.05),
    (1, "all", 97.9, 3.35),
    (None, "interval", 53.3, 9.02),
    (1, "interval", 94.7, 4.43),
    (None, "amplitude", 48.85, 7.03),
    (1, "amplitude", 95.45, 4.32),
]
_WITH_PCA = (90.85, 5.32)
# Table III and the text, in milliseconds. The table's testing times are not available.
_PCA = "template-pca-logreg"
_TIMES_MS: dict[str, tuple[float, float | None]] = {
    "10. template / 1, no features": (2537.1, None),
    "2. no template, all features": (2045, None),
    "11. template / 1, all features": (2497, None),
    _PCA: (2180.6, 1.2),
}
_PEOPLE, _RECORDS, _TRIAL_S, _SPLITS, _TESTED_SHARE = 10, 5, 10, 100, 0.2
_DATA = "ECG-ID as a stand-in, 10 people with 5 records each cut into 10 s trials, one beat a trial"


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
        findings, results = [], {}
        for name, pipeline, (mean, deviation) in _variants():
            results[name] = _over_splits(pipeline, trials, seed)
            ours = experiments.repeated(name, _DATA, "trials", results[name].accuracies)
            findings.append(replace(ours, paper=mean / 100, paper_deviation=deviation / 100))
            yield findings[-1]
        yield _plot_variants(findings)

        data = "Median CPU time of a split; the paper's is MATLAB's on a computer of 2014"
        for name, (training, testing) in _TIMES_MS.items():
            for measure, ours_ms, paper_ms in [
                ("training", results[name].training_ms, training),
                ("testing", results[name].testing_ms, testing),
            ]:
                yield Finding(name, data, measure, float(np.median(ours_ms)), paper_ms, unit="ms")


def _trials() -> list[Excerpt]:
    people = [own for own in experiments.by_subject("ecgid").values() if len(own) >= _RECORDS]
    records = [Excerpt.of(entry) for own in people[:_PEOPLE] for entry in own[:_RECORDS]]
    return [record.crop(start, start + _TRIAL_S) for record in records for start in (0, _TRIAL_S)]


def _variants() -> Iterator[tuple[str, Pipeline, Sequence[float]]]:
    """Yield each variant's name and pipeline, and the paper's mean and deviation."""
    for number, (factor, features, mean, deviation) in enumerate(_VARIANTS, 1):
        spec = experiments.with_parameters(
            "template-logreg", "extract", downsample=factor, features=features
        )
        template = f"template / {factor}" if factor else "no template"
        name = f"{number}. {template}, {'no' if features == 'none' else features} features"
        yield name, Pipeline(spec), (mean, deviation)
    yield _PCA, Pipeline(_PCA), _WITH_PCA


def _typical_beat(trial: Sample) -> Sample:
    """The paper lets any beat stand for a trial; this takes the one nearest the median."""
    values = trial.template[0].values
    return trial.rows(np.abs(values - np.median(values, axis=0)).sum(axis=1).argsort()[:1])


def _over_splits(pipeline: Pipeline, trials: Sequence[Excerpt], seed: int) -> _Splits:
    beats = [_typical_beat(own) for own in experiments.extracted(pipeline, trials) if own.template]
    subjects = np.array([beat.subject for beat in beats])
    rng, splits = np.random.default_rng(seed), _Splits()
    for _ in range(_SPLITS):
        is_tested = np.zeros(len(beats), bool)
        for subject in np.unique(subjects):
            own = rng.permutation(np.flatnonzero(subjects == subject))
            is_tested[own[: round(_TESTED_SHARE * len(own))]] = True
        training = [beats[i] for i in np.flatnonzero(~is_tested)]
        testing = [beats[i] for i in np.flatnonzero(is_tested)]

        started = time.process_time()
        experiments.enrolled(pipeline, training)
        trained = time.process_time()
        outcome = Outcome(pipeline, training, testing)
        splits.training_ms.append(1000 * (trained - started))
        splits.testing_ms.append(1000 * (time.process_time() - trained))
        splits.accuracies.append(outcome.recordings.rank1)
    return splits


def _plot_variants(findings: Sequence[Finding]) -> Plot:
    figure = experiments.figure(8, 5.5, f"Table II: mean and deviation over {_SPLITS} splits")
    axes, places = figure.subplots(), np.arange(len(findings))
    sides = {
        "Paper": ([(f.paper, f.paper_deviation) for f in findings], -0.15),
        "Ours, on ECG-ID": ([(f.ours, f.ours_deviation) for f in findings], 0.15),
    }
    for label, (rates, shift) in sides.items():
        means, deviations = 100 * np.array(rates).T
        axes.errorbar(means, places + shift, xerr=deviations, fmt="o", markersize=4, label=label)
    axes.set_yticks(places, [finding.experiment for finding in findings])
    axes.set(xlabel="Trials identified, %")
    axes.invert_yaxis()
    axes.legend()
    return Plot("variants", figure)
