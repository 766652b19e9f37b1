"""Section 9 of the paper: one threshold for everybody against personal ones."""

from collections.abc import Iterator

import numpy as np

from ecgbio import Finding, Paper, Pipeline, equal_error_rate
from ecgbio_plugins.experiments import Labelled, by_subject, extracted, row_scores, with_parameters


class Agrafioti(Paper):
    """Agrafioti, Gao and Hatzinakos 2011."""

    def findings(self, seed: int) -> Iterator[Finding]:
        population: Labelled = []
        gallery: Labelled = []
        probes: Labelled = []
        for own in by_subject("ecgid").values():
            for entry in own:
                returns = own[-1].date != own[0].date
                group = (
                    population if not returns else gallery if entry.date == own[0].date else probes
                )
                group.append((entry.subject, entry.load()))
        counts = [len({subject for subject, _ in group}) for group in (population, gallery)]
        data = (
            f"ECG-ID as a stand-in, {counts[0]} one-day people as the population, "
            f"{counts[1]} probed on later days"
        )
        pipeline = Pipeline("ac-lda")
        others, their_rows = zip(*extracted(pipeline, population), strict=True)
        subjects, rows = zip(*extracted(pipeline, gallery), strict=True)
        tested = extracted(pipeline, probes)

        for personal in (False, True):
            pipeline = Pipeline(with_parameters("ac-lda", "classify", personal=personal))
            pipeline.fit(rows, subjects, background=their_rows, background_subjects=others)
            scores, genuine = row_scores(pipeline, tested)
            pooled = equal_error_rate(scores[genuine], scores[~genuine])
            if personal:
                yield Finding(
                    "personal thresholds from enrolment alone", data, "EER of windows", pooled
                )
                continue
            yield Finding("one threshold", data, "EER of windows", pooled, 0.32)
            each = [
                equal_error_rate(s[g], s[~g])
                for s, g in zip(scores.T, genuine.T, strict=True)
                if g.any()
            ]
            name = "personal thresholds aligned on the test curves (not deployable)"
            yield Finding(name, data, "mean EER of windows", float(np.mean(each)), 0.14)
