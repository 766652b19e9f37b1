"""Enrolling and probing with a pipeline, for the model card's tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

import ecgbio
from ecgbio import Entry, Pipeline, Recording, UnusableSignal
from ecgbio_plugins.embedding.leads import EmbeddingLeads
from ecgbio_plugins.embedding.stages import Embedding

Change = Callable[[Recording], Recording]
Split = tuple[list[Entry], list[Entry]]
"""The recordings to enrol, and the probes."""


def split(entries: Sequence[Entry], visit: Callable[[Entry], object], n_visits: int = 1) -> Split:
    """Enrol each person's first visits, and probe with the others."""
    enrolled: list[Entry] = []
    probes: list[Entry] = []
    for _, group in groupby(entries, lambda entry: entry.subject):
        own = list(group)
        firsts = list(dict.fromkeys(map(visit, own)))[:n_visits]
        for entry in own:
            (enrolled if visit(entry) in firsts else probes).append(entry)
    return enrolled, probes


def unchanged(recording: Recording) -> Recording:
    return recording


@dataclass
class Method:
    """One of the embedding's pipelines. It extracts each recording only once."""

    pipeline: Pipeline

    def __post_init__(self) -> None:
        [(name, parameters)] = self.pipeline.spec["extract"].items()
        stage = EmbeddingLeads if name == "embedding-leads" else Embedding
        self.thresholds = stage(**parameters).calibration.thresholds
        self._extracted: dict[tuple[str, str, Change], Any] = {}

    def _features(self, entry: Entry, change: Change) -> Any:
        key = entry.subject, entry.key, change
        if key not in self._extracted:
            try:
                self._extracted[key] = self.pipeline.extract(change(entry.load()))
            except UnusableSignal:
                self._extracted[key] = None
        return self._extracted[key]

    def trials(
        self, data: Split, probe_change: Change = unchanged, enrolled_change: Change = unchanged
    ) -> pd.DataFrame:
        """Return a row for each probe, with its genuine score and its impostor scores.

        A probe that cannot be acquired or compared counts as wrong and as rejected.
        """
        enrolled = [e for e in data[0] if self._features(e, enrolled_change) is not None]
        self.pipeline.fit(
            [self._features(e, enrolled_change) for e in enrolled], [e.subject for e in enrolled]
        )
        subjects = np.array(self.pipeline.subjects_)
        first_days = {entry.subject: entry.date for entry in reversed(data[0])}
        rows = []
        for probe in data[1]:
            genuine, impostors = -np.inf, np.empty(0)
            if (features := self._features(probe, probe_change)) is not None:
                scores, own = self.pipeline.score(features).total, subjects == probe.subject
                genuine, impostors = scores[own].max(initial=-np.inf), scores[~own]
            first_day = first_days.get(probe.subject)
            rows.append(
                {
                    "entry": probe,
                    "days": (probe.date - first_day).days if probe.date and first_day else 0,
                    "right": genuine > impostors.max(initial=-np.inf),
                    "genuine": genuine,
                    "impostors": impostors,
                }
                | {f"rejected {r}": genuine < self.thresholds[r] for r in (0.01, 0.001)}
                | {f"accepted {r}": (impostors >= self.thresholds[r]).sum() for r in (0.01, 0.001)}
            )
        return pd.DataFrame(rows)


def accuracy(trials: pd.DataFrame) -> str:
    """Return rank-1 and the equal error rate, in percent."""
    genuine = trials.genuine.clip(lower=-2)
    eer = ecgbio.equal_error_rate(genuine, np.concatenate(trials.impostors.tolist()))
    return f"{100 * trials.right.mean():.1f} / {100 * eer:.1f}"


def false_matches(trials: pd.DataFrame, rate: float = 0.01) -> str:
    """Return the false match rate at the threshold that is meant to give `rate`, in percent."""
    return f"{100 * trials[f'accepted {rate}'].sum() / trials.impostors.map(len).sum():.2f}"


def errors(trials: pd.DataFrame, rate: float = 0.01) -> str:
    """Return the false match and false non-match rates at that threshold, in percent."""
    return f"{false_matches(trials, rate)} / {100 * trials[f'rejected {rate}'].mean():.1f}"


def errors_at(trials: pd.DataFrame, score: float) -> str:
    """Return the same two rates at a fixed score."""
    accepted = np.concatenate(trials.impostors.tolist()) >= score
    return f"{100 * accepted.mean():.2f} / {100 * (trials.genuine < score).mean():.1f}"
