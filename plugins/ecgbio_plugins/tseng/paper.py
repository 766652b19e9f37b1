"""The paper's comparison of classifiers, and the genetic search against random starts."""

from collections.abc import Iterator

import numpy as np

import ecgbio
from ecgbio import Finding, Paper, Pipeline
from ecgbio_plugins.experiments import by_subject, halves, identification, with_parameters

# On PTB and on NSRDB. The other figures are only in a chart that our copy of the paper has lost.
_PUBLISHED: dict[str, tuple[float | None, float | None]] = {
    "shape-nn": (None, None),
    "pattern-nn": (None, None),
    "rbp": (None, None),
    "shape-gabpnn": (None, None),
    "pattern-gabpnn": (None, None),
    "hierarchical-nn-gabpnn": (None, None),
    "hierarchical-gabpnn": (0.976, 1.0),
}
_PTB_PEOPLE = 38
_SEEDS = 5


class Tseng(Paper):
    """Tseng, Lee and Chen."""

    def findings(self, seed: int) -> Iterator[Finding]:
        people = list(by_subject("ptb").values())
        chosen = np.random.default_rng(seed).permutation(len(people))[:_PTB_PEOPLE]
        sets = {
            f"PTB subset, lead I, halves of one record of {len(chosen)} people": halves(
                people[i][0] for i in chosen
            ),
            "NSRDB subset, halves of the first minute of 18 people": halves(
                ecgbio.entries("nsrdb-1min")
            ),
        }
        for place, (data, (gallery, probes)) in enumerate(sets.items()):
            for name, published in _PUBLISHED.items():
                rates = identification(Pipeline(name, seed=seed), gallery, probes)
                yield Finding(name, data, "subjects", rates.subject, published[place])
                yield Finding(name, data, "rows", rates.row)

        # Halves of a record are too easy to tell two searches apart.
        people = list(by_subject("ecgid").values())
        gallery = [(own[0].subject, own[0].load()) for own in people]
        probes = [(own[1].subject, own[1].load()) for own in people if len(own) > 1]
        data = (
            f"ECG-ID (not in the paper), first record against second, {_SEEDS} seeds, equal budgets"
        )
        for search in ("genetic", "random"):
            specs = [
                with_parameters("shape-gabpnn", "classify", search=search, seed=seed + k)
                for k in range(_SEEDS)
            ]
            found = [identification(Pipeline(spec), gallery, probes).row for spec in specs]
            for measure, value in [
                ("mean", sum(found) / _SEEDS),
                ("lowest", min(found)),
                ("highest", max(found)),
            ]:
                yield Finding(
                    f"shape-gabpnn, {search} search", data, f"rows, {measure}", float(value)
                )
