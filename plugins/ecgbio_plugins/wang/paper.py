"""Section 5 of the paper: the comparison of features, the LDA's dimension and the lag sweeps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import ecgbio
from ecgbio import Finding, Paper, Pipeline, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Sample
from ecgbio_plugins.wang import figures


class _Rates(NamedTuple):
    """The shares of the subjects and of the heartbeats that the paper identifies, in percent."""

    subjects: float
    beats: float


class _LagTable(NamedTuple):
    """The paper's results of AC/DCT on one data set.

    Attributes:
        fs: The data set's sampling rate in Hz, at which the lags are counted.
        n_windows: How many windows the paper tested.
        subjects: How many subjects it recognised at each of `_LAGS`.
        windows: How many windows it recognised at each of `_LAGS`.
    """

    fs: int
    n_windows: int
    subjects: tuple[int, ...]
    windows: tuple[int, ...]


_PEOPLE = 13
_PUBLISHED_RATES = {
    "fiducial-temporal": {"PTB": _Rates(84.61, 74.45), "NSRDB": _Rates(100, 74.95)},
    "fiducial": {"PTB": _Rates(100, 92.40), "NSRDB": _Rates(100, 94.88)},
    "beat-pca": {"PTB": _Rates(100, 95.55), "NSRDB": _Rates(100, 98.48)},
    "beat-lda": {"PTB": _Rates(100, 93.01), "NSRDB": _Rates(100, 98.48)},
    "fiducial-pca-concat": {"PTB": _Rates(100, 96.78), "NSRDB": _Rates(100, 97.15)},
    "hierarchical": {"PTB": _Rates(100, 98.90), "NSRDB": _Rates(100, 99.43)},
}
# Tables 3 and 4.
_LAGS = range(60, 301, 30)
_LAG_TABLES = {
    "PTB": _LagTable(
        fs=1000,
        n_windows=217,
        subjects=(11, 11, 11, 12, 12, 12, 13, 11, 12),
        windows=(176, 173, 175, 189, 181, 186, 205, 174, 195),
    ),
    "NSRDB": _LagTable(
        fs=128,
        n_windows=91,
        subjects=(13, 12, 11, 13, 12, 11, 8, 8, 8),
        windows=(89, 69, 64, 66, 61, 56, 44, 43, 43),
    ),
}
_BEST_PTB_LAGS = 240


@dataclass(frozen=True)
class _DataSet:
    """The recordings that stand for one of the paper's two data sets."""

    name: str
    description: str
    gallery: list[Excerpt]
    probes: list[Excerpt]


class Wang(Paper):
    """Wang, Agrafioti, Hatzinakos and Plataniotis 2008: fiducial features, beats and AC/DCT."""

    def findings(self, seed: int) -> Iterator[Finding | Plot]:
        ptb, nsrdb = _ptb(), _nsrdb()
        beats: dict[str, list[Finding]] = {}
        windows: dict[str, list[Finding]] = {}
        searches: dict[str, figures.LdaSearch] = {}
        for data in (ptb, nsrdb):
            beats[data.name], windows[data.name] = [], []
            for by_subject, by_beat in _compare_features(data, seed):
                yield from (by_subject, by_beat)
                beats[data.name].append(by_beat)
            searches[data.name] = _lda_search(data)
            yield from _best_dimensions(data, searches[data.name])
            for by_subject, by_window in _lag_sweep(data):
                yield from (by_subject, by_window)
                windows[data.name].append(by_window)

        fiducial = Pipeline("fiducial")
        yield figures.classes(
            {data.name: experiments.extracted(fiducial, data.gallery) for data in (ptb, nsrdb)}
        )
        yield figures.comparison(beats)
        yield figures.coefficients(experiments.extracted(_ac_dct(ptb, _BEST_PTB_LAGS), ptb.gallery))
        yield figures.lda_dimensions(searches)
        yield figures.lags(_LAGS, windows)


