"""Section 9 of the paper: one threshold for everybody against personal ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import ecgbio
from ecgbio import Finding, Paper, Pipeline
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Outcome, Sample, eer_of

_ONE_THRESHOLD_EER, _ALIGNED_EER = 0.32, 0.14  # the paper's figures 4 and 5
_CARD_FMR = 0.01  # a gallery's default


class _Samples(NamedTuple):
    """The recordings of ECG-ID, by the part that they play.

    Attributes:
        population: Everything of the people who came on only one day.
        gallery: The first day of the other people.
        probes: The later days of those people.
    """

    population: list[Sample]
    gallery: list[Sample]
    probes: list[Sample]


class Agrafioti(Paper):
    """Agrafioti, Gao and Hatzinakos 2011: AC/LDA with one threshold and with personal ones."""

    def findings(self, seed: int) -> Iterator[Finding]:
        samples = _samples()
        yield from _shared_and_personal_thresholds(samples)
        yield from _cards(samples)


def _samples() -> _Samples:
    population, gallery, probes = [], [], []
    for entries in experiments.by_subject("ecgid").values():
        first_day, last_day = entries[0].date, entries[-1].date
        if last_day == first_day:
            population += entries
        else:
            gallery += [entry for entry in entries if entry.date == first_day]
            probes += [entry for entry in entries if entry.date != first_day]
    pipeline = Pipeline("ac-lda")

    def extracted(entries: Sequence[ecgbio.Entry]) -> list[Sample]:
        return experiments.extracted(pipeline, map(Excerpt.of, entries))

    return _Samples(extracted(population), extracted(gallery), extracted(probes))


def _count_people(samples: Sequence[Sample]) -> int:
    return len({sample.subject for sample in samples})


def _shared_and_personal_thresholds(samples: _Samples) -> Iterator[Finding]:
    """Measure the EER with one threshold, and with two ways of setting personal ones."""
    data = (
        f"ECG-ID as a stand-in, {_count_people(samples.population)} one-day people as the "
        f"population, {_count_people(samples.gallery)} probed on later days"
    )
    shared = _outcome(samples, personal=False)
    yield Finding("one threshold", data, "EER of windows", eer_of(shared.rows), _ONE_THRESHOLD_EER)

    name = "personal thresholds aligned on the test curves (not deployable)"
    yield Finding(name, data, "mean EER of windows", _mean_personal_eer(shared), _ALIGNED_EER)

    personal = _outcome(samples, personal=True)
    name = "personal thresholds from enrolment alone"
    yield Finding(name, data, "EER of windows", eer_of(personal.rows))


def _outcome(samples: _Samples, *, personal: bool) -> Outcome:
    spec = experiments.with_parameters("ac-lda", "classify", personal=personal)
    pipeline = experiments.enrolled(Pipeline(spec), samples.gallery, samples.population)
    return Outcome(pipeline, samples.gallery + samples.population, samples.probes)


def _mean_personal_eer(outcome: Outcome) -> float:
    """Return the mean of each person's EER, at the threshold that suits that person's probes."""
    scores, owners = outcome.row_scores()
    rates = [
        eer_of(ecgbio.evaluate_scores(scores[:, [column]], [subject], owners))
        for column, subject in enumerate(outcome.subjects)
        if subject in owners
    ]
    return float(np.mean(rates))


def _cards(samples: _Samples) -> Iterator[Finding]:
    """Measure the false match and non-match rates when each person is alone in a gallery."""
    genuine_accepted: list[bool] = []
    impostor_accepted: list[bool] = []
    for subject in sorted({sample.subject for sample in samples.gallery}):
        enrolment = [sample for sample in samples.gallery if sample.subject == subject]
        with TemporaryDirectory() as folder:
            card = ecgbio.Gallery(Path(folder, "card.db"), "ac-lda")
            card.enroll_many((subject, sample.template) for sample in experiments.usable(enrolment))
            for probe in samples.probes:
                decisions = genuine_accepted if probe.subject == subject else impostor_accepted
                decisions.append(_is_accepted(card, subject, probe))

    data = f"ECG-ID, the same {_count_people(samples.gallery)} people, each alone on a card"
    name = f"shipped population, threshold set at enrolment for an FMR of {_CARD_FMR:.0%}"
    yield Finding(name, data, "FMR of recordings", float(np.mean(impostor_accepted)))
    yield Finding(name, data, "FNMR of recordings", 1 - float(np.mean(genuine_accepted)))


def _is_accepted(card: ecgbio.Gallery, subject: str, probe: Sample) -> bool:
    if not probe.template:
        return False
    return bool(card.verify(subject, probe.template, fmr=_CARD_FMR))
