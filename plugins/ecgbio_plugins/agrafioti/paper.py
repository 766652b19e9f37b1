"""Section 9 of the paper: one threshold for everybody against personal ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ecgbio
from ecgbio import Finding, Paper, Pipeline
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Outcome, Sample, eer_of

_ONE_THRESHOLD_EER, _ALIGNED_EER = 0.32, 0.14  # the paper's figures 4 and 5
_CARD_FMR = 0.01  # a gallery's default


class Agrafioti(Paper):
    """Agrafioti, Gao and Hatzinakos 2011: AC/LDA with one threshold and with personal ones."""

    def findings(self, seed: int) -> Iterator[Finding]:
        population, gallery, probes = _samples()
        counts = [len({sample.subject for sample in group}) for group in (population, gallery)]
        data = (
            f"ECG-ID as a stand-in, {counts[0]} one-day people as the population, "
            f"{counts[1]} probed on later days"
        )

        def outcome(personal: bool) -> Outcome:
            spec = experiments.with_parameters("ac-lda", "classify", personal=personal)
            pipeline = experiments.enrolled(Pipeline(spec), gallery, population)
            return Outcome(pipeline, gallery + population, probes)

        shared = outcome(personal=False)
        name = "one threshold"
        yield Finding(name, data, "EER of windows", eer_of(shared.rows), _ONE_THRESHOLD_EER)
        name = "personal thresholds aligned on the test curves (not deployable)"
        yield Finding(name, data, "mean EER of windows", _mean_own_eer(shared), _ALIGNED_EER)
        name = "personal thresholds from enrolment alone"
        yield Finding(name, data, "EER of windows", eer_of(outcome(personal=True).rows))

        data = f"ECG-ID, the same {counts[1]} people, each alone on a card"
        name = f"shipped population, threshold set at enrolment for an FMR of {_CARD_FMR:.0%}"
        fmr, fnmr = _card_errors(gallery, probes)
        yield Finding(name, data, "FMR of recordings", fmr)
        yield Finding(name, data, "FNMR of recordings", fnmr)


def _samples() -> tuple[list[Sample], list[Sample], list[Sample]]:
    """Return the people who came on one day, the others' first day, and their later days."""
    population, gallery, probes = [], [], []
    for own in experiments.by_subject("ecgid").values():
        if own[-1].date == own[0].date:
            population += own
        else:
            gallery += [entry for entry in own if entry.date == own[0].date]
            probes += [entry for entry in own if entry.date != own[0].date]
    pipeline = Pipeline("ac-lda")

    def extracted(entries: Sequence[ecgbio.Entry]) -> list[Sample]:
        return experiments.extracted(pipeline, map(Excerpt.of, entries))

    return extracted(population), extracted(gallery), extracted(probes)


def _mean_own_eer(outcome: Outcome) -> float:
    """Return the mean of each person's EER, at the threshold that suits that person's probes."""
    scores, owners = outcome.row_scores()
    rates = [
        eer_of(ecgbio.evaluate_scores(scores[:, [column]], [subject], owners))
        for column, subject in enumerate(outcome.subjects)
        if subject in owners
    ]
    return float(np.mean(rates))


def _card_errors(gallery: Sequence[Sample], probes: Sequence[Sample]) -> tuple[float, float]:
    """Give each person a gallery of their own; return the false match and non-match rates."""
    impostors: list[bool] = []
    owners: list[bool] = []
    for subject in sorted({sample.subject for sample in gallery}):
        with TemporaryDirectory() as folder:
            card = ecgbio.Gallery(Path(folder, "card.db"), "ac-lda")
            own = [s for s in gallery if s.subject == subject and s.template]
            card.enroll_many((subject, sample.template) for sample in own)
            for probe in probes:
                accepted = bool(
                    probe.template and card.verify(subject, probe.template, fmr=_CARD_FMR)
                )
                (owners if probe.subject == subject else impostors).append(accepted)
    return float(np.mean(impostors)), 1 - float(np.mean(owners))