def _ptb() -> _DataSet:
    people = experiments.by_subject("ptb:healthy=true").values()
    returning = [entries for entries in people if len(entries) > 1]
    seen_once = [entries for entries in people if len(entries) == 1]
    chosen = (returning + seen_once)[:_PEOPLE]
    gallery = [Excerpt.of(entries[0]) for entries in chosen]
    probes = [Excerpt.of(entries[1]) for entries in returning[:_PEOPLE]]
    description = (
        f"PTB subset, lead I, {len(gallery)} healthy people enrolled, "
        f"{len(probes)} with a second record to probe"
    )
    return _DataSet("PTB", description, gallery, probes)


def _nsrdb() -> _DataSet:
    gallery, probes = experiments.halves(ecgbio.entries("nsrdb-15min"))
    description = f"NSRDB subset, halves of 15-minute excerpts of {len(gallery)} people"
    return _DataSet("NSRDB", description, gallery, probes)


def _compare_features(data: _DataSet, seed: int) -> Iterator[tuple[Finding, Finding]]:
    """Yield, for each set of features, the shares of subjects and of beats that it identifies."""
    for name, rates in _PUBLISHED_RATES.items():
        outcome = experiments.run(Pipeline(name, seed=seed), data.gallery, data.probes)
        published = rates[data.name]
        by_subject = Finding(
            name, data.description, "subjects", outcome.recordings.rank1, published.subjects / 100
        )
        by_beat = Finding(
            name,
            data.description,
            "beats",
            outcome.rows.rank1,
            published.beats / 100,
            contingency=outcome.rows.contingency.tolist(),
        )
        yield by_subject, by_beat


def _lda_search(data: _DataSet) -> figures.LdaSearch:
    """Try every number of dimensions that an LDA of these people can have."""
    pipeline = Pipeline("beat-lda")
    gallery = experiments.extracted(pipeline, data.gallery)
    probes = experiments.extracted(pipeline, data.probes)
    early, late = _halved(gallery)
    n_people = len(early)
    within_enrolment, on_probes = [], []
    for components in range(1, n_people):
        lda = Pipeline(pipeline.spec | {"project": [{"lda": {"components": components}}]})
        within_enrolment.append(experiments.tested(lda, early, late).rows.rank1)
        on_probes.append(experiments.tested(lda, gallery, probes).rows.rank1)
    return figures.LdaSearch(within_enrolment, on_probes)


def _halved(samples: Sequence[Sample]) -> tuple[list[Sample], list[Sample]]:
    """Return each sample's earlier beats, and the later ones that overlap none of those."""
    early, late = [], []
    for sample in experiments.usable(samples):
        first_half = sample.rows(slice(len(sample.features) // 2))
        apart = ~experiments.overlapping([first_half], [sample])
        early.append(first_half)
        late.append(sample.rows(apart))
    return early, late


def _best_dimensions(data: _DataSet, search: figures.LdaSearch) -> Iterator[Finding]:
    """Choose the dimension in two ways, as the paper does not say what its search looked at."""
    published = _PUBLISHED_RATES["beat-lda"][data.name].beats / 100
    ways = {"the enrolment": search.within_enrolment, "the probes (optimistic)": search.on_probes}
    for chosen_on, rates in ways.items():
        best = rates.index(max(rates))
        name = f"beat-lda, {best + 1} dimensions, chosen on {chosen_on}"
        yield Finding(name, data.description, "beats", search.on_probes[best], published)


def _ac_dct(data: _DataSet, lags: int) -> Pipeline:
    fs = _LAG_TABLES[data.name].fs
    return Pipeline(experiments.with_parameters("ac-dct", "extract", lags_s=lags / fs, fs=fs))


def _lag_sweep(data: _DataSet) -> Iterator[tuple[Finding, Finding]]:
    """Yield, for each number of lags, the shares of subjects and of windows that are identified."""
    table = _LAG_TABLES[data.name]
    for lags, subjects, windows in zip(_LAGS, table.subjects, table.windows, strict=True):
        outcome = experiments.run(_ac_dct(data, lags), data.gallery, data.probes)
        name = f"ac-dct, {lags} lags"
        by_subject = Finding(
            name, data.description, "subjects", outcome.recordings.rank1, subjects / _PEOPLE
        )
        by_window = Finding(
            name, data.description, "windows", outcome.rows.rank1, windows / table.n_windows
        )
        yield by_subject, by_window
