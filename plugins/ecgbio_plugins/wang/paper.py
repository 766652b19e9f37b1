"""Section 5 of the paper: the feature comparison and the lag sweeps."""

from collections.abc import Iterator

import ecgbio
from ecgbio import Finding, Paper, Pipeline
from ecgbio_plugins.experiments import Labelled, by_subject, halves, identification, with_parameters

# Subject and heartbeat rates in percent, on PTB and on NSRDB.
_FEATURES = {
    "fiducial-temporal": ((84.61, 74.45), (100, 74.95)),
    "fiducial": ((100, 92.40), (100, 94.88)),
    "beat-pca": ((100, 95.55), (100, 98.48)),
    "beat-lda": ((100, 93.01), (100, 98.48)),
    "fiducial-pca-concat": ((100, 96.78), (100, 97.15)),
    "hierarchical": ((100, 98.90), (100, 99.43)),
}
_LAGS = range(60, 301, 30)
# Tables 3 and 4: the rate, the number of windows, and the subjects (of 13) and windows recognised.
_SWEEPS = (
    (
        1000,
        217,
        (11, 11, 11, 12, 12, 12, 13, 11, 12),
        (176, 173, 175, 189, 181, 186, 205, 174, 195),
    ),
    (128, 91, (13, 12, 11, 13, 12, 11, 8, 8, 8), (89, 69, 64, 66, 61, 56, 44, 43, 43)),
)
_PEOPLE = 13


def _ptb() -> tuple[str, Labelled, Labelled]:
    people = sorted(by_subject("ptb:healthy=true").values(), key=lambda own: len(own) < 2)[:_PEOPLE]
    gallery = [(own[0].subject, own[0].load()) for own in people]
    probes = [(own[1].subject, own[1].load()) for own in people if len(own) > 1]
    name = (
        f"PTB subset, lead I, {len(gallery)} healthy people enrolled, "
        f"{len(probes)} with a second record to probe"
    )
    return name, gallery, probes


def _nsrdb() -> tuple[str, Labelled, Labelled]:
    gallery, probes = halves(ecgbio.entries("nsrdb-15min"))
    return f"NSRDB subset, halves of 15-minute excerpts of {len(gallery)} people", gallery, probes


class Wang(Paper):
    """Wang, Agrafioti, Hatzinakos and Plataniotis 2008."""

    def findings(self, seed: int) -> Iterator[Finding]:
        for place, load in enumerate([_ptb, _nsrdb]):
            data, gallery, probes = load()
            for name, published in _FEATURES.items():
                rates = identification(Pipeline(name, seed=seed), gallery, probes)
                yield Finding(name, data, "subjects", rates.subject, published[place][0] / 100)
                yield Finding(
                    name, data, "beats", rates.row, published[place][1] / 100, rates.contingency
                )
            fs, n_windows, *counts = _SWEEPS[place]
            for lags, subjects, windows in zip(_LAGS, *counts, strict=True):
                spec = with_parameters("ac-dct", "extract", lags_s=lags / fs, fs=fs)
                rates = identification(Pipeline(spec), gallery, probes)
                name = f"ac-dct, {lags} lags"
                yield Finding(name, data, "subjects", rates.subject, subjects / _PEOPLE)
                yield Finding(name, data, "windows", rates.row, windows / n_windows)
