"""Section 5 of the paper: the comparison of features, the LDA's dimension and the lag sweeps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import ecgbio
from ecgbio import Finding, Paper, Pipeline, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Sample
from ecgbio_plugins.wang import figures

_PEOPLE = 13
_LAGS = range(60, 301, 30)
# Subject and heartbeat rates in percent.
_FEATURES: dict[str, dict[str, tuple[float, float]]] = {
    "fiducial-temporal": {"PTB": (84.61, 74.45), "NSRDB": (100, 74.95)},
    "fiducial": {"PTB": (100, 92.40), "NSRDB": (100, 94.88)},
    "beat-pca": {"PTB": (100, 95.55), "NSRDB": (100, 98.48)},
    "beat-lda": {"PTB": (100, 93.01), "NSRDB": (100, 98.48)},
    "fiducial-pca-concat": {"PTB": (100, 96.78), "NSRDB": (100, 97.15)},
    "hierarchical": {"PTB": (100, 98.90), "NSRDB": (100, 99.43)},
}
# Tables 3 and 4: the subjects and the windows recognised at each number of lags.
_SUBJECTS = {
    "PTB": (11, 11, 11, 12, 12, 12, 13, 11, 12),
    "NSRDB": (13, 12, 11, 13, 12, 11, 8, 8, 8),
}
_WINDOWS = {
    "PTB": (176, 173, 175, 189, 181, 186, 205, 174, 195),
    "NSRDB": (89, 69, 64, 66, 61, 56, 44, 43, 43),
}
_ALL_WINDOWS = {"PTB": 217, "NSRDB": 91}
_FS = {"PTB": 1000, "NSRDB": 128}
_BEST_PTB_LAGS = 240


@dataclass(frozen=True)
class _Data:
    name: str
    description: str
    gallery: list[Excerpt]
    probes: list[Excerpt]


class Wang(Paper):
    """Wang, Agrafioti, Hatzinakos and Plataniotis 2008: fiducial features, beats and AC/DCT."""

    def findings(self, seed: int) -> Iterator[Finding | Plot]:
        sets = [_ptb(), _nsrdb()]
        beats: dict[str, list[Finding]] = {data.name: [] for data in sets}
        windows: dict[str, list[Finding]] = {data.name: [] for data in sets}
        dimensions = {}
        for data in sets:
            for by_subject, by_beat in _features(data, seed):
                yield from (by_subject, by_beat)
                beats[data.name].append(by_beat)
            dimensions[data.name] = _lda_search(data)
            yield from _best_dimensions(data, *dimensions[data.name])
            for by_subject, by_window in _lag_sweep(data):
                yield from (by_subject, by_window)
                windows[data.name].append(by_window)

        pipeline = Pipeline("fiducial")
        rows = {own.name: experiments.extracted(pipeline, own.gallery) for own in sets}
        yield figures.classes(rows)
        yield figures.comparison(beats)
        pipeline = _ac_dct("PTB", _BEST_PTB_LAGS)
        yield figures.coefficients(experiments.extracted(pipeline, sets[0].gallery))
        yield figures.lda_dimensions(dimensions)
        yield figures.lags(_LAGS, windows)


def _ptb() -> _Data:
    people = experiments.by_subject("ptb:healthy=true").values()
    chosen = sorted(people, key=lambda own: len(own) < 2)[:_PEOPLE]  # those with two records first
    gallery = [Excerpt.of(own[0]) for own in chosen]
    probes = [Excerpt.of(own[1]) for own in chosen if len(own) > 1]
    description = (
        f"PTB subset, lead I, {len(gallery)} healthy people enrolled, "
        f"{len(probes)} with a second record to probe"
    )
    return _Data("PTB", description, gallery, probes)


def _nsrdb() -> _Data:
    gallery, probes = experiments.halves(ecgbio.entries("nsrdb-15min"))
    description = f"NSRDB subset, halves of 15-minute excerpts of {len(gallery)} people"
    return _Data("NSRDB", description, gallery, probes)


def _features(data: _Data, seed: int) -> Iterator[tuple[Finding, Finding]]:
    for name, published in _FEATURES.items():
        outcome = experiments.run(Pipeline(name, seed=seed), data.gallery, data.probes)
        subjects, beats = (percent / 100 for percent in published[data.name])
        contingency = outcome.rows.contingency.tolist()
        yield (
            Finding(name, data.description, "subjects", outcome.recordings.rank1, subjects),
            Finding(name, data.description, "beats", outcome.rows.rank1, beats, contingency),
        )


def _lda_search(data: _Data) -> tuple[list[float], list[float]]:
    """Return the rate of beats at each dimension: within the enrolment, and on the probes."""
    pipeline = Pipeline("beat-lda")
    gallery, probes = (experiments.extracted(pipeline, own) for own in (data.gallery, data.probes))
    early, late = _halved(gallery)
    within, on_probes = [], []
    for components in range(1, len(early)):
        lda = Pipeline(pipeline.spec | {"project": [{"lda": {"components": components}}]})
        within.append(experiments.tested(lda, early, late).rows.rank1)
        on_probes.append(experiments.tested(lda, gallery, probes).rows.rank1)
    return within, on_probes


def _halved(samples: Sequence[Sample]) -> tuple[list[Sample], list[Sample]]:
    """Return each sample's earlier beats, and the later ones that overlap none of those."""
    usable = [sample for sample in samples if sample.template]
    early = [sample.rows(slice(len(sample.template[0]) // 2)) for sample in usable]
    pairs = zip(early, usable, strict=True)
    return early, [whole.rows(~experiments.overlapping([first], [whole])) for first, whole in pairs]


def _best_dimensions(data: _Data, within: list[float], on_probes: list[float]) -> list[Finding]:
    """The paper does not say what its search looked at, so both ways are reported."""
    published = _FEATURES["beat-lda"][data.name][1] / 100
    findings = []
    for rates, how in [(within, "the enrolment"), (on_probes, "the probes (optimistic)")]:
        best = rates.index(max(rates))
        name = f"beat-lda, {best + 1} dimensions, chosen on {how}"
        findings.append(Finding(name, data.description, "beats", on_probes[best], published))
    return findings


def _ac_dct(data: str, lags: int) -> Pipeline:
    fs = _FS[data]
    return Pipeline(experiments.with_parameters("ac-dct", "extract", lags_s=lags / fs, fs=fs))


def _lag_sweep(data: _Data) -> Iterator[tuple[Finding, Finding]]:
    for lags, subjects, windows in zip(
        _LAGS, _SUBJECTS[data.name], _WINDOWS[data.name], strict=True
    ):
        outcome = experiments.run(_ac_dct(data.name, lags), data.gallery, data.probes)
        name, description = f"ac-dct, {lags} lags", data.description
        by_window = windows / _ALL_WINDOWS[data.name]
        yield (
            Finding(name, description, "subjects", outcome.recordings.rank1, subjects / _PEOPLE),
            Finding(name, description, "windows", outcome.rows.rank1, by_window),
        )
